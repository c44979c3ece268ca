"""What every other folder needs: array types, wording, progress and atomic writes."""
