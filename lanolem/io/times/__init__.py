"""Which columns hold the time, what they say, and how the rows fall into runs."""
