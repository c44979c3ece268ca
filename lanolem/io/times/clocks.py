"""Clocks without a date: hours or minutes in front, and where their dial turns over."""

import re

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.io.cells.dates import SECOND, clock_text
from lanolem.io.grid import Column
from lanolem.io.names import time_unit
from lanolem.io.times.dates import read_clock
from lanolem.io.times.runs import find_run_columns
from lanolem.io.times.timeline import are_even, are_whole, mostly_fall

HOUR = 3_600 * SECOND
FORMATS = {"%H:%M": False, "%M:%S": True, "%H.%M": False, "%M.%S": True}
"""The values of --date-format that settle 00:10 or 0.10, and whether it is a stopwatch's."""

_PARTS = ("hours and minutes", "minutes and seconds")
_TWO_PARTS = re.compile(r"(?!0+:00)\d+:\d\d")
_DOTTED_UNIT = re.compile(r"\b(?:(m+|min)[.,:](?:s+|sec)|(?:h+|hr)[.,:](?:m+|min))\b")
_DIALS = {24 * HOUR: "midnight", 12 * HOUR: "12 o'clock", HOUR: "the full hour"}


def read_clocks(column: Column) -> Ints:
    """A column of clock times as nanoseconds, with a finding if it takes a guess at 00:10."""
    pattern, short = column.grid.options.date_format, np.strings.count(column.cells, ":") == 1
    example = next(filter(_TWO_PARTS.fullmatch, column.cells[short].tolist()), None)
    hours = read_clock(column, FORMATS.get(pattern or "", False))
    if pattern or example is None:
        return hours
    minutes, advice = read_clock(column, stopwatch=True), ""
    if short.all():
        said = re.search(r"\bm+:ss?\b|min:s", f"{column.name} {column.unit}".lower())
        stopwatch = bool(said) or _passes(minutes, HOUR)
        other = ("%M:%S", "%H:%M")[stopwatch]
        advice = f" If it is {_PARTS[not stopwatch]}, pass --date-format {other}."
    else:
        turns = [np.sum(np.diff(times) < 0) for times in (hours, minutes)]
        stopwatch = bool(turns[1] < turns[0]) and not _passes(hours, 24 * HOUR)
    reading = f"{example!r} read as {_PARTS[stopwatch]}.{advice}"
    # A time of day seldom starts in the first hour, and a stopwatch does.
    if advice and not stopwatch and min(hours[0], hours[-1]) < HOUR and not time_unit(column.name):
        column.warn("clock-parts", f"{column.name!r}: {reading}")
    else:
        column.note("clock-parts", reading)
    return minutes if stopwatch else hours


def packed_clocks(column: Column, values: Floats, sure: bool) -> Ints | None:
    """Times such as 0950 or 95030 as nanoseconds, if they are `sure` to be such or step as such."""
    if len(values) < 2 or not 60 <= values.max() <= 240_000:
        return None
    elapsed = _sexagesimal(values * (100 if values.max() <= 2_400 else 1))
    if elapsed is None or not are_whole(values):
        return None
    widths = set(np.strings.str_len(column.cells).tolist()) if column.is_text else set()
    if widths in ({4}, {6}) and np.strings.startswith(column.cells, "0").any():  # as 0900 is
        likely = _jumps(values).any() or (widths == {4} and (values[1] - values[0]) % 100 == 0)
    else:
        likely = _only_clocks_step_evenly(values, elapsed)
    if not (sure or likely):
        return None
    row = int(np.argmax(elapsed > 0))
    shown = clock_text(pd.Timedelta(elapsed[row])).removesuffix(":00")
    column.note("packed-clock", f"{column.cells[row]} read as the time of day {shown}.")
    return elapsed


