"""The column that holds the times of a frame whose index only counts its rows.

The names are judged by the file reader's tests. A frame's cells have their types already, so what
needs the reader's parsing, such as a date in a local spelling, is refused and not guessed.
"""

from typing import Any, NamedTuple

import numpy as np

from lanolem.common.findings import Finding, note, warning
from lanolem.common.wording import listed, nearest
from lanolem.data.clock import kind_of
from lanolem.data.foreign import is_pandas
from lanolem.errors import InputError
from lanolem.io.names import hints_at_time, is_counter_name, is_time_name

_STEP_SLACK = 0.01  # the share of a step by which rounded times may miss it
_MOSTLY = 0.75  # of the steps; the others may be gaps or faults


class TimedRuns(NamedTuple):
    """Runs with their time column as the index, and what the user should know of the choice."""

    runs: list[Any]
    findings: tuple[Finding, ...] = ()


def counts_rows(index: Any) -> bool:
    """Whether an index may be pandas' numbering, or what a slice or a filter left of that."""
    return index.name is None and index.dtype.kind in "iu"


def index_by(runs: list[Any], name: str) -> list[Any]:
    """The runs with this column as their index."""
    indexed = []
    for run in runs:
        names = _names(run)
        if name not in names and is_pandas(run, "DataFrame", "Series") and run.index.name == name:
            indexed.append(run)
        elif name in names:
            indexed.append(run.set_index(run.columns[names.index(name)]))
        elif names:
            raise InputError(f"X has no column {name!r} of times. {nearest(name, names)}")
        else:
            raise InputError(
                f"t must be a positive step or an array of times, not {name!r}: "
                "X has no named columns."
            )
    return indexed


def has_time_column(runs: list[Any], name: str) -> bool:
    """Whether every run has this column, and an index that only counts its rows."""
    return all(name in _names(run) and counts_rows(run.index) for run in runs)


def find_time_column(runs: list[Any]) -> TimedRuns:
    """Index the runs by the column that is named, typed or spaced as a time, if there is one."""
    frame = max(runs, key=lambda run: len(run) if _names(run) else 0)
    names = _names(frame)
    if len(set(names)) < max(len(names), 2) or not counts_rows(frame.index) or len(frame) < 3:
        return TimedRuns(runs)
    columns = {name: frame.iloc[:, place] for place, name in enumerate(names)}
    counters = [name for name, cells in columns.items() if _is_counter(name, cells)]
    times = [name for name, cells in columns.items() if _is_time(name, cells)]
    times.sort(key=lambda name: (_are_numbers(columns[name]), not is_time_name(name)))
    first, *others = [name for name in names if name not in counters] or names
    if not times and others and _rises_evenly(columns[first]):
        times = [first]
    if not times:
        return TimedRuns(runs, _doubts(names))
    time, *rivals = times
    if not has_time_column(runs, time):
        return TimedRuns(index_by(runs, time))
    _check_is_whole_time(time, columns)
    copies = [name for name in rivals if _same_clock(columns[name], columns[time])]
    copies += [name for name, cells in columns.items() if _steps_by_one(cells)]
    left_out = [name for name in names if name != time and name in (*counters, *copies)]
    if len(left_out) == len(names) - 1:  # with nothing else to model, they were measured
        left_out = []
    text = f"The times are taken from the column {time!r}. To choose others, pass t."
    if left_out:
        text += f" Left out, as they only count the rows or the time: {listed(left_out)}."
    kept = [run.loc[:, [name not in left_out for name in _names(run)]] for run in runs]
    finding = note("time-column", text, column=time, left_out=left_out)
    return TimedRuns(index_by(kept, time), (finding,))


def _names(run: Any) -> list[str]:
    """A frame's column names; none for anything else, or if they only count the columns."""
    if not is_pandas(run, "DataFrame") or list(run.columns) == list(range(run.shape[1])):
        return []
    return list(map(str, run.columns))


def _are_numbers(cells: Any) -> bool:
    return cells.dtype.kind in "fiu"


def _numbers(cells: Any) -> Any:
    return cells.to_numpy(dtype=np.float64, na_value=np.nan)


def _steps_by_one(cells: Any) -> bool:
    return _are_numbers(cells) and bool((np.diff(_numbers(cells)) == 1).all())


def _is_counter(name: str, cells: Any) -> bool:
    if not (is_counter_name(name) and _are_numbers(cells)):
        return False
    steps = np.diff(_numbers(cells))
    return bool((steps >= 1).all() and np.mean(steps == 1) > _MOSTLY)


def _is_time(name: str, cells: Any) -> bool:
    """A time with a few faults still counts, so that they are reported and not modelled."""
    if kind_of(cells) != "number":
        return cells.nunique() > 1
    if not _are_numbers(cells):
        return hints_at_time(name) and cells.nunique() > 1
    steps = np.diff(_numbers(cells))
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    if is_time_name(name):
        return bool(max(rising, falling) > _MOSTLY * (rising + falling))
    return hints_at_time(name) and bool(rising > _MOSTLY * len(steps))


def _rises_evenly(cells: Any) -> bool:
    if not _are_numbers(cells):
        return False
    steps = np.diff(_numbers(cells))
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) <= _STEP_SLACK * usual) > _MOSTLY)


def _same_clock(cells: Any, time: Any) -> bool:
    """Whether a column is the time in another form: as text, or in another unit."""
    if not _are_numbers(cells):
        return True
    steps = np.diff(_numbers(cells))
    if not _are_numbers(time):
        return bool((steps > 0).all())
    elapsed = np.diff(_numbers(time))
    return bool(np.allclose(steps * elapsed.sum(), elapsed * steps.sum(), rtol=_STEP_SLACK, atol=0))


def _check_is_whole_time(time: str, columns: dict[str, Any]) -> None:
    """Refuse the largest part of a time, such as the year of a table that also has the month."""
    parts = [name for name in columns if is_time_name(name)]
    if time in parts and len(parts) > 1 and columns[time].duplicated().any():
        raise InputError(
            f"The time seems to be spread over the columns {listed(parts)}. Combine them into "
            "one and pass that as t, or read the file with lanolem.read_table."
        )


def _doubts(names: list[str]) -> tuple[Finding, ...]:
    return tuple(
        warning(
            "unsorted-time-column",
            f"The column {name!r} is named like a time, but does not rise. So it was modelled, and "
            "each row was taken as one step. If it is the time, sort the rows by it. "
            "If not, pass t.",
            column=name,
        )
        for name in names
        if is_time_name(name)
    )
