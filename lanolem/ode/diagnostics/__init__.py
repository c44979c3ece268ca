"""The warnings and notes about the chosen model."""
