"""What the workflow's logging jobs share."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lanolem.errors import InputError
from lanolem.study.tracking.address import tracking_uri
from lanolem.study.tracking.experiment import Destination, sync
from lanolem.study.tracking.identity import study_in
from lanolem.study.tracking.records import TrackedRun
from lanolem.study.tracking.store import set_defaults

# A part holds a core that a fit could use, so it waits for a store for seconds, not minutes.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_REST_SECONDS = 120  # for which no part tries again after one has failed


def destination_of(config: Mapping[str, Any], suffix: str = "") -> Destination:
    """The store of the environment, with the config's experiment and its results' identity."""
    mlflow = config["mlflow"]
    study = study_in(config["results"])
    experiment = mlflow["experiment"] + suffix
    return Destination(tracking_uri(), experiment, study, mlflow.get("artifact_location"))


def log_part(config: Mapping[str, Any], runs: Sequence[TrackedRun]) -> str:
    """Log some runs if the store takes them now, and say what happened.

    What it leaves is logged at the end of the study, which also reports a store that still fails.
    """
    failure = Path(config["results"], "logs", "store-failed")
    if failure.exists() and time.time() - failure.stat().st_mtime < _REST_SECONDS:
        return "Left for the end of the study, since the store has just failed."
    set_defaults(_IMPATIENT)
    try:
        return f"Logged {sync(destination_of(config), runs)} of {len(runs)} runs."
    except (ConnectionError, InputError) as error:
        failure.parent.mkdir(parents=True, exist_ok=True)
        failure.touch()
        return f"Left for the end of the study. {error}"
