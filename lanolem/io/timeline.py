"""Find a table's time column, read it, and put the rows in order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.errors import InputError
from lanolem.io.dates import in_zone, is_clock, is_date, month_number, read_clock, read_dates
from lanolem.io.grid import Grid
from lanolem.io.layout import is_time_name
from lanolem.io.numbers import NumberReader, is_missing, spread_sample
from lanolem.io.options import ReadOptions, fold, split_unit

_CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SURE_NAMES = ("t", "time", "timestamp", "date", "datetime", "year", "month", "week", "day")
_DATE_NAMES = ("date", "datetime", "datum", "fecha", "month")
# Spreadsheets count days from 1899-12-30. This range is 1927 to 2119.
_SERIAL_DAYS = (10_000, 80_000)


@dataclass(frozen=True)
class Timeline:
    """Each row's time, and the columns that it came from, the main one first."""

    index: pd.Index
    columns: list[int]

    def numbers(self) -> Floats | Ints:
        """The times as numbers that sort in the same way."""
        if isinstance(self.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            return self.index.astype(np.int64).to_numpy()
        return self.index.to_numpy()


def kind_of(grid: Grid, column: int) -> str:
    """Whether most of a column is "dates" or "clock" times; else "other"."""
    cells = grid.columns[column]
    sample = spread_sample(cells) if cells.dtype.kind == "T" else []
    for kind, test in (("dates", is_date), ("clock", is_clock)):
        if 2 * sum(map(test, sample)) > len(sample):
            return kind
    return "other"


def find_time_column(
    grid: Grid, reader: NumberReader, free: list[int], runs: Ints, options: ReadOptions
) -> int | None:
    """The column of `free` that holds dates, or is named for time, or counts like time."""
    kinds = {column: kind_of(grid, column) for column in free}
    varying = [c for c in free if (grid.columns[c] != grid.columns[c][0]).any()]
    dated = [c for kind in ("dates", "clock") for c in free if kinds[c] == kind]
    dated = [c for c in dated if c in varying or _clock_beside(grid, c) is not None]
    if dated:
        return dated[0]
    if (parts := _calendar_columns(grid, reader)) and set(parts) <= set(free):
        return parts[0]
    named = [column for column in varying if is_time_name(grid.names[column])]
    for column in named:
        if reader.holds_numbers(column) and _is_monotonic(_steps(reader.read(column), runs)):
            return column
    # A time column with faults has to be reported, but "hours" can also be hours worked.
    for column in named:
        if fold(split_unit(grid.names[column])[0]) in _SURE_NAMES or (
            reader.holds_numbers(column) and mostly_one_way(_steps(reader.read(column), runs))
        ):
            return column
    first = next(filter(reader.holds_numbers, varying), None)
    if first is None or len(varying) == 1 or len(grid.lines) < 3:
        return None
    try:
        steps = _steps(reader.read(first), runs)
    except InputError:  # reported later, if the column is one that the user wants
        return None
    if not steps.size or np.isnan(steps).any():
        return None
    # Rising values with a name of their own may be a population; with even steps they are not.
    usual = np.median(steps)
    if usual != 0 and np.mean(np.abs(steps - usual) <= 0.01 * abs(usual)) > 0.75:
        return first
    unnamed_text = not grid.has_header and grid.columns[first].dtype.kind == "T"
    likely = options.dt is None and (unnamed_text or grid.names[first] == "T")
    return first if likely and _is_monotonic(steps) else None


def _steps(values: Floats, runs: Ints) -> Floats:
    order = np.argsort(runs, kind="stable")
    return np.diff(values[order])[np.diff(runs[order]) == 0]


def mostly_one_way(steps: Floats) -> bool:
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(rising, falling) >= 3 * min(rising, falling))


def _is_monotonic(steps: Floats) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def _clock_beside(grid: Grid, column: int) -> int | None:
    """The column that holds the time of day for a column of bare dates."""
    cells = grid.columns[column]
    if kind_of(grid, column) != "dates" or any(":" in cell for cell in spread_sample(cells)):
        return None
    beside = [other for other in (column + 1, column - 1) if 0 <= other < len(grid.columns)]
    return next((other for other in beside if kind_of(grid, other) == "clock"), None)


def _calendar_columns(grid: Grid, reader: NumberReader) -> list[int]:
    """The columns named year, month, day and so on, if there are at least the first two."""
    by_name = {fold(name): column for column, name in enumerate(grid.names)}
    columns = []
    for part in _CALENDAR_PARTS:
        if part not in by_name or not (
            reader.holds_numbers(by_name[part]) or month_number(grid.columns[by_name[part]][0])
        ):
            break
        columns.append(by_name[part])
    return columns if len(columns) > 1 else []


def read_timeline(grid: Grid, reader: NumberReader, column: int, options: ReadOptions) -> Timeline:
    cells = grid.columns[column]
    kind = "dates" if options.date_format else kind_of(grid, column)
    index: pd.Index
    columns = [column]
    if kind == "other" and reader.holds_numbers(column):
        parts = _calendar_columns(grid, reader)
        if column in parts:
            index, columns = _from_parts(grid, reader, parts), parts
        else:
            index = _from_numbers(grid, column, _present(grid, column, reader.read(column)))
        if isinstance(index, pd.DatetimeIndex):
            index = in_zone(grid, column, index, options.timezone)
    elif kind == "other":
        raise grid.error(
            0,
            column,
            "is neither a number nor a date in a known spelling. Describe it with --date-format, "
            "name another column with --time, or set the step with --dt.",
        )
    else:
        absent = [is_missing(cell) for cell in cells[np.strings.str_len(cells) < 8].tolist()]
        if any(absent):
            _present(grid, column, np.array([np.nan if is_missing(c) else 0.0 for c in cells]))
        clock = None if options.date_format else _clock_beside(grid, column)
        index = (
            read_clock(grid, column)
            if kind == "clock"
            else read_dates(grid, column, options, clock)
        )
        columns += [] if clock is None else [clock]
    name = "date" if len(columns) > 1 and kind == "other" else grid.names[column]
    return Timeline(index.rename(name), columns)


