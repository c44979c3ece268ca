"""Cut a file's rows into its tables, and join those that repeat one header."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import dropwhile

import numpy as np

from lanolem.common.wording import joined, listed
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.grid import Grid
from lanolem.io.layout.across import read_across
from lanolem.io.layout.header import read_upright
from lanolem.io.layout.rows import Row, Rows, heads_table, is_value, trimmed
from lanolem.io.limits import HEAD_ROWS, check_size
from lanolem.io.names import hints_at_time


def read_tables(empty: Grid, source: Iterable[Row], n_rows: int, comments: list[Row]) -> Grid:
    """The file's one table, in a copy of `empty`. `comments` are its early ones, as cells."""
    header = empty.options.header
    rows = Rows(dropwhile(lambda row: row.line < (header or 0), source))
    grids: list[Grid] = []
    while filled := _head(rows):
        if grids and not any(is_value(cell) for _, cells in filled for cell in cells):
            break
        check_size(n_rows, max(len(trimmed(cells)) for _, cells in filled))
        options = replace(empty.options, header=None if grids else header)
        grid = replace(empty, options=options, settings={}, findings=list(empty.findings))
        grid = read_across(grid, filled, rows) or read_upright(grid, filled, rows, comments)
        grids.append(grid)
        comments = []
    if not grids:
        raise InputError("--header is past its end." if header else "the file is empty.")
    grid = _join(_choose(grids, bool(header), empty.line_word))
    if grid.fault:
        raise InputError(grid.fault)
    return grid


def _head(rows: Rows) -> list[Row]:
    """The next table's first rows that are not empty, without what follows the table."""
    taken, filled = list[Row](), list[Row]()
    stretch = 0  # rows that start with a value
    for row in rows:
        taken.append(row)
        line, cells = row.line, [cell.strip() for cell in row.cells]
        if written := list(filter(None, cells)):
            apart = filled and line - filled[-1].line > 1 and cells[0]
            if is_value(written[0]):
                stretch += len(written) > 1
            elif stretch >= MIN_ROWS and (apart or heads_table(cells, rows)):
                break
            filled.append(Row(line, cells))
        if len(taken) >= HEAD_ROWS and filled:
            break
    rows.put_back(taken)
    return filled


def _choose(grids: list[Grid], first: bool, word: str) -> list[Grid]:
    """The tables under the header that is wanted. A short list of details is no rival."""
    kinds: dict[tuple[str, ...], list[Grid]] = {}
    for grid in grids:
        # Two tables with time across the top may well differ in their times alone.
        key = (*trimmed(grid.names), str(grid.header_line) * (grid.column_word == "row"))
        kinds.setdefault(key, []).append(grid)
    rivals = list(kinds.values())
    if first:
        rivals = rivals[:1]
    elif len(rivals) > 1:
        timed = [kind for kind in rivals if any(map(hints_at_time, kind[0].names))]
        longest = max(rivals, key=lambda kind: sum(len(grid.lines) for grid in kind))
        long = [kind for kind in rivals if len(kind[0].lines) >= MIN_ROWS]
        rivals = [kind for kind in rivals if kind is longest or kind in (timed or long)]
    if len(rivals) > 1:
        tables = [f"{word} {kind[0].header_line} ({listed(kind[0].names, 3)})" for kind in rivals]
        raise InputError(
            f"it holds {len(rivals)} tables, which start at {joined(tables)}. Pick one, as with "
            f"--header {max(rivals, key=lambda kind: len(kind[0].lines))[0].header_line}."
        )
    others = [str(kind[0].header_line) for kind in kinds.values() if kind is not rivals[0]]
    if others:
        rivals[0][0].note("skipped-table", f"Skipped another table, at {word} {joined(others)}.")
    return rivals[0]


def _join(grids: list[Grid]) -> Grid:
    first, *others = grids
    if not others:
        return first
    parts = zip(*(grid.columns for grid in grids), strict=False)
    columns = [replace(part[0], cells=np.concatenate([c.cells for c in part])) for part in parts]
    lines = np.concatenate([grid.lines for grid in grids])
    check_size(len(lines), len(columns))
    blocks = {grid.header_line: " ".join(filter(None, grid.above)) for grid in grids}
    fault = next(filter(None, (grid.fault or grid.misfit for grid in others)), first.fault)
    return replace(first, columns=columns, lines=lines, blocks=blocks, fault=fault)
