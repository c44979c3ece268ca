"""Read the time from the column that holds it, with those that complete it."""

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.io.cells.dates import as_index, in_zone, read_dates
from lanolem.io.cells.labels import read_labels
from lanolem.io.cells.numbers import NumberReader, is_missing, spread_sample
from lanolem.io.grid import Grid, is_text
from lanolem.io.names import time_unit
from lanolem.io.options import ReadOptions, fold, split_unit
from lanolem.io.times.clocks import FORMATS, packed_clocks, read_clocks, unwind
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.parts import YEARS, Odometer, calendar_days
from lanolem.io.times.timeline import Timeline, are_even, are_whole, as_numbers, present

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


def read_timeline(
    grid: Grid,
    reader: NumberReader,
    column: int,
    odometer: Odometer,
    runs: Ints,
    options: ReadOptions,
) -> Timeline:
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
        index = _from_numbers(grid, column, values)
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


def _from_numbers(grid: Grid, column: int, values: Floats) -> pd.Index:
    """Numbers as they are, unless they spell dates, as 20240131 and a spreadsheet's 45322 do."""
    whole = are_whole(values)
    dated = fold(split_unit(grid.names[column])[0]) in _DATE_NAMES
    months = np.round(100 * values)  # as in 2024.01, where 2024.1 is October
    monthly = (
        np.allclose(months, 100 * values, rtol=1e-12) and np.isin(months % 100, range(1, 13)).all()
    )
    if monthly and 1700 < values.min() < values.max() < 2200 and (dated or np.ptp(values) > 0.5):
        values, whole, dated = months, True, True
    if (dates := _year_and_part(values)) is not None:
        grid.notes.append(
            f"{grid.names[column]!r}: {grid.columns[column][0]} read as {dates[0]:%Y-%m-%d}."
        )
        return dates
    for digits in (8, 6, 10, 12, 14):
        pattern = "%Y%m%d%H%M%S"[: digits - 2]
        century = 10 ** (digits - 2)
        # Six digits can as well be a counter, unless they jump from December to January.
        plausible = dated or digits > 6 or np.ptp(values) > 50
        # Ten digits below 19 can as well be seconds since 1970.
        plausible = plausible and (
            digits != 10 or 19 * century <= values.min() <= values.max() < 21 * century
        )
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
    return as_numbers(values)


def _year_and_part(values: Floats) -> pd.DatetimeIndex | None:
    """Dates from such as 2024.3, 202452 or 2024366, if only as dates they step evenly."""
    if YEARS[0] < values.min() and values.max() < YEARS[1] and are_whole(np.round(10 * values, 6)):
        values = np.round(10 * values)
    for part, scale, last in (("quarter", 10, 4), ("week", 100, 52), ("yearday", 1_000, 365)):
        if not (YEARS[0] * scale < values.min() and values.max() < YEARS[1] * scale):
            continue
        years, parts = np.divmod(values, scale)
        turns = np.diff(years) != 0
        if (
            parts.min() >= 1
            and last - 1 <= parts.max() <= last + (part != "quarter")
            and turns.any()
        ):
            days, valid = calendar_days({"year": years, part: parts})
            steps = np.diff(days).astype(np.float64)
            if (
                valid.all()
                and are_even(steps, 0.05)
                and np.allclose(steps[turns], np.median(steps), 0.05)
                and len(values) > 4
            ):
                return as_index(days, np.zeros(len(days), np.int64))
    return None
