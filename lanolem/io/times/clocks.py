"""Clocks without a date: hours or minutes in front, and where their dial turns over."""

import re

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.io.cells.dates import SECOND, read_clock
from lanolem.io.grid import Cells, Grid, is_text
from lanolem.io.names import time_unit
from lanolem.io.times.runs import find_run_columns
from lanolem.io.times.timeline import are_even, are_whole, mostly_fall

HOUR = 3_600 * SECOND
FORMATS = {"%H:%M": False, "%M:%S": True}
"""The values of --date-format that settle a cell such as 00:10, and whether it is a stopwatch's."""

_TWO_PARTS = re.compile(r"\d+:\d\d")


def read_clocks(grid: Grid, column: int, pattern: str | None) -> Ints:
    """A column of clock times as nanoseconds. A guess at what 00:10 means is put in the notes."""
    cells = grid.columns[column]
    short = np.strings.count(cells, ":") == 1
    doubtful = next(
        (c for c in cells[short].tolist() if _TWO_PARTS.fullmatch(c) and c.strip("0:")), None
    )
    hours = read_clock(grid, column, FORMATS.get(pattern or "", False))
    if pattern or doubtful is None:
        return hours
    name, minutes = grid.names[column], read_clock(grid, column, stopwatch=True)
    turns = [np.sum(np.diff(times) < 0) for times in (hours, minutes)]
    if not short.all():
        stopwatch = turns[1] < turns[0] and not _passes(hours, 24 * HOUR)
    else:
        said = re.search(r"\bm+:ss?\b|min:s", name.lower() + " " + grid.units[column].lower())
        stopwatch = bool(said) or _passes(minutes, HOUR)
    taken, other = ("minutes and seconds", "%H:%M") if stopwatch else ("hours and minutes", "%M:%S")
    note = f"{name!r}: {doubtful!r} read as {taken}."
    if short.all():
        rival = "hours and minutes" if stopwatch else "minutes and seconds"
        note += f" If it is {rival}, pass --date-format {other}."
    # A time of day seldom starts in the first hour, and a stopwatch does.
    unsure = (
        short.all() and not stopwatch and min(hours[0], hours[-1]) < HOUR and not time_unit(name)
    )
    (grid.warn if unsure else grid.notes.append)(note)
    return minutes if stopwatch else hours


def packed_clocks(grid: Grid, column: int, values: Floats, sure: bool) -> Ints | None:
    """Times such as 0950 or 95030 as nanoseconds, if they are `sure` to be such or step as such."""
    if len(values) < 2 or not (
        are_whole(values) and values.min() >= 0 and 60 <= values.max() <= 240_000
    ):
        return None
    digits = values.astype(np.int64) * (100 if values.max() <= 2_400 else 1)
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    if minutes.max() > 59 or seconds.max() > 59:
        return None
    elapsed = (3_600 * hours + 60 * minutes + seconds) * SECOND
    cells = grid.columns[column]
    if not (sure or _step_as_clocks(cells, np.diff(values), np.diff(elapsed) % (24 * HOUR) * 1.0)):
        return None
    row = int(np.argmax(elapsed > 0))
    shown = f"{hours[row]}:{minutes[row]:02}" + (f":{seconds[row]:02}" if seconds.any() else "")
    grid.notes.append(f"{grid.names[column]!r}: {cells[row]} read as the time of day {shown}.")
    return elapsed


def _step_as_clocks(cells: Cells, as_numbers: Floats, as_clocks: Floats) -> bool:
    """Whether only as numbers they jump at each full hour, or they are padded as 0900 is."""
    jumps = np.abs(as_numbers - np.median(as_numbers)) > 0.5
    smooth = are_even(as_clocks[jumps]) and np.median(as_clocks[jumps]) == np.median(as_clocks)
    widths = set(np.strings.str_len(cells).tolist()) if is_text(cells) else set()
    if widths not in ({4}, {6}) or not np.strings.startswith(cells, "0").any():
        return bool(smooth and jumps.sum() > 1)
    return bool(jumps.any() or (widths == {4} and as_numbers[0] % 100 == 0))


def _passes(times: Ints, period: int) -> bool:
    """Whether each turn of a clock with this period is a step like the others."""
    steps = np.diff(times)
    turns = steps < 0
    if not turns.any() or not (steps > 0).any() or np.ptp(times) > period:
        return False
    across = steps[turns] + period
    return bool(across.min() > 0 and across.max() <= min(1.5 * steps.max(), period / 2))


def unwind(grid: Grid, column: int, elapsed: Ints, runs: Ints) -> Ints:
    """Clock times that count on past midnight, or past the turn of a smaller dial."""
    if not (np.diff(elapsed) < 0).any():
        return elapsed
    result = elapsed.copy()
    order = np.argsort(runs, kind="stable")
    dials = {24 * HOUR: "midnight", 12 * HOUR: "12 o'clock", HOUR: "the full hour"}
    for rows in np.split(order, np.flatnonzero(np.diff(runs[order])) + 1):
        steps = np.diff(elapsed[rows])
        rows = rows[::-1] if mostly_fall(steps) else rows
        times = elapsed[rows]
        periods = [24 * HOUR] if times.max() <= 24 * HOUR else []
        periods += [12 * HOUR] if times.min() >= HOUR and times.max() < 13 * HOUR else []
        periods += [HOUR] if 0.9 * HOUR < times.max() < HOUR else []
        period = next((period for period in periods if _passes(times, period)), None)
        if period is None:
            continue
        turns = np.diff(times, prepend=times[0]) < 0
        if _starts_anew(grid, column, rows[turns], elapsed, runs):
            return elapsed
        result[rows] += period * np.cumsum(turns)
        place = grid.place(rows[np.argmax(turns)], column)
        grid.notes.append(f"{place}: the clock passes {dials[period]}, and the time counts on.")
    return result


def unwrap(grid: Grid, column: int, counts: Floats) -> Floats:
    """A logger's ticks, counting on where its 16 or 32 bits run over."""
    turns = np.diff(counts, prepend=counts[0]) < 0
    for period in (2**16, 2**32):
        # Stacked runs fall back to their first time, and a counter that runs over does not.
        if (
            are_whole(counts)
            and counts.max() < period
            and _passes(counts.astype(np.int64), period)
            and (counts[turns] != counts[0]).any()
        ):
            place = grid.place(int(np.argmax(turns)), column)
            grid.notes.append(f"{place}: the count passes {period:,}, and the time counts on.")
            return counts + period * np.cumsum(turns)
    return counts


def _starts_anew(grid: Grid, column: int, turns: Ints, elapsed: Ints, runs: Ints) -> bool:
    """Whether the clock turns back where another table starts, or where a label changes."""
    blocks = np.searchsorted(grid.lines, [block.line for block in grid.blocks])
    if np.isin(turns, blocks).any():
        return True
    labels = find_run_columns(grid, elapsed, runs, [column])
    changes = (np.flatnonzero(grid.columns[c][1:] != grid.columns[c][:-1]) + 1 for c in labels)
    return any(np.array_equal(change, turns) for change in changes)
