"""How the workflow configures, runs and publishes its jobs."""
