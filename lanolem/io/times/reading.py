"""Read the time from the column that holds it, with those that complete it."""

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.data.limits import MIN_ROWS
from lanolem.io.cells.dates import as_index, in_zone, read_dates
from lanolem.io.cells.labels import read_labels
from lanolem.io.cells.numbers import NumberReader, is_missing, spread_sample
from lanolem.io.grid import Grid, is_text
from lanolem.io.names import time_unit
from lanolem.io.options import fold, split_unit
from lanolem.io.times.clocks import FORMATS, packed_clocks, read_clocks, unwind, unwrap
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.parts import Odometer, calendar_days
from lanolem.io.times.timeline import Timeline, are_even, are_whole, are_years, as_numbers, present

_DATE_NAMES = ("date", "datetime", "datum", "fecha", "month")
# Spreadsheets count days from 1899-12-30. This range is 1927 to 2119.
_SERIAL_DAYS = (10_000, 80_000)


def clock_beside(grid: Grid, column: int) -> int | None:
    """The column that holds the time of day for a column of bare dates."""
    cells = grid.columns[column]
    if kind_of(grid, column) != "dates" or any(":" in cell for cell in spread_sample(cells)):
        return None
    repeats = 4 * np.sum(cells[1:] == cells[:-1]) > len(cells)
    others = [column + 1, column - 1, *(range(len(grid.columns)) if repeats else ())]
    beside = (other for other in others if 0 <= other < len(grid.columns))
    return next((other for other in beside if kind_of(grid, other) == "clock"), None)


def read_timeline(reader: NumberReader, column: int, odometer: Odometer, runs: Ints) -> Timeline:
    grid, options = reader.grid, reader.options
    cells, name, kind = grid.columns[column], grid.names[column], kind_of(grid, column)
    if options.date_format and not (kind == "clock" and options.date_format in FORMATS):
        kind = "dates"
    short = set(cells[np.strings.str_len(cells) < 8].tolist()) if is_text(cells) else set()
    if kind != "other" and any(map(is_missing, short)):
        present(grid, column, np.array([np.nan if is_missing(c) else 0.0 for c in cells]))
    index: pd.Index
    columns, unit = [column], ""
    if kind == "labels":
        times, unit = read_labels(grid, column)
        index = as_numbers(times)
        grid.notes.append(f"{name!r}: {cells[-1]!r} read as {times[-1]:g}.")
    elif kind == "clock":
        elapsed = unwind(grid, column, read_clocks(grid, column, options.date_format), runs)
        index = pd.TimedeltaIndex(elapsed.astype("m8[ns]"))
    elif kind == "dates":
        clock = None if options.date_format else clock_beside(grid, column)
        index = read_dates(grid, column, options, clock)
        columns += [] if clock is None else [clock]
    elif reader.holds_numbers(column):
        values = present(grid, column, reader.numbers(column))
        index = as_numbers(unwrap(grid, column, values))
        if (dates := _as_dates(grid, column, values)) is not None:
            index = dates
            grid.notes.append(f"{name!r}: {cells[0]} read as {dates[0]:%Y-%m-%d}.")
        unitless = index.dtype.kind == "i" and not time_unit(name, grid.units[column])
        if unitless and (packed := packed_clocks(grid, column, values, sure=False)) is not None:
            index = pd.TimedeltaIndex(unwind(grid, column, packed, runs).astype("m8[ns]"))
    else:
        raise grid.error(
            0,
            column,
            "is neither a number nor a date in a known spelling. Describe it with --date-format, "
            "or name another column with --time.",
        )
    if isinstance(index, pd.DatetimeIndex):
        if len(columns) == 1 and (hourly := odometer.after_dates(column, index)):
            index, columns = pd.DatetimeIndex(hourly.index), hourly.columns
        index = in_zone(grid, column, index, options.timezone)
    return Timeline(index.rename(name), columns, unit)


def _as_dates(grid: Grid, column: int, values: Floats) -> pd.DatetimeIndex | None:
    """The dates that numbers spell, as 20240131 and a spreadsheet's 45322 do."""
    dated = fold(split_unit(grid.names[column])[0]) in _DATE_NAMES
    months = np.round(100 * values)  # as in 2024.01, where 2024.1 is October
    monthly = np.allclose(months, 100 * values, 1e-12) and np.isin(months % 100, range(1, 13)).all()
    if monthly and are_years(values) and (dated or np.ptp(values) > 0.5) and np.ptp(values):
        values, dated = months, True
    if (dates := _year_and_part(values)) is not None:
        return dates
    # Six digits can as well be a counter, unless they jump from December to January.
    if (dated or values.min() > 1e7 or np.ptp(values) > 50) and (
        dates := _packed(values)
    ) is not None:
        if not dates.hasnans:
            return dates
        if dated and np.mean(dates.isna()) < 0.5:
            raise grid.error(int(np.argmax(dates.isna())), column, "is not a valid date.")
    if dated and _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1]:
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    return None


def spells_dates(values: Floats | None) -> bool:
    """Whether numbers are whole dates, as 20240131 is. A measurement is never that by chance."""
    dates = None if values is None or not values.min() > 1e7 else _packed(values)
    return dates is not None and not dates.hasnans


def _packed(values: Floats) -> pd.DatetimeIndex | None:
    """Digits from 202401 to 20240131235959 as dates, with NaT for those that are none."""
    digits = len(f"{values[0]:.0f}")
    # Ten digits below 19 can as well be seconds since 1970.
    first, last = np.multiply((19, 21) if digits == 10 else (17, 22), 10.0 ** (digits - 2))
    if (
        digits not in (6, 8, 10, 12, 14)
        or not first <= values.min() <= values.max() < last
        or not are_whole(values)
    ):
        return None
    text, pattern = values.astype(np.int64).astype(str), "%Y%m%d%H%M%S"[: digits - 2]
    return pd.DatetimeIndex(pd.to_datetime(text, format=pattern, errors="coerce"))


def _year_and_part(values: Floats) -> pd.DatetimeIndex | None:
    """Dates from such as 2024.3, 202452 or 2024366, if only as dates they step evenly."""
    if are_years(values) and are_whole(np.round(10 * values, 6)):
        values = np.round(10 * values)
    for part, scale, last in (("quarter", 10, 4), ("week", 100, 52), ("yearday", 1_000, 365)):
        if len(values) < MIN_ROWS or not are_years(values / scale):
            continue
        years, parts = np.divmod(values, scale)
        turns = np.diff(years) != 0
        if turns.any() and parts.min() >= 1 and last - 1 <= parts.max() <= last + (last > 4):
            days, valid = calendar_days({"year": years, part: parts})
            steps = np.diff(days).astype(np.float64)
            even = are_even(steps, 0.05) and np.allclose(steps[turns], np.median(steps), 0.05)
            if valid.all() and even:
                return as_index(days, np.zeros(len(days), np.int64))
    return None
