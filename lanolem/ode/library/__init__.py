"""What a model may be made of: its states, monomials and shapes, in scaled units and back."""