def _present(grid: Grid, column: int, values: Floats) -> Floats:
    if np.isnan(values).any():
        raise InputError(
            f"{grid.place(int(np.argmax(np.isnan(values))), column)}: the row has no time. "
            "Give it one or remove it, or ignore the column and set the step with --dt."
        )
    return values


def _from_parts(grid: Grid, reader: NumberReader, columns: list[int]) -> pd.DatetimeIndex:
    parts = {"day": np.ones(len(grid.lines))}
    for part, column in zip(_CALENDAR_PARTS, columns, strict=False):
        if reader.holds_numbers(column):
            parts[part] = _present(grid, column, reader.read(column))
        else:
            parts[part] = np.array([month_number(cell) for cell in grid.columns[column]], float)
    dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(parts), errors="coerce"))
    if dates.hasnans:
        problem = "and the cells beside it make no date. Correct them, or set the step with --dt."
        raise grid.error(int(np.argmax(dates.isna())), columns[0], problem)
    return dates


def _from_numbers(grid: Grid, column: int, values: Floats) -> pd.Index:
    """Numbers as they are, unless they spell dates, as 20240131 and a spreadsheet's 45322 do."""
    whole = bool((values == np.round(values)).all() and np.abs(values).max() < 2**53)
    dated = fold(split_unit(grid.names[column])[0]) in _DATE_NAMES
    months = np.round(100 * values)  # as in 2024.01, where 2024.1 is October
    monthly = (
        np.allclose(months, 100 * values, rtol=1e-12) and np.isin(months % 100, range(1, 13)).all()
    )
    if monthly and 1700 < values.min() < values.max() < 2200 and (dated or np.ptp(values) > 0.5):
        values, whole, dated = months, True, True
    for digits, pattern in ((8, "%Y%m%d"), (6, "%Y%m"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        century = 10 ** (digits - 2)
        # Six digits can as well be a counter, unless they jump from December to January.
        plausible = dated or digits > 6 or np.ptp(values) > 50
        if whole and plausible and 17 * century <= values.min() and values.max() < 22 * century:
            text = values.astype(np.int64).astype(str)
            dates = pd.DatetimeIndex(pd.to_datetime(text, format=pattern, errors="coerce"))
            if not dates.hasnans:
                reading = f"{grid.columns[column][0]} read as {dates[0]:%Y-%m-%d}"
                grid.notes.append(f"{grid.names[column]!r}: {reading}.")
                return dates
            if dated and np.mean(dates.isna()) < 0.5:
                raise grid.error(int(np.argmax(dates.isna())), column, "is not a valid date.")
    if dated and _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1]:
        dates = pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
        grid.notes.append(
            f"{grid.names[column]!r}: {values[0]:g} read as a spreadsheet's {dates[0]:%Y-%m-%d}."
        )
        return dates
    return pd.Index(values.astype(np.int64) if whole else values)


def order_rows(grid: Grid, timeline: Timeline, runs: Ints, options: ReadOptions) -> Ints:
    """The rows run by run, each oldest first. Times that repeat or turn back are an error."""
    times = timeline.numbers()
    order = np.lexsort((times, runs)) if options.sort else np.argsort(runs, kind="stable")
    same_run = np.diff(runs[order]) == 0
    steps = np.diff(times[order])
    newest_first = np.sum(steps[same_run] < 0) > np.sum(steps[same_run] > 0)
    faults = np.flatnonzero(same_run & (steps >= 0 if newest_first else steps <= 0))
    if faults.size:
        earlier, row = order[faults[0]], order[faults[0] + 1]
        raise _order_error(grid, timeline, int(earlier), int(row), options)
    if newest_first:
        grid.notes.append("The newest row comes first, so the order was reversed.")
        return np.lexsort((times, runs))
    return order


def _order_error(
    grid: Grid, timeline: Timeline, earlier: int, row: int, options: ReadOptions
) -> InputError:
    times, column = timeline.numbers(), timeline.columns[0]
    before = f"{grid.line_word} {grid.lines[earlier]}"
    remedies = []
    if options.run is None:
        label = _run_column(grid, timeline)
        remedies.append(f"--run {label!r}" if label else "--run COLUMN")
        remedies[0] += " if the file holds several runs"
    if times[row] == times[earlier]:
        problem = f"repeats the time of {before}. Remove one of the rows, or pass "
    else:
        problem = f"is out of order after {str(grid.columns[column][earlier])!r} on {before}. Pass "
        remedies.append("--sort to sort the rows")
    index = timeline.index
    if isinstance(index, pd.DatetimeIndex) and index.tz is None and 0 < index[row].hour <= 3:
        remedies.append("--timezone ZONE if the clocks went back")
    remedies.append("--dt STEP to ignore this column")
    return grid.error(row, column, problem + ", or ".join(remedies) + ".")


def _run_column(grid: Grid, timeline: Timeline) -> str | None:
    """A column that would part the rows into runs with times in order."""
    for column, cells in enumerate(grid.columns):
        runs, labels = pd.factorize(cells.astype(object))
        few = 1 < len(labels) <= len(cells) / 2 and column not in timeline.columns
        if few and _is_monotonic(_steps(timeline.numbers().astype(np.float64), runs)):
            return grid.names[column]
    return None
