"""Find the time: the first of `_DETECTORS` that sees one in the grid decides."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lanolem.common.wording import listed
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.cells.arrays import codes_of, count_within, steps_within
from lanolem.io.cells.dates import split_label
from lanolem.io.grid import Column, Grid, names_of
from lanolem.io.layout.settings import find_step
from lanolem.io.names import is_run_name, is_step_name, is_time_name, span_of
from lanolem.io.options import fold, free_name
from lanolem.io.times.dates import in_zone, read_clock
from lanolem.io.times.parts import Odometer, subdivide
from lanolem.io.times.reading import clock_beside, read_labels, read_timeline, spells_dates
from lanolem.io.times.runs import find_run_columns, may_label
from lanolem.io.times.timeline import Timeline, are_even, is_monotonic, mostly_one_way, tidy_times

_SURE_NAMES = ("t", "time", "timestamp", "date", "datetime", "year", "month", "week", "day")


class _Search:
    """What the detectors look at: the `free` columns, and of those `wanted`, any plain times."""

    def __init__(self, grid: Grid, free: list[Column], wanted: list[Column]) -> None:
        self.grid, self.wanted, self.has_dt = grid, wanted, grid.options.dt is not None
        self.free = free + [c for c in wanted if not self.has_dt and reads_as_time(c)]
        self.varying = [c for c in self.free if (c.cells != c.cells[0]).any()]
        self.named = [c for c in self.varying if is_time_name(c.name)]
        self.odometer = Odometer(grid, self.free)
        self.first = first = next((c for c in self.varying if c.holds_numbers), None)
        self.leads = first is not None and all(first.position < c.position for c in wanted)
        # Its steps alone can make the first column the time, if something is left to model.
        enough = len(grid.lines) > 2 and (len(self.varying) > 1 or (wanted and self.leads))
        self.leading = first if enough else None


def find_time(grid: Grid, free: list[Column], wanted: list[Column]) -> Timeline | None:
    """The time that --time names or that a detector sees. A finding says which one did."""
    search = _Search(grid, free, wanted)
    if given := grid.pick(grid.options.time, "--time"):
        return read_given(given, search.free)
    for evidence, detect in _DETECTORS.items():
        if found := detect(search):
            if isinstance(found, Column):
                _doubt_count(found)
                found = read_timeline(found, search.odometer)
            text = f"The time is {found.index.name!r}, found by its {evidence}."
            grid.note("time", text, columns=names_of(found.columns), evidence=evidence)
            return found
    if search.leading and search.leads:
        _ask_if_rising(search.leading)
    return None


def read_given(columns: list[Column], free: list[Column]) -> Timeline:
    """The time in these columns. A single one may be completed by those that are `free`."""
    main, pool = columns[0], {*columns, *free}
    beside = [column for column in main.grid.columns if column in pool]
    odometer = Odometer(main.grid, columns if columns[1:] else beside, given=len(columns) > 1)
    spread = odometer.from_numbers() if main.kind in ("other", "labels") else None
    time = _joined(spread) if spread and main in spread.columns else read_timeline(main, odometer)
    for column in [column for column in columns if column not in time.columns]:
        if (finer := subdivide(time, column)) is None:
            raise InputError(
                f"--time: {listed(names_of(columns))} do not make one time. Name the parts from "
                "the largest down, such as year,month or date,hour."
            )
        time = finer
    return time


def reads_as_time(column: Column) -> bool:
    return column.kind in ("dates", "clock") or is_time_name(column.name)


def _dates(search: _Search) -> Timeline | None:
    """Dates. One that many rows share may only say when a finer time was counted."""
    for column in (c for c in search.free if c.kind == "dates"):
        coarse = 2 * np.sum(column.cells[1:] == column.cells[:-1]) >= len(column.cells) - 1
        doubtful = coarse and (column not in search.varying or _clock(search) or _exact(search))
        if not doubtful or clock_beside(column):
            return read_timeline(column, search.odometer)
        with suppress(InputError):
            if len((dated := read_timeline(column, search.odometer)).columns) > 1:
                return dated
    return None


def _parts(search: _Search) -> Timeline | None:
    """A time in several columns, unless one other column is a better time."""
    if (spread := search.odometer.from_numbers()) is None:
        return None
    rival, runs = _clock(search) or _exact(search), search.grid.runs
    if rival is None or rival in spread.columns:
        better = True
    elif rival.kind == "clock":
        better = spread.index.is_unique and not is_monotonic(steps_within(read_clock(rival), runs))
    else:
        calendar = [fold(column.name) for column in spread.columns[:2]] == ["year", "month"]
        better = calendar and is_monotonic(steps_within(spread.numbers(), runs))
    return _joined(spread) if better else None


def _clock(search: _Search) -> Column | None:
    return next((column for column in search.varying if column.kind == "clock"), None)


def _exact(search: _Search) -> Column | None:
    return next((column for column in search.named if is_monotonic(column.steps)), None)


def _faulty(search: _Search) -> Column | None:
    """A time with faults has to be reported, but "hours" can also be hours worked."""
    for column in search.named:
        if column.stem in _SURE_NAMES:
            return column
        if column.holds_numbers and mostly_one_way(steps_within(column.numbers, search.grid.runs)):
            return column
    return None


def _hinted(search: _Search) -> Column | None:
    """A column that rises, and has a word or a unit of time in its name or its cells."""
    first = search.first
    first_is_time = first is not None and are_even(first.steps) and not _counts(first)
    for column in search.varying:
        if column.kind == "labels":
            _, word = split_label(column.cells[-1]) or (0, "")
            found = column.hints_at_time or bool(len(word) > 1 and span_of(word))
        elif not column.hints_at_time or (first_is_time and column is not first):
            continue
        elif column is first:  # it is the time even with faults, which are then reported
            rises = mostly_one_way(column.steps) and np.nansum(np.sign(column.steps)) > 0
            found = rises or is_monotonic(column.steps) or _starts_again(column)
        else:
            found = bool((column.steps > 0).all()) or _starts_again(column)
        if found:
            return column
    return None


def _stated(search: _Search) -> Timeline | None:
    """Even steps from the file's settings, unless its first column is more than a count."""
    grid, first, others = search.grid, search.first, len(search.varying) > 1
    if search.has_dt or (step := find_step(grid.settings)) is None:
        return None
    counts, columns = count_within(grid.runs) * 1.0, []
    if first and _counts(first) and (others or search.wanted):
        first.require(np.isnan(first.numbers), "time")
        counts, columns = first.numbers - first.numbers[0], [first]
    elif first and others and _rises(first):
        return None
    text = f"The step is {step.size:g}, from the setting {step.setting!r}; --dt changes that."
    grid.note("stated-step", text, step=step.size)
    index = pd.Index(tidy_times(step.start + step.size * counts), name=free_name("t", grid.names))
    return Timeline(index, columns, step.unit)


