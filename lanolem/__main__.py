"""`python -m lanolem` is the `lanolem` command."""

from lanolem.cli import main

main()
