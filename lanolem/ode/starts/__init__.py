"""First fits for a set of states that nothing has been fitted to yet."""
