"""The loop that runs the moves, their schedule, and the final choice."""
