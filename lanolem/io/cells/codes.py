"""Find the numbers that a logger or an archive writes for "no reading"."""

import re

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.common.wording import counted
from lanolem.io.grid import Grid

# Nines such as 99, 999.99 and 7999, another digit thrice, or the end of an integer's range.
_MADE_UP = re.compile(r"\d?99+0?|(\d)\1\1+|3276[78]|6553[56]|214748364[78]|429496729[56]")
_MOST_CODES = 3  # in one column
# How far a value must lie from the others, in spans of those, when its digits give no hint.
_FAR = 3.0
_ABSURD = 1e6


def warn_of_codes(grid: Grid, column: int, values: Floats) -> None:
    """Warn of values that stand apart as codes do. They are numbers too, so the user decides."""
    for code in _find_codes(values):
        rows = np.flatnonzero(values == code)
        shown = repr(code).removesuffix(".0")
        grid.warn(
            f"{grid.place(rows[0], column)}: {shown} lies far from the other values, in "
            f"{counted(len(rows), 'cell')}. If it marks a missing cell, pass --na={shown}."
        )


def _find_codes(values: Floats) -> list[float]:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    ends = sorted({*range(len(levels))[:_MOST_CODES], *range(len(levels))[-_MOST_CODES:]})
    made_up = [end for end in ends if _is_made_up(levels[end])]
    codes = []
    for end in ends:
        level = float(levels[end])
        # Other codes must not hide this one, so they do not count among the other values.
        low, high = (
            next((i for i in side if i != end and i not in made_up), None)
            for side in (range(len(levels)), reversed(range(len(levels))))
        )
        if low is None or high is None:
            continue
        least, most = float(levels[low]), float(levels[high])
        gap, span = max(least - level, level - most), most - least
        if end in made_up:
            apart = gap > span > 0 or level < 0 <= least or abs(level) > 2 * max(most, -least) > 0
        elif high - low < 2 * _MOST_CODES:
            apart = False  # a few levels, as of a switch
        else:
            # A measurement does not hit one remote value again and again, unless it starts there.
            again = bool(counts[end] > 1 and values[0] != level)
            only_negative = level == -1 and least >= 0 and float(np.median(levels)) > _FAR**2
            apart = gap > _ABSURD * span or (again and (gap > _FAR * span or only_negative))
        if apart:
            codes.append(level)
    return codes


def _is_made_up(value: float) -> bool:
    digits = f"{abs(value):.10g}".replace(".", "")
    return bool(abs(value) > 9 and _MADE_UP.fullmatch(digits))
