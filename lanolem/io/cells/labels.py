"""Times that carry a label, such as "Day 7", "T24", "30 min" or "1h30min"."""

import re

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.io.grid import Grid, distinct_cells
from lanolem.io.names import SECONDS_IN, span_of

_NUMBER = r"\d+(?:[.,]\d+)?"
_LABELLED = re.compile(rf"([^\W\d_]*)[\s_=.:]*([-+]?{_NUMBER})\s*([^\W\d_]*)\.?")
_AMOUNT = re.compile(rf"({_NUMBER})\s*([^\W\d_]+)\s*")


def _span(word: str) -> str:
    return "minute" if word == "m" else span_of(word)


def split_label(cell: str) -> tuple[float, str] | None:
    """The number in a cell, and the word beside it in lower case. A unit after it counts most."""
    if (match := _LABELLED.fullmatch(cell)) and (match[1] or match[3]):
        return float(match[2].replace(",", ".")), (match[3] or match[1]).lower()
    amounts = _AMOUNT.findall(cell)
    spans = [_span(word) for _, word in amounts]
    if len(amounts) < 2 or not all(spans) or _AMOUNT.sub("", cell):
        return None
    numbers = [float(number.replace(",", ".")) for number, _ in amounts]
    return np.dot(numbers, [SECONDS_IN[span] for span in spans]) / SECONDS_IN[spans[-1]], spans[-1]


def read_labels(grid: Grid, column: int) -> tuple[Floats, str]:
    """A column's times and their unit, which is the smallest of several and empty if unknown."""
    codes, cells = distinct_cells(grid.columns[column])
    labels = [(0.0, "") if cell == "0" else split_label(cell) for cell in cells]
    words = [label[1] for label in labels if label and label[1]]
    spans = {word: _span(word) for word in words}
    usual = max(spans, key=words[:100].count)
    for code, label in enumerate(labels):
        if label is None or not (label[1] in (usual, "") or (spans[label[1]] and spans[usual])):
            problem = "is not a time like those around it. Write it as they are written."
            raise grid.error(int(np.argmax(codes == code)), column, problem)
    unit = min(spans.values(), key=lambda span: SECONDS_IN.get(span, 1))
    times = [
        number * (SECONDS_IN[spans[word]] / SECONDS_IN[unit] if unit and word else 1)
        for number, word in filter(None, labels)
    ]
    return np.array(times)[codes], unit
