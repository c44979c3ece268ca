"""A row of a table of runs, as MLflow will show it."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from lanolem.study.methods.catalog import FILE, METHODS, SIZE_KEYS
from lanolem.study.scoring.runs import KEYS, METRICS

_TAGS = ("status", "reason", "data_hash", "commit")
_TEXTS = ("equations", "warnings")
_LONGEST = 6000  # characters that MLflow takes in a parameter
# In a run's name the method comes first, because the UI cuts long names short.
_DATA_KEYS = ("system", "noise", "seed", "sampling")
REPORT_FILES = ("model.json", "report.html")


@dataclass(frozen=True)
class TrackedRun:
    """All of one run. Within a study, a later run of the same name replaces it."""

    name: str
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]
    data_name: str
    data_file: str | None = None  # None for data that code makes
    artifacts: dict[str, str] = field(default_factory=dict)  # file name: text

    @property
    def failed(self) -> bool:
        """Whether the fit gave no model."""
        return self.tags["status"] != "ok"

    @property
    def digest(self) -> str:
        """A hash of all the content."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:16]


def from_row(
    row: Mapping[str, Any],
    name: str,
    data_name: str,
    params: Mapping[str, Any],
    metrics: Iterable[str],
    data_file: str | None = None,
) -> TrackedRun:
    """The run of a row that has only its filled cells."""
    return TrackedRun(
        name=name,
        params={key: str(value)[:_LONGEST] for key, value in params.items()},
        metrics={metric: float(row[metric]) for metric in metrics if metric in row},
        tags={key: row[key][:_LONGEST] for key in _TAGS if key in row},
        data_name=data_name,
        data_file=data_file,
        artifacts={f"{key}.txt": row[key] + "\n" for key in _TEXTS if key in row},
    )


def filled_rows(table: pd.DataFrame) -> Iterator[dict[Any, Any]]:
    """Each row without its empty cells."""
    for record in table.to_dict("records"):
        yield {key: value for key, value in record.items() if not pd.isna(value) and value != ""}


def prefixed(prefix: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A mapping of the config as parameters."""
    return {f"{prefix}.{key}": value for key, value in settings.items() if value is not None}


def tracked_runs(runs: pd.DataFrame, config: Mapping[str, Any]) -> Iterator[TrackedRun]:
    """The study's runs, with those of the `SHAPING_KEYS` that apply to each."""
    for row in filled_rows(runs):
        keys = {key: str(row[key]) for key in KEYS if key in row}
        entry = config["datasets"][row["system"]] if row["sampling"] == FILE else {}
        given = config["settings"].get(METHODS[row["method"]].fitter, {})
        chosen = json.loads(row.get("settings", "{}"))
        params = {
            **{key: str(value).removesuffix(".0") for key, value in chosen.items()},
            **(prefixed("dataset", entry) or {key: config[key] for key in SIZE_KEYS}),
            **prefixed("settings", given),
            "timeout": config["timeout"],
            **keys,
        }
        data_name = " ".join(keys[key] for key in _DATA_KEYS if key in keys)
        name = f"{row['method']} {data_name}"
        yield from_row(row, name, data_name, params, METRICS, entry.get("path"))


def with_files(run: TrackedRun, results: str | Path, reporter: str) -> TrackedRun:
    """Add its stored fit to a run on a user's file, and the report to that of the `reporter`."""
    if run.data_file is None:
        return run
    name, method = run.params["system"], run.params["method"]
    paths = {"fit.json": Path(results, "cases", FILE, name, f"{METHODS[method].fitter}.json")}
    if method == reporter:
        paths |= {file: Path(results, "reports", name, file) for file in REPORT_FILES}
    texts = {file: path.read_text(encoding="utf-8") for file, path in paths.items()}
    return replace(run, artifacts=run.artifacts | texts)