def _uneven_labels(search: _Search) -> Column | None:
    """Labels in front that rise as P0, P3, P7 do, if no column of numbers steps evenly."""
    for column in (c for c in search.varying[:1] if c.kind == "labels"):
        with suppress(InputError):
            steps = steps_within(read_labels(column)[0], search.grid.runs)
            rival = search.first and are_even(search.first.steps)
            if (steps > 0).all() and np.sum(steps == 1) < 0.75 * len(steps) and not rival:
                return column
    return None


def _count_in_runs(search: _Search) -> Timeline | None:
    """Even steps that start again under each label, as the cycles do in each well."""
    grid, repeating = search.grid, filter(may_label, search.varying)
    counts = [c for c in repeating if c.plain is not None and not is_run_name(c.name)]
    count = max(counts, key=lambda column: column.codes.max(), default=None)
    if count is None or count.codes.max() + 1 < MIN_ROWS or search.has_dt:
        return None
    first = search.leading or count
    rival = first is not count and not (is_run_name(first.name) and may_label(first))
    if rival and are_even(first.steps):
        return None
    labels = find_run_columns(grid, count.numbers, [count])
    runs = codes_of(grid.runs, *(label.codes for label in labels))
    if not (runs.any() and are_even(steps_within(count.numbers, runs))):
        return None
    named = all(is_run_name(label.name) for label in labels)
    return replace(read_timeline(count, search.odometer), runs=labels if named else ())


