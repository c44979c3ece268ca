"""Find the equations behind a noisy, gappy time series."""
