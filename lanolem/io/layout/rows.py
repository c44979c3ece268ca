"""The data rows of a table: what they look like, and how they become columns."""

import re
from collections import Counter, deque
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse, islice, zip_longest
from typing import NamedTuple

import numpy as np

from lanolem.common.wording import counted
from lanolem.errors import InputError
from lanolem.io.cells.arrays import TEXT
from lanolem.io.cells.dates import is_clock, is_date
from lanolem.io.cells.numbers import is_missing, is_number
from lanolem.io.grid import Column, Grid
from lanolem.io.limits import HEAD_ROWS, check_size
from lanolem.io.options import fold

_LOOK_AHEAD = 4  # the data starts within this many rows of its header
_NUMBER_STARTS = frozenset(["", *"0123456789-+."])
_CHUNK_CELLS = 200_000  # cells held as Python strings at one time
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|summe|gesamt|somme|mean|average|avg|median|min|max|std|stdev|sd"
    r"|count|итого|合计|合計):?"
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell)


def is_summary(label: str) -> bool:
    return _SUMMARY.fullmatch(fold(label)) is not None


class Rows(Iterator[Row]):
    """A file's rows, read once from the top. Those that were read too soon can be put back."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._source = iter(rows)
        self._back: deque[Row] = deque()

    def __next__(self) -> Row:
        return self._back.popleft() if self._back else next(self._source)

    def put_back(self, rows: list[Row]) -> None:
        self._back.extendleft(reversed(rows))

    def peek(self, count: int) -> list[Row]:
        rows = list(islice(self, count))
        self.put_back(rows)
        return rows


@dataclass(frozen=True)
class Shape:
    """What a data row looks like: how many cells it has, and which of them hold values."""

    width: int
    value_columns: list[int]
    first: int  # of those columns
    labelled: bool  # whether words come before the first value

    def leads(self, cells: list[str]) -> bool:
        """Whether the rows have no labels, and this one starts with a value as they do."""
        labelled = self.labelled or any(cells[: self.first])
        return len(cells) > self.first and is_value(cells[self.first].strip()) and not labelled

    def count(self, cells: list[str]) -> tuple[int, int]:
        """How many of the value columns hold a value in this row, and how many a word."""
        filled = [c for i in self.value_columns for c in cells[i : i + 1] if not is_missing(c)]
        values = sum(map(is_value, filled))
        return values, len(filled) - values


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def find_shape(filled: list[Row]) -> Shape:
    with_values = [cells for _, cells in filled if any(map(is_value, cells))]
    if not with_values:
        raise InputError(
            "it has no rows of numbers. If its cells are parted in an unusual way, pass "
            "--separator; if each number has a unit after it, remove those."
        )
    # The later rows, since titles and notes with numbers in them come first.
    body = with_values[-min(30, max(6, len(with_values) // 2)) :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    columns = zip_longest(*body, fillvalue="")
    votes = [list(map(is_value, filterfalse(is_missing, cells))) for cells in columns][:width]
    value_columns = [column for column, vote in enumerate(votes) if 2 * sum(vote) >= len(vote) > 0]
    first = min(value_columns, default=0)
    labelled = 2 * sum(any(cells[:first]) for cells in body) > len(body)
    return Shape(width, value_columns, first, labelled)


def heads_table(cells: list[str], rows: Rows, labelled: bool = False) -> bool:
    """Whether a row is nothing but names, for the row of values that soon follows it."""
    names = [cell.strip() for cell in cells if not is_missing(cell)]
    if len(set(names)) < 2 or any(map(is_value, names)):
        return False
    for _, row in rows.peek(_LOOK_AHEAD):
        written = [cell.strip() for cell in row if cell.strip()]
        if values := sum(map(is_value, written)):
            unnamed = not cells[0].strip()
            return 2 <= values <= len(names) + unnamed and (labelled or is_value(written[0]))
    return False


def read_rows(grid: Grid, rows: Rows, shape: Shape, header: Row | None) -> Grid:
    """The data rows as columns, up to the next table and without what stands below them."""
    names = trimmed(header.cells) if header else None
    width = max(shape.width, len(names or ()))
    chunks, flat, lines, ragged = [], list[str](), [], {}
    for line, cells in _until_next_table(rows, shape, names):
        if len(cells) != width:
            if len(trimmed(cells)) > width or (len(cells) < shape.width and any(cells)):
                ragged[line] = cells
            elif not cells and width > 1:
                continue
            cells = (cells + [""] * width)[:width]
        flat += map(str.strip, cells)
        lines.append(line)
        if len(flat) >= _CHUNK_CELLS:
            chunks.append(np.array(flat, TEXT))
            flat.clear()
    chunks.append(np.array(flat, TEXT))
    columns = [
        Column("", np.concatenate([part[i::width] for part in chunks])) for i in range(width)
    ]
    grid = replace(grid, columns=columns, lines=np.array(lines))
    grid = _without_footer(grid, rows, shape, ragged)
    check_size(len(grid.lines), width)
    grid.fault = _ragged_row(grid, ragged) if ragged else None
    return grid


def _until_next_table(rows: Rows, shape: Shape, names: list[str] | None) -> Iterator[Row]:
    yield next(rows)
    for row in rows:
        cells, first = row.cells, shape.first
        if len(cells) > first and cells[first][:1] not in _NUMBER_STARTS:
            wordy = not is_value(cells[first].strip())
            again = trimmed([cell.strip() for cell in cells]) == names
            if again or (wordy and heads_table(cells, rows, shape.labelled)):
                return rows.put_back([row])
        yield row


def _without_footer(grid: Grid, rows: Rows, shape: Shape, ragged: dict[int, list[str]]) -> Grid:
    """What stands below the data is skipped, or belongs to the table that follows."""
    end = _end(grid, shape, followed := bool(rows.peek(1)), ragged)
    lines = enumerate(grid.lines[end:].tolist(), end)
    below = [Row(line, ragged.get(line) or _cells(grid, row)) for row, line in lines]
    rows.put_back(below if followed else [])
    if skipped := {line: cells for line, cells in below if any(cells) and not followed}:
        text = next(filter(None, skipped[min(skipped)]))[:40]
        more = f" and {len(skipped) - 1} more" * (len(skipped) > 1)
        text = f"Skipped {grid.line_word} {min(skipped)}{more}, below the table: {text!r}."
        grid.note("skipped-below", text, lines=list(skipped))
    return grid.take(slice(end))


def _cells(grid: Grid, row: int) -> list[str]:
    return [str(column.cells[row]) for column in grid.columns]


def _end(grid: Grid, shape: Shape, followed: bool, ragged: Container[int]) -> int:
    """The number of rows without the remarks, totals and details that stand below the data."""
    end, lines = len(grid.lines), grid.lines
    # Rows that do not start as the data does are no data, once an empty line sets them apart.
    for row in range(end - 1, max(0, end - HEAD_ROWS), -1) if not shape.labelled else ():
        cells = _cells(grid, row)
        if shape.leads(cells):
            break
        apart = lines[row] - lines[row - 1] > 1 or not any(_cells(grid, row - 1))
        if (followed or apart) and not is_missing(cells[0]) and not is_value(cells[0]):
            end = row
    while end > 1 and _is_footer(grid, end - 1, shape, ragged):
        end -= 1
    return end


def _is_footer(grid: Grid, row: int, shape: Shape, ragged: Container[int]) -> bool:
    """Whether a last row is empty, a total or a remark. A word for each number is a fault."""
    if not any(cells := _cells(grid, row)):
        return True
    values, words = shape.count(cells)
    first = next(column for column, cell in enumerate(cells) if cell)
    if is_summary(cells[first]):
        return bool(np.sum(grid.columns[first].cells == cells[first]) == 1)
    if trimmed(cells) in (["0:00:00"], ["00:00:00"]):  # a reading that was planned but not taken
        return True
    set_apart = grid.lines[row] - grid.lines[row - 1] > 1 or grid.lines[row] in ragged
    return not values and words > 0 and (words < len(shape.value_columns) or set_apart)


def _ragged_row(grid: Grid, ragged: dict[int, list[str]]) -> str | None:
    """The fault of a row with too many cells, or of one that lacks a cell without showing which."""
    width = len(grid.columns)
    usual = [i for i, column in enumerate(grid.columns) if column.blank.mean() <= 0.5]
    for line, cells in ragged.items():
        if line > grid.lines[-1]:
            break
        written = trimmed(cells)
        only_a_date = len(written) == 1 and is_date(written[0].strip())
        wordy = len(written) <= 2 and not is_value("".join(written[:1]).strip())
        if wordy and is_value(grid.columns[0].cells[0]):
            remedy = "If it is a title or a remark, remove it."
        elif len(written) > width:
            remedy = "Quote any cell that holds the separator, or remove the extra cells."
        elif written and len(cells) <= max(usual, default=0) and not only_a_date:
            remedy = "Write NA for each missing cell, or remove the row."
        else:
            continue
        has = f"has {counted(len(cells), 'cell')}, but the table has {counted(width, 'column')}"
        return f"{grid.line_word} {line} {has}. {remedy}"
    return None