def _even_steps(search: _Search) -> Column | None:
    """The first column if it steps evenly or spells dates; after row numbers, the second."""
    if (first := search.leading) is None or (spells_dates(first.plain) and not search.has_dt):
        return first
    if not are_even(first.steps):
        return None
    for second in search.varying[:-1] if first.is_numbering and _counts(first) else ():
        if second.position == first.position + 1:
            if are_even(second.steps):
                return second
            _ask_if_rising(second)
    return first


def _stored_index(search: _Search) -> Column | None:
    """The index that was stored with a frame, unless it is named and does not rise."""
    levels = (c for c in reversed(search.varying) if c.role == "index" and c.plain is not None)
    return next((level for level in levels if level.is_numbering or _rises(level)), None)


def _one_way(search: _Search) -> Column | None:
    """A first column that only rises or only falls, in a text with no header or under "T"."""
    if (first := search.leading) is None or search.has_dt or not first.steps.size:
        return None
    unnamed = (first.is_text and not search.grid.has_header) or first.name == "T"
    return first if unnamed and is_monotonic(first.steps) else None


_DETECTORS = {
    "dates": _dates,
    "parts": _parts,
    "clock times": _clock,
    "name and its order": _exact,
    "name": _faulty,
    "word or unit of time": _hinted,
    "step among the settings": _stated,
    "rising labels": _uneven_labels,
    "even steps in each run": _count_in_runs,
    "even steps": _even_steps,
    "place as the index": _stored_index,
    "order": _one_way,
}


def _joined(spread: Timeline) -> Timeline:
    main, names = spread.columns[0], names_of(spread.columns)
    main.grid.note("time-parts", f"Read {listed(names)} as one time.", columns=names)
    index = in_zone(main, spread.index)
    return Timeline(index.rename("date" if index.dtype.kind == "M" else "time"), spread.columns)


def _counts(column: Column) -> bool:
    return bool(np.sum((steps := column.steps) == 1) > 0.75 * len(steps))


def _starts_again(column: Column) -> bool:
    """Whether a column falls only to its first value, as the time of stacked runs does."""
    values = column.plain
    if values is None or np.isnan(values).any() or len(values) < MIN_ROWS:
        return False
    falls, rises = np.flatnonzero(np.diff(values) < 0) + 1, np.sum(np.diff(values) > 0)
    return bool((values[falls] == values[0]).all() and rises >= 3 * (len(falls) + 1))


def _rises(column: Column) -> bool:
    known = (steps := column.steps)[~np.isnan(steps)]
    rises = (known >= 0).all() and np.sum(known > 0) > 1 and len(known) >= MIN_ROWS - 1
    return bool(rises or (known.size and _starts_again(column)))


def _ask_if_rising(column: Column) -> None:
    """A first column that only rises is never taken for a state in silence."""
    if column.grid.options.dt is None and not is_step_name(column.name) and _rises(column):
        name, labels = column.name, bool(np.mean(column.steps == 0) > 0.75)
        raise InputError(
            f"the column {name!r} only rises. If it is the time, pass --time {name!r}."
            + f" If it numbers the runs, pass --run {name!r}." * labels
            + " If it was measured at even steps, pass --dt STEP."
        )


def _doubt_count(column: Column) -> None:
    """Warn if a time with no unit counts the rows, and the settings state another step."""
    step, bare = find_step(column.grid.settings), column.grid.options.dt is None
    if step and step.size != 1 and bare and not column.time_unit and _counts(column):
        fact = f"{column.name!r} steps by 1, but the setting {step.setting!r} gives {step.size:g}"
        advice = f"If the column only counts the rows, pass --dt {step.size:g}"
        column.warn("time-counts-rows", f"{fact}. {advice}.")
