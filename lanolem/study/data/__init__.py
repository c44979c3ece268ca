"""The data sets of a study: generated, or read from a user's files."""
