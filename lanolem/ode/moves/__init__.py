"""The ways of proposing a model. `search/schedule.py` lists them, and says how to add one."""
