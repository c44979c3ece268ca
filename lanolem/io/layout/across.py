"""Tables in which time runs across the top, and each row is a variable."""

import re
from itertools import takewhile

import numpy as np

from lanolem.io.cells.dates import is_clock, is_date
from lanolem.io.cells.labels import split_label
from lanolem.io.cells.numbers import is_missing, parse_number
from lanolem.io.grid import TEXT, Grid, check_size
from lanolem.io.layout.header import clean_name
from lanolem.io.layout.rows import Row, Rows, is_value, trimmed
from lanolem.io.names import hints_at_time, span_of
from lanolem.io.options import ReadOptions

# Fewer numbers than this rise by chance, unless their row is named as the time.
_FEWEST_TIMES = 5


def _is_moment(cell: str) -> bool:
    """Whether a cell can be nothing but a time: a date, a clock time, or such as "Day 7"."""
    label = split_label(cell)
    return is_date(cell) or is_clock(cell) or bool(label and len(cell) > 3 and span_of(label[1]))


def _times_start(cells: list[str], below: list[list[str]], options: ReadOptions) -> int | None:
    """The position from which a row holds the times of the rows below it, if it does."""
    tail = list(takewhile(lambda cell: is_value(cell) or _is_moment(cell), reversed(cells)))[::-1]
    start = len(cells) - len(tail)
    named = start > 0 and hints_at_time(cells[start - 1])
    if len(tail) < (3 if named else _FEWEST_TIMES) or len(set(tail)) < len(tail):
        return None
    firsts = [row[0] for row in below]
    if not below or any(map(_is_moment, firsts)) or len(below[0]) <= start + len(tail) // 2:
        return None
    if all(map(_is_moment, tail)):
        return (
            start if start > 0 and not (is_value(firsts[0]) and hints_at_time(cells[0])) else None
        )
    numbers = [parse_number(cell, ".") or parse_number(cell, ",") or 0.0 for cell in tail]
    steps = np.diff(numbers)
    if not (steps > 0).all():
        return None
    if start > 0 and all(cell and not is_value(cell) for cell in firsts):
        labels = [split_label(cell) for cell in firsts]
        timed = (
            all(labels)
            and hints_at_time(cells[0])
            and len({label[1] for label in labels if label}) == 1
        )
        return None if timed and numbers[0] != 0 and steps[0] > 1 else start
    if named or options.time is not None or options.dt is not None:
        return None
    # Numbers in the first column too: times start at 0 or are years, and a header has few cells.
    if start == 0:
        wide = len(tail) > 2 * max(len(below) + 1, _FEWEST_TIMES)
        down = np.diff([parse_number(cell, ".") or 0.0 for cell in [cells[0], *firsts]])
        return 0 if wide and not (len(below) >= _FEWEST_TIMES - 1 and (down > 0).all()) else None
    are_years = all(re.fullmatch(r"(?:19|20)\d\d", cell) for cell in tail) and (steps == 1).all()
    return start if are_years or (numbers[0] == 0 and (steps != 1).any()) else None


def read_across(grid: Grid, filled: list[Row], rows: Rows, options: ReadOptions) -> bool:
    """Fill `grid` with the next table if its time runs across; else leave it and the rows alone."""
    written = [trimmed(cells) for _, cells in filled]
    wide = max(map(len, written[len(written) // 2 :]))
    top = next(
        (i for i, cells in enumerate(written) if 2 * len(cells) > wide and len(cells) > 3), None
    )
    if top is None or (options.header == 0 and not is_value(written[top][0])):
        return False
    # Details of the export can be as wide as the table, but a row of names rules this shape out.
    named = (i for i, cells in enumerate(written) if i > top and hints_at_time(cells[0]))
    for index in (top, *named):
        below = [cells for cells in written[index + 1 :] if 2 * len(cells) > len(written[index])]
        if (start := _times_start(written[index], below, options)) is not None:
            break
    else:
        return False
    first_line, width = filled[index][0], len(written[index])
    table = [next(row for row in rows if row[0] >= first_line)[1]]
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        if len(table) > 1 and (
            (cells[:start] == table[0][:start] and start)
            or (not any(cells[start + 1 :]) and not any(cells[:start]))
        ):
            rows.put_back([(line, cells)])
            break
        if any(not is_missing(cell) for cell in cells[start:]):
            table.append(cells)
            check_size(width, len(table))
    block = np.array(
        [([cell.strip() for cell in cells] + [""] * width)[:width] for cells in table], TEXT
    )
    grid.names = _row_names(block[:, :start].tolist(), counts=not start)
    grid.columns, grid.units = list(block[:, start:]), [""] * len(table)
    grid.lines = np.arange(start + 1, width + 1)
    grid.has_header, grid.header_line = True, first_line
    grid.above = written[:index]
    grid.notes.append(
        f"The times run across {grid.line_word} {first_line}, so each {grid.line_word} below it "
        "was read as a column."
    )
    grid.line_word, grid.column_word = "column", "row"
    return True


def _row_names(labels: list[list[str]], counts: bool) -> list[str]:
    """The first label that tells the rows apart, or else all of them. The first row is the time."""
    if counts:
        return ["time"] + [""] * (len(labels) - 1)
    columns = list(zip(*labels[1:], strict=True))
    telling = next((c for c in columns if len(set(c)) == len(c) and all(c)), None)
    names = telling or [" ".join(filter(None, row)) for row in labels[1:]]
    corner = labels[0][-1]
    if all(map(is_value, names)):
        names = [f"{corner} {name}".strip() for name in names]
    elif any(map(hints_at_time, names[:2])):
        return [clean_name(name) for name in (corner, *names)]
    return [clean_name(name) for name in (corner if hints_at_time(corner) else "time", *names)]
