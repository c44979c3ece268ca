"""Log a table of runs to MLflow."""

from lanolem.study.scoring.runs import read_runs
from lanolem.study.tracking.experiment import sync, tracked_runs


def main(uri: str, experiment: str, runs: str) -> None:
    table = read_runs(runs)
    new = sync(uri, experiment, list(tracked_runs(table)))
    print(f"Logged {new:,} of {len(table):,} runs to {experiment}; it had the others already.")
