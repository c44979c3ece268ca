"""Name a table's columns, and settle what each is for."""

from dataclasses import dataclass

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.common.wording import counted
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.cells.numbers import NumberReader
from lanolem.io.grid import Grid, is_numbering, positional_names
from lanolem.io.names import SECONDS_IN, hints_at_time, is_time_name
from lanolem.io.options import ReadOptions, find_names, free_name
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.reading import spells_dates
from lanolem.io.times.timeline import Timeline, are_whole, mostly_one_way, steps_within

_CONVERSIONS = np.array([a / b for a in SECONDS_IN.values() for b in SECONDS_IN.values()])
_ROUNDING = 4e-3  # of its range, by which a copy of the time may differ from it
COUNTER, SECOND_TIME, WORDS = "row numbers", "another time column", "text"


def apply_names(grid: Grid, options: ReadOptions) -> None:
    """Put the names of --names in place of the header's."""
    if options.names is None:
        return
    given = options.names.split(",") if isinstance(options.names, str) else options.names
    while len(grid.columns) > len(given) and not (grid.columns[-1] != "").any():
        del grid.columns[-1], grid.units[-1]  # named by the header alone
    if len(given) != len(grid.columns):
        raise InputError(
            f"--names has {counted(len(given), 'name')}, "
            f"but the table has {counted(len(grid.columns), 'column')}."
        )
    grid.names, grid.has_header = [str(name).strip() for name in given], True


def settle_names(grid: Grid) -> None:
    """Give every column a name of its own."""
    taken, seen = set(grid.names), set()
    for column, fallback in enumerate(positional_names(len(grid.columns))):
        name = grid.names[column]
        if not name or name in seen:
            unique = free_name(f"{name} {column + 1}" if name else fallback, taken)
            if name:
                grid.notes.append(
                    f"Column {column + 1} repeats the name {name!r}, so it is {unique!r}."
                )
            grid.names[column] = unique
            taken.add(unique)
        seen.add(name)


@dataclass(frozen=True)
class Roles:
    """The positions of the columns that the options name."""

    time: list[int]
    run: list[int]
    values: list[int]
    inputs: list[int]
    excluded: list[int]

    def taken(self) -> list[int]:
        return self.time + self.run + self.values + self.inputs + self.excluded


def find_roles(grid: Grid, options: ReadOptions) -> Roles:
    if grid.misfit and options.time is None and options.columns is None:
        raise InputError(grid.misfit)
    try:
        time = find_names(options.time, grid.names, "--time")
        run = [] if options.runs_by_place else find_names(options.run, grid.names, "--run")
        values = find_names(options.columns, grid.names, "--columns")
        inputs = find_names(options.inputs, grid.names, "--inputs")
        excluded = find_names(options.exclude, grid.names, "--exclude")
    except InputError as error:
        hint = "" if grid.has_header else " The file has no header: --names gives it one."
        raise InputError(grid.misfit or f"{error}{hint}") from None
    if grid.run_column is not None and grid.run_column not in run:
        run.insert(0, grid.run_column)
    # Listing the time or an input among the columns too is natural, and means the same.
    values = [column for column in values if column not in time + run + inputs + excluded]
    # A dose can both name the run and drive it.
    named = time + values + inputs + excluded + [column for column in run if column not in inputs]
    for column in named:
        if named.count(column) > 1:
            raise InputError(f"the options name the column {grid.names[column]!r} twice.")
    if grid.misfit:
        grid.notes.append("The header does not fit the columns, so they are named by position.")
    return Roles(time, run, values, inputs, excluded)


def why_left_out(
    reader: NumberReader, column: int, timeline: Timeline | None, runs: Ints
) -> str | None:
    """The reason not to model a column that no option names, if there is one."""
    grid = reader.grid
    if column in grid.aside:
        return grid.aside[column]
    if not reader.holds_numbers(column):
        return "dates or times" if kind_of(grid, column) in ("dates", "clock") else WORDS
    values, name = reader.read(column), grid.names[column]
    if np.isnan(values).all():
        return "empty"
    if len(values) < 3 or np.nanmin(values) == np.nanmax(values):
        return None
    steps = steps_within(values, runs)
    if timeline is not None:
        if is_numbering(grid, column) and (np.abs(steps) == 1).all():
            return COUNTER
        if (is_time_name(name) or spells_dates(values)) and mostly_one_way(steps):
            return SECOND_TIME
    if len(values) < MIN_ROWS or np.isnan(values).any():
        return None
    # A logger's count skips where a record was lost, and may start again.
    if (
        are_whole(values)
        and max(np.mean(s == 1) for s in (np.diff(values), steps) if s.size) >= 0.9
    ):
        return COUNTER
    if timeline is not None and _repeats_time(
        values, timeline.amounts(), runs, hints_at_time(name, grid.units[column])
    ):
        return SECOND_TIME
    return None


def _repeats_time(values: Floats, times: Floats, runs: Ints, named: bool) -> bool:
    """Whether values are the time from another start, or in another unit.

    A state may change at a steady rate too, so the rate must be one between units of time, unless
    the column is `named` like a time.
    """
    firsts = np.unique(runs, return_index=True)[1][runs]
    values, times = values - values[firsts], times - times[firsts]
    if not times.any():
        return False
    rate = values @ times / (times @ times)
    slack = (10 if named else 1) * _ROUNDING * np.ptp(values)
    converts = named or np.abs(rate / _CONVERSIONS - 1).min() < _ROUNDING
    return bool(rate > 0 and converts and np.abs(values - rate * times).max() <= slack)
