"""The methods that a study compares, and how they are called."""
