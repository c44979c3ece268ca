"""From the user's series to what is fitted: scaling, the observation model, and samples."""
