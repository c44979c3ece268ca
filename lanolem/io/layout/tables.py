"""Cut a file's rows into its tables, and join those that repeat one header."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lanolem.common.wording import joined, listed
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.grid import Block, Grid, check_size
from lanolem.io.layout.across import read_across
from lanolem.io.layout.header import read_upright
from lanolem.io.layout.rows import HEAD_ROWS, LOOK_AHEAD, Row, Rows, heads_table, is_value, trimmed
from lanolem.io.names import hints_at_time
from lanolem.io.options import ReadOptions


def read_tables(
    source: Iterable[Row],
    options: ReadOptions,
    *,
    n_rows: int,
    separator: str = "",
    line_word: str = "line",
    comments: Sequence[Row] = (),
) -> Grid:
    """The file's one table. `comments` are its early comment lines, split into cells."""
    rows = (
        Rows(row for row in source if row[0] >= options.header) if options.header else Rows(source)
    )
    grids: list[Grid] = []
    while filled := _head(rows):
        if grids and not any(is_value(cell) for _, cells in filled for cell in cells):
            break
        check_size(n_rows, max(len(trimmed(cells)) for _, cells in filled))
        grid = Grid([], [], np.empty(0, np.int64), [], separator=separator, line_word=line_word)
        own = replace(options, header=None) if grids else options
        if not read_across(grid, filled, rows, own):
            read_upright(grid, filled, rows, own, () if grids else comments)
        grids.append(grid)
    if not grids:
        raise InputError("--header is past its end." if options.header else "the file is empty.")
    grid = _join(_choose(grids, options, line_word))
    if grid.fault:
        raise InputError(grid.fault)
    return grid


def _head(rows: Rows) -> list[Row]:
    """The next table's first rows that are not empty, without what follows the table."""
    taken: list[Row] = []
    filled: list[Row] = []
    stretch = 0  # rows that start with a value
    for line, cells in rows:
        taken.append((line, cells))
        if any(cells := [cell.strip() for cell in cells]):
            written = [cell for cell in cells if cell]
            if is_value(written[0]):
                stretch += len(written) > 1
            elif stretch >= MIN_ROWS and (
                (line - filled[-1][0] > 1 and cells[0]) or heads_table(cells, rows.peek(LOOK_AHEAD))
            ):
                break
            filled.append((line, cells))
        if len(taken) >= HEAD_ROWS and filled:
            break
    rows.put_back(taken)
    return filled


def _choose(grids: list[Grid], options: ReadOptions, word: str) -> list[Grid]:
    """The tables under the header that is wanted. A short list of details is no rival."""
    kinds: dict[tuple[str, ...], list[Grid]] = {}
    for grid in grids:
        # Two tables with time across the top may well differ in their times alone.
        key = (*trimmed(grid.names), str(grid.header_line) * (grid.column_word == "row"))
        kinds.setdefault(key, []).append(grid)
    rivals = list(kinds.values())
    if options.header:
        rivals = rivals[:1]
    elif len(rivals) > 1:
        timed = [kind for kind in rivals if any(map(hints_at_time, kind[0].names))]
        longest = max(rivals, key=lambda kind: sum(len(grid.lines) for grid in kind))
        rivals = [
            kind
            for kind in rivals
            if kind is longest or kind in timed or (not timed and len(kind[0].lines) >= MIN_ROWS)
        ]
    if len(rivals) > 1:
        tables = [f"{word} {kind[0].header_line} ({listed(kind[0].names, 3)})" for kind in rivals]
        raise InputError(
            f"it holds {len(rivals)} tables, which start at {joined(tables)}. Pick one, as with "
            f"--header {max(rivals, key=lambda kind: len(kind[0].lines))[0].header_line}."
        )
    others = [str(kind[0].header_line) for kind in kinds.values() if kind is not rivals[0]]
    if others:
        rivals[0][0].notes.append(f"Skipped another table, at {word} {joined(others)}.")
    return rivals[0]


def _join(grids: list[Grid]) -> Grid:
    first = grids[0]
    if len(grids) > 1:
        first.blocks = [
            Block(grid.header_line, " ".join(filter(None, grid.above[-1])) if grid.above else "")
            for grid in grids
        ]
        first.fault = next(
            filter(None, (grid.fault or grid.misfit for grid in grids[1:])), first.fault
        )
        first.columns = [
            np.concatenate(part) for part in zip(*(g.columns for g in grids), strict=False)
        ]
        first.lines = np.concatenate([grid.lines for grid in grids])
        check_size(len(first.lines), len(first.columns))
    return first
