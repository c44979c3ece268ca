"""Make an MLflow experiment hold exactly one run for each of ours."""

import hashlib
import json
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from lanolem.study.scoring.runs import KEYS, METRICS

if TYPE_CHECKING:
    from lanolem.study.tracking.stores import Store

# MLflow reads these on import. It would otherwise call home, and repeat a request that may have
# arrived, which can create a run twice; `sync` repeats the whole comparison instead.
QUIET_MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_NAME_ORDER = ("method", "system", "noise", "seed", "sampling")
_PAUSES = (1, 3)  # seconds between attempts: enough for a hiccup, and no wait through an outage


@dataclass(frozen=True)
class TrackedRun:
    """What MLflow shows of one run. A later run of the same name replaces it."""

    name: str
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str] = field(default_factory=dict)
    artifacts: dict[str, str] = field(default_factory=dict)  # file name: text
    failed: bool = False

    @property
    def digest(self) -> str:
        """A hash of all the content."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:16]


def tracked_runs(runs: pd.DataFrame) -> Iterator[TrackedRun]:
    """The rows of the table of runs, as MLflow will show them."""
    for record in runs.to_dict("records"):
        row: dict[Any, Any] = {k: v for k, v in record.items() if not pd.isna(v) and v != ""}
        keys = {key: str(row[key]) for key in KEYS if key in row}
        settings = json.loads(row.get("settings", "{}"))
        tags = {key: row[key] for key in ("status", "reason", "data_hash", "commit") if key in row}
        yield TrackedRun(
            # The method comes first, because the UI cuts long names short.
            name=" ".join(keys[key] for key in _NAME_ORDER if key in keys),
            params={key: str(v).removesuffix(".0") for key, v in settings.items()} | keys,
            metrics={metric: float(row[metric]) for metric in METRICS if metric in row},
            tags=tags,
            artifacts={f"{k}.txt": row[k] + "\n" for k in ("equations", "warnings") if k in row},
            failed=row["status"] != "ok",
        )


def sync(uri: str, experiment: str, runs: Sequence[TrackedRun]) -> int:
    """Log the runs that are new or have changed, and return their number.

    Raises ConnectionError if the store stays out of reach. A later call finishes the work.
    """
    for name, value in QUIET_MLFLOW.items():
        os.environ.setdefault(name, value)
    from lanolem.study.tracking.stores import STORE_ERRORS, open_store

    pauses = iter(_PAUSES)
    while True:
        try:
            with open_store(uri, experiment) as store:
                return _reconcile(store, runs)
        except STORE_ERRORS as error:
            if (pause := next(pauses, None)) is None:
                message = (
                    f"Could not log to the MLflow store at {uri}. No result is lost: run the same "
                    f"command again once the store is back. The cause: {error}"
                )
                raise ConnectionError(re.sub(r"://[^/@\s]+@", "://***@", message)) from error
            time.sleep(pause)


def _reconcile(store: "Store", runs: Sequence[TrackedRun]) -> int:
    logged = defaultdict(list)
    for entry in store.entries():
        logged[entry.name].append(entry)
    outdated, missing = [], []
    for run in runs:
        digest = run.digest
        current = next((entry for entry in logged[run.name] if entry.digest == digest), None)
        outdated += [entry.run_id for entry in logged[run.name] if entry is not current]
        if current is None:
            missing.append(run)
    # In this order, a break at any point leaves no run in the store twice.
    store.delete(outdated)
    store.add(missing)
    return len(missing)
