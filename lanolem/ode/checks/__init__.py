"""Say when the data cannot support the model."""