def dotted_clocks(column: Column) -> Ints | None:
    """Times such as 1.45 for 1:45 as nanoseconds. Unless the name says so, the user is asked."""
    options, digits = column.grid.options, np.round(100 * column.numbers, 6)
    elapsed, named = _sexagesimal(100 * digits), f"{column.name} {column.unit}".lower()
    if options.date_format:
        column.refuse(~(digits % 100 < 60), f"does not fit --date-format {options.date_format}.")
    if elapsed is None or not are_whole(digits) or not (digits % 100).any():
        return None
    row, said = int(np.argmax(digits % 100)), _DOTTED_UNIT.search(named)
    if options.date_format or said:
        stopwatch = FORMATS.get(options.date_format or "", bool(said and said[1]))
        column.note("clock-parts", f"{str(column.cells[row])!r} read as {_PARTS[stopwatch]}.")
        return elapsed // 60 if stopwatch else elapsed
    turns = np.diff(digits // 100) != 0
    if not options.decimal and turns.sum() > 1 and _only_clocks_step_evenly(digits, elapsed):
        raise column.error(
            row,
            "may be a clock's, since only as such the times step evenly. For minutes and seconds, "
            "pass --date-format %M.%S; for hours and minutes, --date-format %H.%M; for a decimal "
            f"number, --decimal {',' if ',' in str(column.cells[row]) else '.'} confirms it.",
        )
    return None


def _sexagesimal(digits: Floats) -> Ints | None:
    """The nanoseconds that numbers of the form HHMMSS spell, if all have that form."""
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    if not (0 <= hours.min() <= hours.max() < 1e6 and max(minutes.max(), seconds.max()) < 60):
        return None
    return (3_600 * hours + 60 * minutes + seconds).astype(np.int64) * SECOND


def _jumps(digits: Floats) -> np.ndarray:
    return np.abs(np.diff(digits) - np.median(np.diff(digits))) > 0.5


def _only_clocks_step_evenly(digits: Floats, elapsed: Ints) -> bool:
    """Whether the digits jump at each full hour, where the clock takes its usual step."""
    jumps, steps = _jumps(digits), np.diff(elapsed) % (24 * HOUR) * 1.0
    across = steps[jumps]
    return len(across) > 1 and are_even(across) and np.median(across) == np.median(steps)


def _passes(times: Ints, period: int) -> bool:
    """Whether each turn of a clock with this period is a step like the others."""
    steps = np.diff(times)
    turns = steps < 0
    if not turns.any() or not (steps > 0).any() or np.ptp(times) > period:
        return False
    across = steps[turns] + period
    return bool(across.min() > 0 and across.max() <= min(1.5 * steps.max(), period / 2))


def unwind(column: Column, elapsed: Ints) -> pd.TimedeltaIndex:
    """Clock times that count on past midnight, or past the turn of a smaller dial."""
    result, runs = elapsed.copy(), column.grid.runs
    order = np.argsort(runs, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(runs[order])) + 1):
        rows = rows[::-1] if mostly_fall(np.diff(elapsed[rows])) else rows
        times = elapsed[rows]
        periods = [24 * HOUR] if times.max() <= 24 * HOUR else []
        periods += [12 * HOUR] if times.min() >= HOUR and times.max() < 13 * HOUR else []
        periods += [HOUR] if 0.9 * HOUR < times.max() < HOUR else []
        period = next((period for period in periods if _passes(times, period)), None)
        turns = np.diff(times, prepend=times[0]) < 0
        if period and not _starts_anew(column, rows[turns], elapsed):
            result[rows] += period * np.cumsum(turns)
            turn = f"{column.place(rows[np.argmax(turns)])}: the clock passes {_DIALS[period]}"
            column.grid.note("clock-turns", f"{turn}, and the time counts on.")
    return pd.TimedeltaIndex(result.astype("m8[ns]"))


def unwrap(column: Column) -> Floats:
    """A logger's ticks, counting on where its 16 or 32 bits run over."""
    counts = column.numbers
    turns = np.diff(counts, prepend=counts[0]) < 0
    # Stacked runs fall back to their first time, and a counter that runs over does not.
    if are_whole(counts) and (counts[turns] != counts[0]).any():
        for period in (2**16, 2**32):
            if counts.max() < period and _passes(counts.astype(np.int64), period):
                turn = f"{column.place(int(np.argmax(turns)))}: the count passes {period:,}"
                column.grid.note("clock-turns", f"{turn}, and the time counts on.")
                return counts + period * np.cumsum(turns)
    return counts


def _starts_anew(column: Column, turns: Ints, elapsed: Ints) -> bool:
    """Whether the clock turns back where another table starts, or where a label changes."""
    grid = column.grid
    if np.isin(turns, np.searchsorted(grid.lines, list(grid.blocks))).any():
        return True
    labels = find_run_columns(grid, elapsed, [column])
    return any(np.array_equal(np.flatnonzero(np.diff(c.codes)) + 1, turns) for c in labels)
