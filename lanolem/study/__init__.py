"""The comparison of methods that the Snakemake workflow runs. It needs the `study` extra."""
