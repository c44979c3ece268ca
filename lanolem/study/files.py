"""A user's own file, as an entry of the config's `datasets` describes it."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from lanolem.errors import InputError
from lanolem.io.options import ReadOptions
from lanolem.io.table import load_table
from lanolem.limits import MIN_ROWS
from lanolem.series import as_series
from lanolem.study.dataset import Dataset

HOLDOUT = 0.2  # the share of rows that is scored: near the study's 100 of 600


def read_file(entry: Mapping[str, Any]) -> Dataset:
    """Read the file, and hold out its last rows."""
    options = {
        field.name: entry[field.name] for field in fields(ReadOptions) if field.name in entry
    }
    table = load_table(Path(entry["path"]), ReadOptions(**options))
    print(*table.notes, sep="\n")
    values, inputs = table.values, table.inputs
    if table.runs is not None:
        index = pd.MultiIndex.from_arrays([table.runs, values.index])
        values, inputs = values.set_axis(index), inputs.set_axis(index)
    series = as_series(values, None, inputs if inputs.shape[1] else None)
    n_rows = len(series.values)
    n_train = n_rows - max(round(entry.get("holdout", HOLDOUT) * n_rows), 1)
    if n_train < MIN_ROWS:
        raise InputError(
            f"{entry['path']} has {n_rows} rows, of which holdout leaves {n_train} to fit. "
            f"A fit needs {MIN_ROWS}."
        )
    return Dataset(
        values=series.values,
        times=series.times,
        bounds=series.bounds,
        n_train=n_train,
        inputs=series.inputs if series.input_names else None,
        names=series.names,
        input_names=series.input_names or None,
    )


def command_options(entry: Mapping[str, Any]) -> list[str]:
    """The options of `lanolem fit` that say the same as the entry."""
    options = []
    for key, value in entry.items():
        flag = "--" + key.replace("_", "-")
        if key in ("path", "holdout"):
            continue
        if isinstance(value, bool):
            options += [flag] if value else ["--monthfirst"] if key == "dayfirst" else []
        elif key in ("known", "na"):
            options += [f"{flag}={item}" for item in value]
        else:
            items = value if isinstance(value, list) else [value]
            options.append(f"{flag}={','.join(map(str, items))}")
    return options
