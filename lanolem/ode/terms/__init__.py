"""The search among sets of terms, for one problem."""
