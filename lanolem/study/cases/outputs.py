"""What every case study writes: its runs, its figure, and the same runs for MLflow."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lanolem.common.atomic import atomic_path
from lanolem.study.tracking.experiment import TrackedRun

_KEYS = ("system", "noise", "seed", "hidden", "method")
_METRICS = ("error", "mdl", "n_terms", "cycle", "fit_seconds")
_TAGS = ("status", "reason", "data_hash", "commit")
_ARTIFACTS = ("equations", "warnings")
_DOTS_PER_INCH = 120


def write_figure(figure: Figure, folder: Path) -> None:
    """Write figure.png and figure.pdf, with no date in them."""
    for suffix, stamp in (("png", "Software"), ("pdf", "CreationDate")):
        with atomic_path(folder / f"figure.{suffix}") as temporary:
            figure.savefig(temporary, dpi=_DOTS_PER_INCH, metadata={stamp: None})


def tracked_runs(path: str | Path) -> Iterator[TrackedRun]:
    """The rows of a case study's runs.csv, as MLflow will show them."""
    for record in pd.read_csv(path, dtype=str, keep_default_na=False).to_dict("records"):
        row: dict[Any, str] = {key: value for key, value in record.items() if value}
        keys = {key: row[key] for key in _KEYS if key in row}
        yield TrackedRun(
            name="/".join(keys.values()),
            params={key: str(value) for key, value in json.loads(row["settings"]).items()} | keys,
            metrics={key: float(row[key]) for key in _METRICS if key in row},
            tags={key: row[key] for key in _TAGS if key in row},
            artifacts={f"{key}.txt": row[key] + "\n" for key in _ARTIFACTS if key in row},
            failed=row["status"] != "ok",
        )
