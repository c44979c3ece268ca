"""Metrics, and the tables and figures made of them."""
