"""Find which columns hold the time, or the setting that gives its step."""

from contextlib import suppress

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.common.wording import listed
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.cells.dates import in_zone, read_clock
from lanolem.io.cells.labels import read_labels, split_label
from lanolem.io.cells.numbers import NumberReader
from lanolem.io.grid import count_within, is_numbering, is_text
from lanolem.io.layout.settings import find_step
from lanolem.io.names import hints_at_time, is_step_name, is_time_name, span_of, time_unit
from lanolem.io.options import fold, free_name, split_unit
from lanolem.io.times.kinds import Kind, kind_of
from lanolem.io.times.parts import Odometer, subdivide
from lanolem.io.times.reading import clock_beside, read_timeline, spells_dates
from lanolem.io.times.timeline import (
    Timeline,
    are_even,
    is_monotonic,
    mostly_fall,
    mostly_one_way,
    steps_within,
    tidy_times,
)

_SURE_NAMES = ("t", "time", "timestamp", "date", "datetime", "year", "month", "week", "day")


class TimeFinder:
    """Looks for the time among the columns `free`. Those `wanted` as values are it only by name."""

    def __init__(
        self, reader: NumberReader, free: list[int], wanted: list[int], runs: Ints
    ) -> None:
        grid, options = reader.grid, reader.options
        self._grid, self._reader, self._runs, self._options = grid, reader, runs, options
        self._free = free + [c for c in wanted if options.dt is None and self.reads_as_time(c)]
        self._wanted = wanted
        self._varying = [c for c in self._free if (grid.columns[c] != grid.columns[c][0]).any()]

    def reads_as_time(self, column: int) -> bool:
        timed = kind_of(self._grid, column) in ("dates", "clock")
        return timed or is_time_name(self._grid.names[column])

    def given(self, columns: list[int]) -> Timeline:
        """The time in the columns that --time names."""
        pool = columns if len(columns) > 1 else sorted({*columns, *self._free})
        odometer = Odometer(self._reader, pool, self._runs, given=len(columns) > 1)
        numeric = kind_of(self._grid, columns[0]) in ("other", "labels")
        spread = odometer.from_numbers() if numeric else None
        if spread and columns[0] in spread.columns:
            spread = self._named(spread)
        else:
            spread = self._read(columns[0], odometer)
        for column in (c for c in columns if c not in spread.columns):
            if (finer := subdivide(self._reader, spread, column)) is None:
                raise InputError(
                    f"--time: {listed([self._grid.names[c] for c in columns])} do not make one "
                    "time. Name the parts from the largest down, such as year,month or date,hour."
                )
            spread = finer
        return spread

    def find(self) -> Timeline | None:
        grid, odometer = self._grid, Odometer(self._reader, self._free, self._runs)
        kinds = {column: kind_of(grid, column) for column in self._free}
        named = [column for column in self._varying if is_time_name(grid.names[column])]
        exact = next((c for c in named if is_monotonic(self._steps(c))), None)
        clock = next((c for c in self._varying if kinds[c] == "clock"), None)
        column = exact if clock is None else clock
        for dates in (c for c in self._free if kinds[c] == "dates"):
            if dated := self._by_dates(dates, odometer, has_rival=column is not None):
                return dated
        if (spread := odometer.from_numbers()) and self._beats(spread, column, kinds):
            return self._named(spread)
        if column is None:
            column = self._by_name(named, [c for c in self._varying if kinds[c] == "labels"])
        if column is not None:
            self._doubt_count(column)
        elif stated := self._stated():
            return stated
        else:
            column = self._by_shape()
        return None if column is None else self._read(column, odometer)

    def _by_dates(self, column: int, odometer: Odometer, has_rival: bool) -> Timeline | None:
        """A date that many rows share may only say when a finer time was counted."""
        cells = self._grid.columns[column]
        coarse = 2 * np.sum(cells[1:] == cells[:-1]) >= len(cells) - 1
        doubtful = coarse and (has_rival or column not in self._varying)
        if not doubtful or clock_beside(self._grid, column) is not None:
            return self._read(column, odometer)
        with suppress(InputError):
            if len((dated := self._read(column, odometer)).columns) > 1:
                return dated
        return None

    def _doubt_count(self, column: int) -> None:
        """Warn if a time with no unit counts the rows, and the settings state another step."""
        grid, step = self._grid, find_step(self._grid.settings)
        bare = self._options.dt is None and not time_unit(grid.names[column], grid.units[column])
        if step and step.size != 1 and bare and self._counts(column):
            grid.warn(
                f"{grid.names[column]!r} steps by 1, but the setting {step.setting!r} gives "
                f"{step.size:g}. If the column only counts the rows, pass --dt {step.size:g}."
            )

    def _read(self, column: int, odometer: Odometer) -> Timeline:
        return read_timeline(self._reader, column, odometer, self._runs)

    def _beats(self, spread: Timeline, rival: int | None, kinds: dict[int, Kind]) -> bool:
        """Whether a time in several columns is better than the one column that is a time too."""
        if rival is None or rival in spread.columns:
            return True
        if kinds[rival] == "clock":
            ticks = steps_within(read_clock(self._grid, rival), self._runs)
            return spread.index.is_unique and not is_monotonic(ticks)
        names = [fold(self._grid.names[column]) for column in spread.columns]
        return names[:2] == ["year", "month"] and is_monotonic(
            steps_within(spread.numbers(), self._runs)
        )

    def _named(self, spread: Timeline) -> Timeline:
        grid = self._grid
        index = spread.index.rename("time")
        if isinstance(index, pd.DatetimeIndex):
            index = in_zone(grid, spread.columns[0], index, self._options.timezone).rename("date")
        grid.notes.append(f"Read {listed([grid.names[c] for c in spread.columns])} as one time.")
        return Timeline(index, spread.columns)

    def _steps(self, column: int) -> Floats:
        """A column's steps within the runs, with NaN for a column that is not all numbers."""
        values = self._reader.plain(column)
        return np.array([np.nan]) if values is None else steps_within(values, self._runs)

    def _by_name(self, named: list[int], labelled: list[int]) -> int | None:
        """A column whose name or labels say that it is the time, though it may have faults."""
        grid = self._grid
        for column in named:
            # A time column with faults has to be reported, but "hours" can also be hours worked.
            if fold(split_unit(grid.names[column])[0]) in _SURE_NAMES or (
                self._reader.holds_numbers(column)
                and mostly_one_way(steps_within(self._reader.numbers(column), self._runs))
            ):
                return column
        first = self._first()
        counted = first is None or not are_even(self._steps(first)) or self._counts(first)
        for column in self._varying:
            hinted = hints_at_time(grid.names[column], grid.units[column])
            if column in labelled:
                label = split_label(grid.columns[column][-1])
                if hinted or (label and len(label[1]) > 1 and span_of(label[1])):
                    return column
            elif hinted and (column == first or counted):
                steps = self._steps(column)
                if column == first:  # it is the time even with faults, which are then reported
                    found = mostly_one_way(steps) and mostly_fall(-steps)
                    found = found or is_monotonic(steps)
                else:
                    found = bool((steps > 0).all())
                if found or self._starts_again(column):
                    return column
        return None

    def _first(self) -> int | None:
        return next(filter(self._reader.holds_numbers, self._varying), None)

    def _counts(self, column: int) -> bool:
        steps = self._steps(column)
        return bool(steps.size and np.mean(steps == 1) > 0.75)

    def _starts_again(self, column: int) -> bool:
        """Whether a column falls only to its first value, as the time of stacked runs does."""
        values = self._reader.plain(column)
        if values is None or np.isnan(values).any() or len(values) < MIN_ROWS:
            return False
        falls = np.flatnonzero(np.diff(values) < 0) + 1
        rises = np.sum(np.diff(values) > 0)
        return bool((values[falls] == values[0]).all() and rises >= 3 * (len(falls) + 1))

    def _stated(self) -> Timeline | None:
        """Even steps from the file's settings, unless its first column is more than a count."""
        grid, first = self._grid, self._first()
        step = find_step(grid.settings)
        if step is None or self._options.dt is not None:
            return None
        counts = count_within(self._runs)
        columns = []
        if first is not None and self._counts(first) and (len(self._varying) > 1 or self._wanted):
            values = self._reader.numbers(first)
            counts, columns = values - values[0], [first]
        elif first is not None and len(self._varying) > 1 and self._rises(first):
            return None
        grid.notes.append(
            f"The step is {step.size:g}, from the setting {step.setting!r}; --dt changes that."
        )
        index = pd.Index(
            tidy_times(step.start + step.size * counts), name=free_name("t", grid.names)
        )
        return Timeline(index, columns, step.unit)

    def _by_shape(self) -> int | None:
        """The first column, if it steps as time does. One that only rises is never just a state."""
        grid, first = self._grid, self._first()
        if self._varying and self._is_numbered_unevenly(self._varying[0]):
            return self._varying[0]
        if first is None or len(grid.lines) < 3:
            return None
        leads = first < min(self._wanted, default=len(grid.names))
        if len(self._varying) == 1 and not (self._wanted and leads):
            return None
        steps = self._steps(first)
        if spells_dates(self._reader.plain(first)) and self._options.dt is None:
            return first
        whole = steps.size and not np.isnan(steps).any()
        if whole and are_even(steps):
            numbering = is_numbering(grid, first)
            if numbering and self._counts(first) and first + 1 in self._varying[:-1]:
                if are_even(self._steps(first + 1)):
                    return first + 1
                self._ask_if_rising(first + 1)
            return first
        unnamed_text = not grid.has_header and is_text(grid.columns[first])
        if whole and is_monotonic(steps) and (unnamed_text or grid.names[first] == "T"):
            return first if self._options.dt is None else None
        if leads:
            self._ask_if_rising(first)
        return None

    def _rises(self, column: int) -> bool:
        steps = self._steps(column)
        known = steps[~np.isnan(steps)]
        rises = (known >= 0).all() and np.sum(known > 0) > 1 and len(known) >= MIN_ROWS - 1
        return bool(rises or (known.size and self._starts_again(column)))

    def _ask_if_rising(self, column: int) -> None:
        timeless = self._options.dt is not None or is_step_name(self._grid.names[column])
        if not timeless and self._rises(column):
            name, labels = self._grid.names[column], np.mean(self._steps(column) == 0) > 0.75
            as_runs = f" --run {name!r} if it numbers the runs," if labels else ""
            raise InputError(
                f"the column {name!r} only rises, so it may be the time. Pass --time {name!r} "
                f"if it is,{as_runs} or --dt STEP if it was measured at even steps."
            )

    def _is_numbered_unevenly(self, column: int) -> bool:
        """Whether labels rise as P0, P3, P7 do, or as D1, D2 do before any column of numbers."""
        if kind_of(self._grid, column) != "labels":
            return False
        try:
            steps = steps_within(read_labels(self._grid, column)[0], self._runs)
        except InputError:
            return False
        first = self._first()
        rival = first is not None and are_even(self._steps(first))
        return bool((steps > 0).all() and np.sum(steps == 1) < 0.75 * len(steps) and not rival)
