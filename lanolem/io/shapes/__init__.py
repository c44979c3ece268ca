"""Turn other arrangements of a table into a row for each time and a column for each variable."""
