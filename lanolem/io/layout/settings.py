"""An instrument's settings, above the table or beside it, and the step that they may give."""

import re
from dataclasses import dataclass

import numpy as np

from lanolem.io.cells.numbers import any_number, is_number
from lanolem.io.grid import Grid
from lanolem.io.layout.rows import HEAD_ROWS, is_value
from lanolem.io.names import is_unit, span_of
from lanolem.io.options import fold, split_unit

_OF = r"(?:(?:sampl|scan|record|logg|acqui|frame|data|time|horiz|x)\w* ?)"
_STEP = re.compile(
    rf"{_OF}*(?:interval|incr(?:ement)?)|{_OF}+(?:period|step|delta)"
    r"|sampl\w* time|delta ?[xt]|[dδ]t"
)
_RATE = re.compile(rf"{_OF}+(?:rate|freq\w*)|fs|fps|rate")
_START = re.compile(r"start|[xt] ?0")
_AMOUNT = re.compile(r"([-+]?[\d.,]*\d(?:e[-+]?\d+)?)\s*(\S*)", re.IGNORECASE)
_PER_SECOND = re.compile(r"([kMG]?)(?i:hz|sps|fps|(?:sa?|samples|1)?/s(?:ec)?)")
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}


@dataclass(frozen=True)
class Step:
    """The time between rows, and the name of the setting that says so."""

    size: float
    start: float
    unit: str
    setting: str


def read_settings(grid: Grid, above: list[list[str]]) -> None:
    """Collect the pairs of a name and a value, and set aside the columns that hold only such."""
    for cells in above:
        written = [cell for cell in cells if cell]
        text = " ".join(written)
        pairs = re.findall(r"([^\W\d][^:=,;]*)[:=]\s*([^:=;\s,]+(?:,\d+)?(?: [^:=;\s,]+)?)", text)
        grid.settings |= dict(pairs)
        if number := next((i for i, cell in enumerate(written) if _AMOUNT.match(cell)), 0):
            unit = [cell for cell in written[number + 1 : number + 2] if not is_value(cell)]
            grid.settings[" ".join(written[:number])] = " ".join([written[number], *unit])
        if (
            cells
            and "unit" in fold(cells[0])
            and not any(grid.units)
            and any(map(is_unit, written[1:]))
        ):
            grid.units = ["", *cells[1:], *grid.units][: len(grid.units)]
    for column, own in enumerate(grid.columns):
        if is_number(grid.units[column]) and not (own != "").any():
            grid.settings[grid.names[column]], grid.units[column] = grid.units[column], ""
            grid.aside[column] = "settings"
        elif column not in grid.aside:
            _read_list(grid, column)


def _read_list(grid: Grid, column: int) -> None:
    """A list beside the table: distinct words, and unnamed values that end where the words do."""
    cells = grid.columns[column]
    labels = [cell for cell in cells[:HEAD_ROWS].tolist() if cell] if not cells[-1] else []
    if len(labels) < 2 or len(set(labels)) < len(labels) or any(map(is_value, labels)):
        return
    last, blank = column, cells == ""
    while last + 1 < len(grid.columns) and not grid.names[last + 1]:
        if (grid.columns[last + 1][blank] != "").any():
            break
        last += 1
    if last > column:
        grid.aside |= dict.fromkeys(range(column, last + 1), "settings")
        for row in np.flatnonzero(~blank[:HEAD_ROWS]):
            values = (grid.columns[other][row] for other in range(column + 1, last + 1))
            grid.settings[cells[row]] = " ".join(values).strip()


def find_step(settings: dict[str, str]) -> Step | None:
    """The step that the settings state, as an interval or as a rate."""
    start, found = 0.0, []
    for name, text in settings.items():
        stem, unit = split_unit(name.strip(" :="))
        stem = fold(stem.replace("_", " "))
        amount = _AMOUNT.fullmatch(" ".join(text.split()[:2]))
        if amount is None:
            if _STEP.fullmatch(stem) and (clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text)):
                seconds = float(np.dot([int(part) for part in clock.groups()], [3600, 60, 1]))
                found.append((seconds, "second", name))
            continue
        value = any_number(amount[1]) or 0.0
        unit = amount[2] or unit
        rate = _PER_SECOND.fullmatch(unit)
        if _START.fullmatch(stem):
            start = value
        elif (_STEP.fullmatch(stem) and not unit) or (
            span_of(unit) and (_STEP.fullmatch(stem) or _RATE.fullmatch(stem))
        ):
            found.append((value, span_of(unit), name))
        elif _RATE.fullmatch(stem) and value and (rate or (not unit and stem != "rate")):
            found.append((1 / (value * _PREFIXES[rate[1] if rate else ""]), "second", name))
    steps = (Step(size, start, unit, name.strip(" :=")) for size, unit, name in found if size > 0)
    return next(steps, None)
