"""What one cell or column says: numbers, dates, clock times and codes for a missing value."""
