"""Where the header, the data and the settings stand, and which way the table runs."""
