"""What every case study writes: its runs, its figure, and the same runs for MLflow."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lanolem.common.atomic import atomic_path
from lanolem.study.methods.catalog import SIZE_KEYS
from lanolem.study.tracking.records import TrackedRun, filled_rows, from_row, prefixed

_DATA_KEYS = ("system", "noise", "seed")
_KEYS = (*_DATA_KEYS, "hidden", "method")
_METRICS = ("error", "mdl", "n_terms", "cycle", "fit_seconds")
_DOTS_PER_INCH = 120


def write_figure(figure: Figure, folder: Path) -> None:
    """Write figure.png and figure.pdf, with no date in them."""
    for suffix, stamp in (("png", "Software"), ("pdf", "CreationDate")):
        with atomic_path(folder / f"figure.{suffix}") as temporary:
            figure.savefig(temporary, dpi=_DOTS_PER_INCH, metadata={stamp: None})


def case_runs(folder: str | Path, study: str, config: Mapping[str, Any]) -> Iterator[TrackedRun]:
    """The runs in a case study's report, as MLflow will show them."""
    entry = config["cases"][study]
    shaping = prefixed(study, {key: value for key, value in entry.items() if key != "seeds"})
    if "seeds" in entry:  # It generates its data.
        shaping |= {key: config[key] for key in (*SIZE_KEYS, "timeout")}
    model = Path(folder, "model.json")
    files = {model.name: model.read_text(encoding="utf-8")} if model.exists() else {}
    for row in filled_rows(pd.read_csv(Path(folder, "runs.csv"), dtype=str, keep_default_na=False)):
        keys = {key: row[key] for key in _KEYS if key in row}
        data_name = " ".join(row[key] for key in _DATA_KEYS if key in row)
        params = json.loads(row["settings"]) | shaping | keys
        run = from_row(row, "/".join(keys.values()), data_name, params, _METRICS, entry.get("path"))
        yield replace(run, artifacts=run.artifacts | files)
