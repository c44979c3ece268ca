"""The data rows of a table: what they look like, and how they become columns."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lanolem.errors import InputError
from lanolem.io.dates import is_clock, is_date
from lanolem.io.grid import TEXT, Cells, Grid
from lanolem.io.numbers import is_missing, is_number
from lanolem.io.options import counted, fold

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

_CHUNK_CELLS = 200_000  # cells held as Python strings at one time
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|summe|gesamt|somme|mean|average|avg|median|min|max|std|stdev|sd"
    r"|count|итого|合计|合計):?"
)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell)


@dataclass(frozen=True)
class Shape:
    """What a data row looks like: how many cells it has, and which of them hold values."""

    width: int
    value_columns: list[int]

    def count(self, cells: list[str]) -> tuple[int, int]:
        """How many of the value columns hold a value in this row, and how many a word."""
        filled = [
            cells[i] for i in self.value_columns if i < len(cells) and not is_missing(cells[i])
        ]
        values = sum(map(is_value, filled))
        return values, len(filled) - values

    def fits(self, cells: list[str]) -> bool:
        values, words = self.count(cells)
        return values > 0 and words == 0 and len(cells) >= self.width


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def find_shape(filled: list[Row]) -> Shape:
    with_values = [cells for _, cells in filled if any(map(is_value, cells))]
    if not with_values:
        raise InputError(
            "it has no rows of numbers. If its cells are parted in an unusual way, "
            "pass --separator."
        )
    # The later rows, since titles and notes with numbers in them come first.
    body = with_values[-min(30, max(6, len(with_values) // 2)) :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    value_columns = []
    for column in range(width):
        cells = [row[column] for row in body if column < len(row) and not is_missing(row[column])]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            value_columns.append(column)
    return Shape(width, value_columns)


def fill_columns(
    grid: Grid, body: Iterable[Row], shape: Shape, width: int, header: Row | None
) -> None:
    """Store the data rows as columns, without what stands below the table."""
    chunks, lines = [], []
    ragged: dict[int, list[str]] = {}
    flat: list[str] = []
    for line, cells in body:
        if len(cells) != width:
            if len(trimmed(cells)) > width or (len(cells) < shape.width and any(cells)):
                ragged[line] = cells
            elif not cells and width > 1:
                continue
            cells = (cells + [""] * width)[:width]
        flat += cells
        lines.append(line)
        if len(flat) >= _CHUNK_CELLS:
            chunks.append(_packed(flat, width))
            flat.clear()
    chunks.append(_packed(flat, width))
    grid.columns = [np.concatenate([chunk[:, i] for chunk in chunks]) for i in range(width)]
    grid.lines = np.array(lines, np.int64)
    _drop_footer(grid, shape)
    _check_ragged(grid, ragged, header)


def _packed(flat: list[str], width: int) -> Cells:
    return np.array(list(map(str.strip, flat)), TEXT).reshape(-1, width)


def _drop_footer(grid: Grid, shape: Shape) -> None:
    end, dropped = len(grid.lines), []
    while end > 1:
        cells = [str(column[end - 1]) for column in grid.columns]
        written = [cell for cell in cells if cell]
        if written and not _is_footer(grid, end - 1, cells, shape):
            break
        if written:
            place = f"{grid.line_word} {grid.lines[end - 1]}"
            dropped.append(f"Skipped {place}, below the table: {written[0][:40]!r}.")
        end -= 1
    grid.notes += dropped[::-1][:3]
    grid.columns = [column[:end] for column in grid.columns]
    grid.lines = grid.lines[:end]


def _is_footer(grid: Grid, row: int, cells: list[str], shape: Shape) -> bool:
    """Whether a last row is a total or a remark. One with a word for each number is a fault."""
    values, words = shape.count(cells)
    first = next(column for column, cell in enumerate(cells) if cell)
    if _SUMMARY.fullmatch(fold(cells[first])):
        return bool(np.sum(grid.columns[first] == cells[first]) == 1)
    set_apart = grid.lines[row] - grid.lines[row - 1] > 1
    return not values and words > 0 and (words < len(shape.value_columns) or set_apart)


def _check_ragged(grid: Grid, ragged: dict[int, list[str]], header: Row | None) -> None:
    """Refuse a row with too many cells, or one that lacks a cell without showing which."""
    width = len(grid.columns)
    usual = [i for i, cells in enumerate(grid.columns) if ragged and np.mean(cells != "") >= 0.5]
    for line, cells in ragged.items():
        if line > grid.lines[-1]:
            return
        written = trimmed(cells)
        only_a_date = len(written) == 1 and is_date(written[0].strip())
        if len(written) > width:
            remedy = "Quote any cell that holds the separator, or set it with --separator."
        elif written and len(cells) <= max(usual, default=0) and not only_a_date:
            remedy = "Write NA for each missing cell, or set the separator with --separator."
        else:
            continue
        raise InputError(
            f"{grid.line_word} {line} has {counted(len(cells), 'cell')}, but the table has "
            f"{counted(width, 'column')}. {remedy}"
        )
