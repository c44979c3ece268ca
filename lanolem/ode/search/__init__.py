"""Choose the terms."""
