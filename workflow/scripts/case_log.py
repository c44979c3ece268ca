"""Log the runs of a case study to MLflow."""

import json

from lanolem.study.cases.outputs import case_runs
from lanolem.study.jobs.log_jobs import destination_of
from lanolem.study.tracking.experiment import sync


def main(settings: str, study: str, folder: str) -> None:
    config = json.loads(settings)
    destination = destination_of(config, suffix=f"-{study}")
    new = sync(destination, list(case_runs(folder, study, config)))
    print(f"Logged {new:,} runs to {destination.experiment}.")
