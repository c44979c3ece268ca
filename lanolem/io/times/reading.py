"""Read the time from the column that holds it, with those that complete it."""

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats
from lanolem.data.limits import MIN_ROWS
from lanolem.io.cells.arrays import distinct_cells
from lanolem.io.cells.dates import label_span, split_label
from lanolem.io.cells.numbers import is_missing, spread_sample
from lanolem.io.grid import Column
from lanolem.io.names import SECONDS_IN
from lanolem.io.times import clocks
from lanolem.io.times.dates import as_index, in_zone, read_dates
from lanolem.io.times.parts import Odometer, calendar_days
from lanolem.io.times.timeline import Timeline, are_even, are_whole, are_years, as_numbers, present

_DATE_NAMES = ("date", "datetime", "datum", "fecha", "month")
# Spreadsheets count days from 1899-12-30. This range is 1927 to 2119.
_SERIAL_DAYS = (10_000, 80_000)


def read_timeline(column: Column, odometer: Odometer) -> Timeline:
    kind, pattern = column.kind, column.grid.options.date_format
    if pattern and pattern not in clocks.FORMATS:
        kind = "dates"
    if kind != "other" and column.is_text:
        short = set(column.cells[np.strings.str_len(column.cells) < 8].tolist())
        for word in filter(is_missing, sorted(short)):
            column.require(column.cells == word, "time")
    index: pd.Index
    columns, unit = [column], ""
    if kind == "labels":
        times, unit = read_labels(column)
        index = as_numbers(times)
        column.note("labelled-times", f"{column.cells[-1]!r} read as {times[-1]:g}.")
    elif kind == "clock":
        index = clocks.unwind(column, clocks.read_clocks(column))
    elif kind == "dates":
        clock = None if pattern else clock_beside(column)
        index = read_dates(column, clock)
        columns += [clock] if clock else []
    else:
        index = _read_numbers(column)
    if len(columns) == 1 and (hourly := odometer.after_dates(column, index)):
        index, columns = hourly.index, hourly.columns
    return Timeline(in_zone(column, index).rename(column.name), columns, unit)


def clock_beside(column: Column) -> Column | None:
    """The column that holds the time of day for a column of bare dates."""
    cells, columns, position = column.cells, column.grid.columns, column.position
    if column.kind != "dates" or any(":" in cell for cell in spread_sample(cells)):
        return None
    repeats = 4 * np.sum(cells[1:] == cells[:-1]) > len(cells)
    others = columns[position + 1 :][:1] + columns[:position][-1:] + (columns if repeats else [])
    return next((other for other in others if other.kind == "clock"), None)


def read_labels(column: Column) -> tuple[Floats, str]:
    """Times such as "Day 7", and their unit: the smallest of several, and empty if unknown."""
    codes, cells = distinct_cells(column.cells)
    labels = [(0.0, "") if cell == "0" else split_label(cell) for cell in cells]
    words = [word for _, word in filter(None, labels) if word]
    spans = {word: label_span(word) for word in words}
    usual = max(spans, key=words[:100].count)
    alike = {usual, "", *(word for word in spans if spans[word] and spans[usual])}
    faulty = np.array([label is None or label[1] not in alike for label in labels])[codes]
    column.refuse(faulty, "is not a time like those around it. Write it as they are written.")
    unit = min(spans.values(), key=lambda span: SECONDS_IN.get(span, 1))
    scales = {word: SECONDS_IN[span] / SECONDS_IN[unit] for word, span in spans.items() if unit}
    times = [number * scales.get(word, 1) for number, word in filter(None, labels)]
    return np.array(times)[codes], unit


def _read_numbers(column: Column) -> pd.Index:
    """Numbers as times, unless they spell dates or a clock's readings."""
    if not column.holds_numbers:
        raise column.error(
            0,
            "is neither a number nor a date in a known spelling. Describe it with --date-format, "
            "or name another column with --time.",
        )
    values = present(column)
    if (dates := _as_dates(column, values)) is not None:
        column.note("packed-dates", f"{column.cells[0]} read as {dates[0]:%Y-%m-%d}.")
        return dates
    elapsed = clocks.dotted_clocks(column)
    if elapsed is None and not column.time_unit:
        elapsed = clocks.packed_clocks(column, values, sure=False)
    return as_numbers(clocks.unwrap(column)) if elapsed is None else clocks.unwind(column, elapsed)


def _as_dates(column: Column, values: Floats) -> pd.DatetimeIndex | None:
    """The dates that numbers spell, as 20240131 and a spreadsheet's 45322 do."""
    dated = column.stem in _DATE_NAMES
    months = np.round(100 * values)  # as in 2024.01, where 2024.1 is October
    monthly = np.allclose(months, 100 * values, 1e-12) and np.isin(months % 100, range(1, 13)).all()
    if monthly and are_years(values) and np.ptp(values) > (0 if dated else 0.5):
        values, dated = months, True
    if (dates := _year_and_part(values)) is not None:
        return dates
    # Six digits can as well be a counter, unless they jump from December to January.
    dates = _packed(values) if dated or values.min() > 1e7 or np.ptp(values) > 50 else None
    if dates is not None and (not dates.hasnans or (dated and np.mean(dates.isna()) < 0.5)):
        column.refuse(dates.isna(), "is not a valid date.")
        return dates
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
    in_range = digits in (6, 8, 10, 12, 14) and first <= values.min() <= values.max() < last
    if not (in_range and are_whole(values)):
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
