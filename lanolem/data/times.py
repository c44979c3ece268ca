"""The times of one run, from whatever the user gave for them."""

import datetime
from typing import Any

import numpy as np

from lanolem.common.wording import counted
from lanolem.data.clock import kind_of
from lanolem.data.foreign import as_pandas, is_pandas
from lanolem.errors import InputError


def time_labels(t: Any, length: int, what: str) -> Any:
    """One run's times, as an array of numbers or a pandas index."""
    t = as_pandas(t)
    if isinstance(t, datetime.timedelta | np.timedelta64):
        import pandas as pd

        _check_step(pd.Timedelta(t).total_seconds(), what)
        return pd.TimedeltaIndex(pd.Timedelta(t) * np.arange(length))
    if np.ndim(t) == 0:
        return _check_step(t, what) * np.arange(length)
    labels = t if is_pandas(t, "Index", "Series") else np.asarray(t)
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = np.asarray(labels)[:, 0]
    if labels.shape != (length,):
        raise InputError(
            f"{what} has shape {labels.shape}, but needs {counted(length, 'time')}: "
            "one for each row."
        )
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "fiu":
        absent = ~np.isfinite(labels)
    else:
        labels = _parsed(labels, what)
        absent = labels.isna()
        if labels.dtype.kind == "f":
            absent = absent | labels.isin([np.inf, -np.inf])
    if absent.any():
        raise InputError(
            f"The time at row {np.argmax(absent)} of {what} is missing or infinite. "
            "Give that row a time, or drop it."
        )
    return labels


def _check_step(step: Any, what: str) -> float:
    number = np.asarray(step)
    if number.dtype.kind not in "fiu" or not 0 < number < np.inf:
        raise InputError(f"{what} must be a positive step or an array of times, not {step!r}.")
    return float(number)


def _parsed(labels: Any, what: str) -> Any:
    """An index of numbers, dates or durations. Only ISO dates are read from text."""
    import pandas as pd

    index = pd.Index(labels).infer_objects()
    if index.dtype.kind in "fiu" or kind_of(index) != "number":
        return index
    if index.inferred_type in ("date", "datetime", "string"):
        zoned = getattr(index[0], "tzinfo", None) is not None
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=zoned)
        if kind_of(dates) == "date" and not dates.isna().any():
            return dates
        row = int(np.argmax(dates.isna()))
    else:
        row = 0
    raise InputError(
        f"The time at row {row} of {what} is {index[row]!r}, which is neither a number nor a date. "
        "Convert the times with pandas.to_datetime, read their file with lanolem.read_table, or "
        "pass a step as t."
    )
