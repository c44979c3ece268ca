"""Columns that hold the standard deviations of other columns."""

import re

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.common.wording import counted, listed
from lanolem.errors import InputError
from lanolem.io.cells.numbers import NumberReader
from lanolem.io.grid import Grid
from lanolem.io.options import AUTO, ReadOptions, find_name, find_names, fold, split_unit

_WORD, _GAP = "(?:sd|std|stdev|se|sem)", "[ _.]"
_NAME = re.compile(rf"(.+?){_GAP}{_WORD}|{_WORD}{_GAP}(.+)")


def stated_pairs(grid: Grid, options: ReadOptions) -> list[tuple[int | None, int]]:
    """Each column that --std names, after the column that it is for, if it says so."""
    if options.std in (None, AUTO):
        return []
    assert options.std is not None
    if "=" not in options.std or options.std in grid.names:
        return [(None, column) for column in find_names(options.std, grid.names, "--std")]
    pairs = [piece.split("=") for piece in options.std.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--std takes pairs such as x=dx,y=dy, and not {options.std!r}.")
    found = [[find_name(name.strip(), grid.names, "--std") for name in pair] for pair in pairs]
    return [(owner, column) for owner, column in found]


def paired(grid: Grid, pairs: list[tuple[int | None, int]], values: list[int]) -> dict[int, int]:
    """The column of standard deviations of each modelled column that --std gives one."""
    if pairs[0][0] is None and len(pairs) != len(values):
        raise InputError(
            f"--std names {counted(len(pairs), 'column')} for the {len(values)} that are modelled "
            f"({listed([grid.names[c] for c in values])}). Say which is for which, as in "
            f"--std '{grid.names[values[0]]}={grid.names[pairs[0][1]]}'."
        )
    found: dict[int, int] = {}
    for place, (owner, column) in enumerate(pairs):
        owner = values[place] if owner is None else owner
        if owner not in values or owner in found:
            fault = "is named twice" if owner in found else "is not a modelled column"
            raise InputError(f"--std: {grid.names[owner]!r} {fault}.")
        found[owner] = column
    return found


def pairs_by_name(reader: NumberReader, values: list[int], free: list[int]) -> dict[int, int]:
    """Those of the `free` columns that are named as x_sd is, by the modelled column x."""
    stems = [fold(split_unit(name)[0]) for name in reader.grid.names]
    owners, found = {stems[column]: column for column in values}, dict[int, int]()
    for column in free:
        match = _NAME.fullmatch(stems[column])
        owner = owners.get(match[1] or match[2]) if match else None
        if owner is None or owner in found or not reader.holds_numbers(column):
            continue
        cells = reader.read(column)
        # What `impute` writes is the error of the filled cells, and not that of a measurement.
        if f"{stems[owner]}_filled" not in stems and (cells > 0).any() and not (cells < 0).any():
            found[owner] = column
    return found


def read_deviations(reader: NumberReader, column: int) -> Floats:
    """The column's numbers, with NaN where none is known."""
    grid, cells = reader.grid, reader.read(column)
    for row in np.flatnonzero(cells < 0)[:1]:
        raise InputError(f"{grid.place(row, column)}: a standard deviation cannot be negative.")
    if not (cells > 0).any():
        raise InputError(f"--std: the column {grid.names[column]!r} has no number above 0.")
    if zeros := int((cells == 0).sum()):
        grid.notes.append(
            f"{grid.names[column]!r} is 0 in {counted(zeros, 'cell')}. No measurement is exact, so "
            "the column's typical standard deviation is used there."
        )
    return np.where(cells > 0, cells, np.nan)
