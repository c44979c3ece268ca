"""An instrument's settings, above the table or beside it, and the step that they may give."""

import re
from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from lanolem.io.cells.numbers import any_number, is_number
from lanolem.io.grid import Column, Grid
from lanolem.io.layout.rows import is_value
from lanolem.io.limits import HEAD_ROWS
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


class Step(NamedTuple):
    """The time between rows, and the name of the setting that says so."""

    size: float
    start: float
    unit: str
    setting: str


def read_settings(grid: Grid, above: Iterable[list[str]]) -> None:
    """Collect the pairs of a name and a value, and set aside the columns that hold only such."""
    for cells in above:
        written = [cell for cell in cells if cell]
        text = " ".join(written)
        pairs = re.findall(r"([^\W\d][^:=,;]*)[:=]\s*([^:=;\s,]+(?:,\d+)?(?: [^:=;\s,]+)?)", text)
        grid.settings |= dict(pairs)
        if number := next((i for i, cell in enumerate(written) if _AMOUNT.match(cell)), 0):
            unit = [cell for cell in written[number + 1 : number + 2] if not is_value(cell)]
            grid.settings[" ".join(written[:number])] = " ".join([written[number], *unit])
        has_units = any(column.unit for column in grid.columns)
        if not has_units and "unit" in fold("".join(cells[:1])) and any(map(is_unit, written[1:])):
            for column, stated in zip(grid.columns[1:], cells[1:], strict=False):
                column.unit = stated
    for position, column in enumerate(grid.columns):
        if is_number(column.unit) and column.blank.all():
            grid.settings[column.name], column.unit, column.aside = column.unit, "", "settings"
        elif not column.aside and not column.cells[-1]:
            _read_list(grid, column, grid.columns[position + 1 :])


def _read_list(grid: Grid, column: Column, after: list[Column]) -> None:
    """A list beside the table: distinct words, and unnamed values that end where the words do."""
    rows = np.flatnonzero(~column.blank[:HEAD_ROWS])
    labels = column.cells[rows].tolist()
    if len(labels) < 2 or len(set(labels)) < len(labels) or any(map(is_value, labels)):
        return
    if values := list(takewhile(lambda c: not c.name and c.blank[column.blank].all(), after)):
        for part in (column, *values):
            part.aside = "settings"
        for row, label in zip(rows, labels, strict=True):
            grid.settings[label] = " ".join(part.cells[row] for part in values).strip()


def find_step(settings: dict[str, str]) -> Step | None:
    """The step that the settings state, as an interval or as a rate."""
    start, found = 0.0, []
    for name, text in settings.items():
        stem, unit = split_unit(name := name.strip(" :="))
        stem = fold(stem.replace("_", " "))
        if amount := _AMOUNT.fullmatch(" ".join(text.split()[:2])):
            value = any_number(amount[1]) or 0.0
            start = value if _START.fullmatch(stem) else start
            found.append((*_step_of(stem, value, amount[2] or unit), name))
        elif _STEP.fullmatch(stem) and re.fullmatch(r"\d+:\d\d:\d\d", text):
            found.append((float(np.polyval(list(map(int, text.split(":"))), 60)), "second", name))
    return next((Step(size, start, unit, name) for size, unit, name in found if size > 0), None)


def _step_of(stem: str, value: float, unit: str) -> tuple[float, str]:
    """The step and its unit that one setting gives; 0 if it is about something else."""
    is_step, is_rate = _STEP.fullmatch(stem), _RATE.fullmatch(stem)
    if (is_step and not unit) or (span_of(unit) and (is_step or is_rate)):
        return value, span_of(unit)
    hertz = _PER_SECOND.fullmatch(unit)
    if is_rate and value and (hertz or (not unit and stem != "rate")):
        return 1 / (value * _PREFIXES[hertz[1] if hertz else ""]), "second"
    return 0.0, ""
