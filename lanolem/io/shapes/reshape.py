"""Give a grid a row for each time, and a named column for each variable."""

from dataclasses import replace

from lanolem.errors import InputError
from lanolem.io.cells.numbers import NumberReader, empty_rows
from lanolem.io.columns import apply_names, settle_names
from lanolem.io.grid import Grid
from lanolem.io.options import ReadOptions, find_names
from lanolem.io.shapes.calendar import unfold_calendar
from lanolem.io.shapes.groups import stack_groups
from lanolem.io.shapes.long import widen


def reshape(grid: Grid, options: ReadOptions) -> Grid:
    """A shape is left as it is if the options pick columns that only that shape has."""
    apply_names(grid, options)
    if grid.misfit:
        settle_names(grid)
        return grid
    if options.time is None and options.dt is None and options.columns is None:
        grid = unfold_calendar(grid, NumberReader(grid, options)) or grid
    if options.run is None or options.runs_by_place:
        stacked = stack_groups(grid, NumberReader(grid, options), options)
        if stacked and _can_pick(stacked, options) and not _picks_by_position(grid, options):
            grid = stacked
    settle_names(grid)
    if options.variable is None and options.columns is not None and _can_pick(grid, options):
        return grid
    written = replace(grid)
    if (empty := empty_rows(grid)).any():
        written.keep_rows(~empty)
    if not empty.all() and (wide := widen(written, options)):
        settle_names(wide)
        wide.scattered = True
        return wide
    return grid


def _can_pick(grid: Grid, options: ReadOptions) -> bool:
    try:
        for wanted in (options.time, options.columns, options.inputs, options.exclude):
            find_names(wanted, grid.names, "")
    except InputError:
        return False
    return True


def _picks_by_position(grid: Grid, options: ReadOptions) -> bool:
    picks = any(wanted is not None for wanted in (options.time, options.columns, options.exclude))
    return picks and _can_pick(replace(grid, names=[""] * len(grid.names)), options)
