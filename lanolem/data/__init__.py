"""The checked series, its clock and its limits."""
