"""Give a grid a row for each time, and a named column for each variable."""

from collections import Counter
from dataclasses import replace
from itertools import zip_longest

from lanolem.common.wording import counted
from lanolem.errors import InputError
from lanolem.io.grid import Grid
from lanolem.io.layout.rows import is_value
from lanolem.io.names import is_unit, statistic_of
from lanolem.io.options import free_name
from lanolem.io.shapes.calendar import unfold_calendar
from lanolem.io.shapes.doses import split_doses
from lanolem.io.shapes.groups import stack_groups
from lanolem.io.shapes.long import widen


def reshape(grid: Grid) -> Grid:
    """Each detector in turn gives a new grid and a finding, or None if the shape is not its."""
    shapes = (unfold_calendar, stack_groups, _group_names, _unique_names, split_doses, widen)
    for detect in (_given_names, *(() if grid.misfit else shapes), _unique_names):
        grid = detect(grid) or grid
    return grid


def _renamed(grid: Grid, names: list[str]) -> Grid:
    pairs = zip(grid.columns, names, strict=False)
    columns = [replace(column, name=name) for column, name in pairs]
    return grid if names == grid.names else replace(grid, columns=columns)


def _given_names(grid: Grid) -> Grid | None:
    """The names of --names in place of the header's."""
    if (given := grid.options.names) is None:
        return None
    names = [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given)]
    width = len(grid.columns)
    while width > len(names) and grid.columns[width - 1].blank.all():
        width -= 1  # named by the header alone
    if len(names) != width:
        have = counted(len(names), "name"), counted(width, "column")
        raise InputError(f"--names has {have[0]}, but the table has {have[1]}.")
    return replace(_renamed(grid, names), has_header=True, above=[])


def _group_names(grid: Grid) -> Grid | None:
    """Names that repeat, or are such as Mean and SD, with the name of their group in front."""
    over = grid.above[1 : len(grid.columns)] if grid.separator != " " else []
    labels = ["", *("" if is_unit(label) or is_value(label) else label for label in over)]
    names, counts, group, before = grid.names, Counter(filter(None, grid.names)), "", ""
    summary = ""  # which statistic the column is, if its name says nothing else
    for position, (name, label) in enumerate(zip_longest(grid.names, labels, fillvalue="")):
        (kind, subject), group, repeats = statistic_of(name), label or group, counts[name] > 1
        # Unless it follows Mean or SD, N may be a population.
        summary = "" if subject or (kind == "count" and not summary) else kind
        if group and (summary or repeats):
            names[position] = group if summary == "mean" else f"{group} {name}"
        elif repeats and summary not in ("", "mean"):
            names[position] = f"{before} {name}".strip()
        before = before if summary else name
    if names == grid.names or len(set(names) - {""}) < counts.total():
        return None
    grid.note("group-names", "Columns were named after the group that they belong to.")
    return _renamed(grid, names)


def _unique_names(grid: Grid) -> Grid | None:
    """A name for each column that has none, or that of an earlier one."""
    names, taken, seen = grid.names, set(grid.names), {""}
    for number, name in enumerate(grid.names, 1):
        if name in seen:
            wanted = f"{name} {number}" if name else f"x{number}"
            names[number - 1] = unique = free_name(wanted, taken)
            taken.add(unique)
            if name:
                text = f"Column {number} repeats the name {name!r}, so it is {unique!r}."
                grid.note("repeated-name", text, columns=[unique])
        seen.add(name)
    return _renamed(grid, names)
