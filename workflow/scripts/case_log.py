"""Log the runs of a case study to MLflow."""

from lanolem.study.cases.outputs import tracked_runs
from lanolem.study.tracking.experiment import sync


def main(uri: str, experiment: str, runs: str) -> None:
    print(f"Logged {sync(uri, experiment, list(tracked_runs(runs))):,} runs to {experiment}.")
