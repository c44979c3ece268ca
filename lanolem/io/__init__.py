"""Reading tables, and reading and writing the model file."""
