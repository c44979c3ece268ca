"""Each row's time, and the steps between rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.data.limits import MIN_ROWS
from lanolem.io.grid import Column

_YEARS = (1700, 2200)
_TIME_DIGITS = 12  # a step is known to 13


@dataclass(frozen=True)
class Timeline:
    """Each row's time, and the columns that it came from, the main one first."""

    index: pd.Index
    columns: list[Column]
    unit: str = ""  # if the cells or the settings name one
    runs: Sequence[Column] = ()  # the labels under which it starts again, if they name runs

    def numbers(self) -> Floats | Ints:
        """The times as numbers that sort in the same way."""
        if isinstance(self.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            return self.index.astype(np.int64).to_numpy()
        return self.index.to_numpy()

    def amounts(self) -> Floats:
        """The times since the first row: in seconds, or else in the file's unit."""
        elapsed = self.index - self.index[0]
        timed = isinstance(elapsed, pd.TimedeltaIndex)
        return np.asarray(elapsed.total_seconds() if timed else elapsed, np.float64)


def tidy_times(times: Floats) -> Floats | Ints:
    """Computed times without their rounding error: 0.3 and 1921, not 0.30000000000000004."""
    digits = _TIME_DIGITS - int(np.log10(max(np.abs(times).max(), 1e-290)))
    return as_numbers(np.round(times, digits)).to_numpy()


def as_numbers(values: Floats) -> pd.Index:
    return pd.Index(values.astype(np.int64) if are_whole(values) else values)


def are_whole(values: Floats) -> bool:
    return bool((values == np.round(values)).all() and np.abs(values).max() < 2**53)


def are_years(values: Floats | Ints) -> bool:
    return bool(_YEARS[0] < values.min() and values.max() < _YEARS[1])


def present(column: Column) -> Floats:
    """The numbers of a time column, none of which may be missing."""
    column.require(np.isnan(column.numbers), "time")
    return column.numbers


def is_monotonic(steps: Floats) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def mostly_fall(steps: Floats | Ints) -> bool:
    return bool(np.sum(steps < 0) > np.sum(steps > 0))


def mostly_one_way(steps: Floats) -> bool:
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(rising, falling) >= 3 * min(rising, falling))


def are_even(steps: Floats, slack: float = 0.01) -> bool:
    """Whether more than three steps in four lie within this share of the usual one."""
    usual = np.median(steps) if steps.size else 0.0
    return bool(usual != 0 and np.mean(np.abs(steps - usual) <= slack * abs(usual)) > 0.75)


def are_alike(series: Sequence[Floats | None]) -> bool:
    """Whether columns at the same times take one course at one level, as repeats of a run do."""
    if any(values is None for values in series):
        return False
    table = np.array(series, np.float64)
    table = table[:, ~np.isnan(table).any(axis=0)]
    enough = table.shape[1] >= MIN_ROWS
    return enough and bool(table.var(axis=0).mean() < 0.25 * table.mean(axis=0).var())
