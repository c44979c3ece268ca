"""The tidy table of runs: one row for each method on each data set."""

import gzip
import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from lanolem.common.atomic import atomic_path
from lanolem.study.methods.catalog import METHODS

KEYS = ["sampling", "system", "noise", "seed", "method"]
METRICS = [
    "coefficient_error",
    "coefficient_error_as_published",
    "mse",
    "mse_clean",
    "mse_filtered",
    "exact_terms",
    "precision",
    "recall",
    "mdl",
    "n_terms",
    "fit_seconds",
    "noise_variance",
]
NOTES = ["status", "reason", "data_hash", "commit", "settings", "warnings", "equations"]
COLUMNS = [*KEYS, *METRICS, *NOTES]

_TEXTS = ["sampling", "system", "method", *NOTES]
_TYPES = {
    **dict.fromkeys(["noise", *METRICS], "float64"),
    **dict.fromkeys(["seed", "n_terms"], "Int64"),
    **dict.fromkeys(_TEXTS, "str"),
    "exact_terms": "boolean",
}


def collect_runs(score_files: Iterable[str | Path], methods: Iterable[str]) -> pd.DataFrame:
    """Join the data sets' rows, of these methods only."""
    wanted = set(methods)
    rows = [row for path in score_files for row in json.loads(Path(path).read_text())]
    runs = pd.DataFrame([row for row in rows if row["method"] in wanted], columns=COLUMNS)
    runs[_TEXTS] = runs[_TEXTS].fillna("")
    return in_order(runs.astype(_TYPES))


def in_order(runs: pd.DataFrame) -> pd.DataFrame:
    """Sort by data set, with the methods as the catalog lists them."""
    place = {method: index for index, method in enumerate(METHODS)}
    return runs.sort_values(
        KEYS, key=lambda c: c.map(place) if c.name == "method" else c, ignore_index=True
    )


def write_runs(runs: pd.DataFrame, path: str | Path) -> None:
    """Write CSV, with gzip if the name ends in .gz. The same runs give the same bytes."""
    text = runs.to_csv(index=False, lineterminator="\n").encode()
    with atomic_path(path) as temporary:
        temporary.write_bytes(gzip.compress(text, mtime=0) if temporary.suffix == ".gz" else text)


def read_runs(path: str | Path) -> pd.DataFrame:
    """Open what `write_runs` stored. A metric that the file lacks is empty."""
    missing = {column: [""] for column in COLUMNS if column not in _TEXTS}
    runs = pd.read_csv(
        path,
        dtype=dict.fromkeys(_TEXTS, "str"),
        keep_default_na=False,
        na_values=missing,
        float_precision="round_trip",
    )
    return runs.reindex(columns=COLUMNS).astype(_TYPES)
