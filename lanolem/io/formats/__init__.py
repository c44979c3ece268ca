"""From the bytes of a file, whatever its format, to grids of cells."""
