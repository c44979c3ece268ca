"""Warn where a table was read, but a column suggests that it meant something else."""

import re

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.common.wording import counted
from lanolem.data.limits import MIN_ROWS
from lanolem.io.cells.dates import month_number
from lanolem.io.cells.numbers import spread_sample
from lanolem.io.grid import Column
from lanolem.io.names import is_step_name, span_of

_WRAPPED_NUMBER = re.compile(r"([^\w\s]?)[-+]?\d+[.,]\d+(?:[eE][-+]?\d+)?(?![.,]?\d)\s*(.*)")
# Nines such as 99, 999.99 and 7999, another digit thrice, or the end of an integer's range.
_MADE_UP = re.compile(r"\d?99+0?|(\d)\1\1+|3276[78]|6553[56]|214748364[78]|429496729[56]")
_MOST_CODES = 3  # in one column
# How far a value must lie from the others, in spans of those, when its digits give no hint.
_FAR = 3.0
_ABSURD = 1e6


def raise_doubts(used: list[Column], left_as_text: list[Column], by_row: bool) -> None:
    """`by_row` says that the table has no time, so that each row is one step."""
    for column in used:
        _doubt_codes(column)
    for column in left_as_text:
        if len(sample := spread_sample(column.cells)) >= MIN_ROWS:
            _doubt_text(column, sample, by_row)
    if by_row and len(used) > max(len(used[0].cells), 2 * MIN_ROWS):
        text = "It has no time, and more columns than rows. If each row is a variable"
        used[0].warn("transposed", f"{text}, transpose it.")
    for column in used if by_row else ():
        first, rest = column.values[0], column.values[1:]
        if first > 0 and len(column.cells) >= MIN_ROWS and np.isnan(rest).all():
            column.note("step-column", f"one value only. If it is the step, pass --dt {first:g}.")
        elif is_step_name(column.name):
            text = f"If {column.name!r} is the time between rows, add its running sum as the time."
            column.warn("step-column", text)


def _doubt_text(column: Column, sample: list[str], by_row: bool) -> None:
    """Warn of text that holds measurements, as 3.1 ± 0.2 does, or a time in an unknown spelling."""
    found = [match for cell in sample if (match := _WRAPPED_NUMBER.fullmatch(cell))]
    if 2 * len(found) > len(sample) and len(set(sample)) >= MIN_ROWS:
        (before, after), *others = {match.groups() for match in found}
        remedy = "remove the rest" if before or others else f"pass --flag {after!r}"
        cause = f"{column.name!r} was left out, since more than a number stands in cells such as"
        if not span_of(after):
            column.warn("numbers-in-text", f"{cause} {found[0][0][:40]!r}. To model it, {remedy}.")
    # A time has two parts: numbers, or a number and a month.
    split = (re.findall(r"\d+|[^\W\d_]+", cell) for cell in sample)
    parts = (sum(map(str.isdecimal, words)) + any(map(month_number, words)) for words in split)
    if by_row and not found and len(set(sample)) == len(sample) and min(parts) > 1:
        column.warn(
            "time-in-text",
            f"Each row was taken as one step, but {column.name!r} holds such as "
            f"{sample[-1][:40]!r}. If that is the time, pass --time {column.name!r} with its "
            "--date-format, or write it as one number.",
        )


def _doubt_codes(column: Column) -> None:
    """Warn of values that stand apart as codes do. They are numbers too, so the user decides."""
    values = column.values
    levels = np.unique(values[~np.isnan(values)])
    ends = np.union1d(levels[:_MOST_CODES], levels[-_MOST_CODES:]).tolist()
    # One code must not hide another, so none counts among the other values.
    ordinary = levels[~np.isin(levels, list(filter(_is_made_up, ends)))]
    for code in ends:
        if _stands_apart(code, ordinary[ordinary != code], values):
            rows, shown = np.flatnonzero(values == code), repr(code).removesuffix(".0")
            fact = f"{column.place(rows[0])}: {shown} lies far from the other values"
            text = f"{fact}, in {counted(len(rows), 'cell')}. If it marks a missing cell, pass"
            line = int(column.grid.lines[rows[0]])
            column.warn("missing-code", f"{text} --na={shown}.", line=line, value=code)


def _stands_apart(code: float, others: Floats, values: Floats) -> bool:
    """Whether one of the values lies as far from the sorted other levels as a code would."""
    if not others.size:
        return False
    least, most = others[0], others[-1]
    gap, span = max(least - code, code - most), most - least
    if _is_made_up(code):
        return bool(gap > span > 0 or code < 0 <= least or abs(code) > 2 * max(most, -least) > 0)
    if gap < 0 or len(others) <= 2 * _MOST_CODES:  # a few levels, as of a switch
        return False
    # A measurement does not hit one remote value again and again, unless it starts there.
    again = np.sum(values == code) > 1 and values[0] != code
    only_negative = code == -1 and least >= 0 and np.median(others) > _FAR**2
    return bool(gap > _ABSURD * span or (again and (gap > _FAR * span or only_negative)))


def _is_made_up(value: float) -> bool:
    digits = f"{abs(value):.10g}".replace(".", "")
    return bool(abs(value) > 9 and _MADE_UP.fullmatch(digits))
