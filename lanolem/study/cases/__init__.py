"""The case studies: a gap to fill, shared states in real series, and a hidden variable."""
