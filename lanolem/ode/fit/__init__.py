"""Fit one set of terms."""
