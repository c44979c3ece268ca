"""The language of models: formulas, statements, and how they are printed."""
