"""Columns that hold the standard deviations of other columns."""

from itertools import pairwise

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.common.wording import counted, listed
from lanolem.errors import InputError
from lanolem.io.grid import Column, Grid, names_of
from lanolem.io.names import statistic_of
from lanolem.io.options import AUTO
from lanolem.io.times.timeline import are_whole

Deviations = dict[Column, list[Column]]
"""For a modelled column, that of its errors; after it that of the repeats, if it holds means."""


def find_deviations(grid: Grid, values: list[Column], free: list[Column]) -> Deviations:
    """The errors that --std names, or else those of the `free` columns that their names show."""
    if grid.options.std not in (None, AUTO):
        return _stated(grid, str(grid.options.std), values)
    found = _by_name(grid, values, free)
    if grid.options.std is None and found:
        names = names_of(columns[0] for columns in found.values())
        text = f"To use {listed(names)} as errors, and not as states, pass them to fit as std=."
        grid.note("error-columns", text, columns=names)
    return found if grid.options.std else {}


def _stated(grid: Grid, std: str, values: list[Column]) -> Deviations:
    if "=" in std and std not in grid.names:
        pairs = [grid.pick(piece.split("="), "--std") for piece in std.split(",")]
        if any(len(pair) != 2 for pair in pairs):
            raise InputError(f"--std takes pairs such as x=dx,y=dy, and not {std!r}.")
        owners, errors = ([pair[side] for pair in pairs] for side in (0, 1))
    else:
        errors = grid.pick(std, "--std")
        owners = [column for column in values if column not in errors]
    if not owners:
        raise InputError("--std leaves no column to model.")
    if len(errors) != len(owners):
        raise InputError(
            f"--std names {counted(len(errors), 'column')} for the {len(owners)} that are modelled "
            f"({listed(names_of(owners))}). Say which is for which, as in "
            f"--std '{owners[0].name}={errors[0].name}'."
        )
    for owner in owners:
        if owner not in values or owner in errors or owners.count(owner) > 1:
            fault = "is named twice" if owner in values else "is not a modelled column"
            raise InputError(f"--std: {owner.name!r} {fault}.")
    return {owner: [error] for owner, error in zip(owners, errors, strict=True)}


def _by_name(grid: Grid, values: list[Column], free: list[Column]) -> Deviations:
    """Columns such as x_sd for x or for x_mean. One named SD alone is for the column before it."""
    owners = _stating("mean", values) | _stating("", values)
    counts, found = _stating("count", free), Deviations()
    # What `impute` writes is the error of the filled cells, and not that of a measurement.
    filled = {column.stem.removesuffix("_filled") for column in free if "_filled" in column.stem}
    for before, column in pairwise(grid.columns[:1] + grid.columns):
        kind, subject = statistic_of(column.name)
        beside = not subject or (subject.isdecimal() and statistic_of(before.name)[0] == "mean")
        owner = before if beside else owners.get(subject, column)
        named = kind in ("sd", "se") and column in free and owner in values and owner is not column
        if named and owner.stem not in filled and _is_positive(column):
            count = counts.get(subject) if kind == "sd" else None
            whole = count and _is_positive(count) and are_whole(np.nan_to_num(count.values))
            found.setdefault(owner, [column, count] if count and whole else [column])
    return found


def _stating(kind: str, columns: list[Column]) -> dict[str, Column]:
    """The columns whose names state this statistic, by what it is of."""
    return {parts[1]: c for c in columns if (parts := statistic_of(c.name))[0] == kind}


def _is_positive(column: Column) -> bool:
    return column.holds_numbers and any(column.values > 0) and not any(column.values < 0)


def read_deviations(column: Column, count: Column | None = None) -> Floats:
    """The column's numbers, with NaN where none is known. A mean of `count` has a smaller error."""
    cells = column.values
    for row in np.flatnonzero(cells < 0)[:1]:
        raise InputError(f"{column.place(row)}: a standard deviation cannot be negative.")
    if not (cells > 0).any():
        raise InputError(f"--std: the column {column.name!r} has no number above 0.")
    if zeros := int((cells == 0).sum()):
        remedy = "No measurement is exact, so the column's typical standard deviation is used there"
        column.note("zero-error", f"it is 0 in {counted(zeros, 'cell')}. {remedy}.")
    if count:
        column.note("error-of-mean", f"divided by the root of {count.name!r}, for a mean's error.")
    return np.where(cells > 0, cells, np.nan) / np.sqrt(np.fmax(count.values if count else 1, 1))
