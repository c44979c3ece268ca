"""Long tables, which have a row for each time and variable."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from lanolem.common.arrays import Ints
from lanolem.io.cells.arrays import codes_of, count_within, first_rows, steps_within
from lanolem.io.grid import Column, Grid
from lanolem.io.layout.rows import is_value
from lanolem.io.limits import check_size
from lanolem.io.names import are_numbered, clean_name, is_unit
from lanolem.io.options import fold
from lanolem.io.times.finding import find_time
from lanolem.io.times.order import order_rows
from lanolem.io.times.runs import find_run_columns, restarts
from lanolem.io.times.timeline import Timeline

# Labels can name runs as well as variables. These names say that the column of numbers is no one
# quantity, or that the labels are quantities.
_ANY_VALUE = re.compile(r"(?:\w*_|.* )?(?:value|val|wert|valeur|valor|valore|result|reading)s?")
_ANY_VARIABLE = re.compile(
    r"_?(?:variable|var|parameter|quantity|measure|metric|field)s?(?:.?name)?"
)
_ANY_NAME = re.compile(f"{_ANY_VALUE.pattern}|{_ANY_VARIABLE.pattern}")
_RARE = 3  # times less frequent than the usual spelling


def widen(whole: Grid) -> Grid | None:
    """A column for each variable of a long table; None if the table is not plainly one."""
    options, asked = whole.options, whole.options.variable is not None
    picked = options.columns is not None and options.can_pick(whole.names)
    hinted = any(_ANY_NAME.fullmatch(c.stem) or _holds_units(c) for c in whole.columns)
    if not (asked or (hinted and not picked)) or (empty := whole.empty_rows()).all():
        return None
    # The times match the rows, whatever --dt says.
    grid = replace(whole.take(~empty), options=replace(options, dt=None))
    runs = [] if options.runs_by_place else grid.pick(options.run, "--run")
    variables = grid.pick([str(options.variable)], "--variable") if asked else _variable(grid, runs)
    wide = _widened(grid, variables[0], runs) if variables else None
    return wide and replace(wide, options=options)


def _widened(grid: Grid, variable: Column, runs: list[Column]) -> Grid | None:
    kinds, labels = _variables(variable)
    grid.runs = codes_of(kinds, *(column.cells for column in runs))
    timeline = find_time(grid, grid.without([variable], runs), [])
    if not (timeline and timeline.columns):
        timeline = Timeline(pd.Index(count_within(grid.runs)), [])
    keys = [variable, *timeline.columns]
    named = (column for column in grid.without(keys, runs) if _ANY_VALUE.fullmatch(column.stem))
    generic = [column for column in named if column.holds_numbers and not column.blank.all()][:1]
    if grid.options.variable is None and not _are_concurrent(timeline, kinds, generic):
        return None
    # Runs that no option names stay apart, so that the reader can ask for them.
    runs = runs + find_run_columns(grid, timeline.numbers(), keys + runs + generic)
    rows, rest = _wide_rows(grid, timeline, kinds, runs), grid.without(keys, runs)
    values, shared = _measured(rest, generic, kinds, rows)
    firsts, unit = first_rows(rows), _unit_column(rest, kinds)
    check_size(len(firsts), len(labels) * len(values))
    columns = [c.take(firsts) for c in grid.columns if c in timeline.columns + runs + shared]
    for (kind, label), column in product(enumerate(labels), values):
        name = label if len(values) == 1 else f"{label} {column.name}"
        columns.append(wide := column.spread(kinds == kind, rows, len(firsts), name))
        wide.unit = unit.cells[kinds == kind][0] if unit else grid.units.get(column.name, "")
    grid.note("long", f"Read the table as a long one, with a column for each {variable.name!r}.")
    grid.skip([column for column in rest if column not in [*shared, *values, unit]], "the values")
    return grid.reshaped(columns, firsts, scattered=True)


def _wide_rows(grid: Grid, timeline: Timeline, kinds: Ints, runs: list[Column]) -> Ints:
    """The wide table's row for each long one, in the order of runs and times."""
    times = timeline.numbers()
    groups = codes_of(np.zeros(len(times)), *(column.cells for column in runs))
    if grid.options.runs_by_place:
        stretches = pd.Series(times).groupby(kinds).transform(lambda t: restarts(t.to_numpy()))
        groups = stretches.to_numpy(np.int64)
    if timeline.columns:
        grid.runs = codes_of(groups, kinds)
        order_rows(grid, timeline, runs)
    repeats = count_within(codes_of(groups, times, kinds))
    return np.array(pd.Series(times).groupby([groups, times, repeats]).ngroup(), np.int64)


def _measured(
    rest: list[Column], generic: list[Column], kinds: Ints, rows: Ints
) -> tuple[list[Column], list[Column]]:
    """The columns with a value for each variable, and those with one for each time."""
    varying = [c for c in rest if c not in generic and not _depends_on(c, kinds)]
    shared = [column for column in varying if _depends_on(column, rows)]
    counting = [c for c in varying if c.plain is not None and (np.diff(c.plain) == 1).all()]
    numeric = [column for column in varying if column.holds_numbers and column not in counting]
    values = generic or [column for column in numeric if column not in shared] or numeric[-1:]
    return values, [column for column in shared if column not in values]


def _variables(column: Column) -> tuple[Ints, list[str]]:
    """Each row's variable, and their names. A rare spelling, such as "PH" among "pH", is a slip."""
    column.require(column.blank, "variable")
    codes, cells = column.codes, column.cells[first_rows(column.codes)]
    names, counts = [clean_name(str(cell)) for cell in cells.tolist()], np.bincount(codes)
    usual: dict[str, int] = {}
    meant = np.arange(len(names))
    for code in np.argsort(-counts, kind="stable").tolist():
        first = usual.setdefault(fold(names[code]).rstrip("."), code)
        if names[code] == names[first] or _RARE * counts[code] < counts[first]:
            meant[code] = first
    kinds, kept = pd.factorize(meant[codes])
    return kinds, [names[code] for code in kept]


def _holds_units(column: Column) -> bool:
    first = str(column.cells[0])
    by_cell = len(first) > 1 and is_unit(first) and not is_value(first)
    return column.is_text and (by_cell or fold(column.name) in ("unit", "units"))


def _holds_names(column: Column) -> bool:
    other = column.holds_numbers or column.kind in ("dates", "clock") or column.blank.mean() >= 0.5
    few = not other and 0 < column.codes.max() < len(column.codes) / 2
    return bool(few) and column.stem not in ("unit", "units")


def _variable(grid: Grid, runs: list[Column]) -> list[Column]:
    """The columns whose words may name variables: by name, by their units or by that of values."""
    words = list(filter(_holds_names, grid.without(runs)))
    named = [column for column in words if _ANY_VARIABLE.fullmatch(column.stem)]
    units = {column: _unit_column(grid.without([column]), column.codes) for column in words}
    wordy = [column for column in words if not are_numbered(list(set(column.cells.tolist())))]
    lone = len(wordy) == 1 and any(_ANY_VALUE.fullmatch(column.stem) for column in grid.columns)
    return named + [c for c, unit in units.items() if unit and unit.codes.any()] + wordy * lone


def _unit_column(columns: list[Column], kinds: Ints) -> Column | None:
    return next((c for c in columns if _holds_units(c) and _depends_on(c, kinds)), None)


def _depends_on(column: Column, codes: Ints) -> bool:
    """Whether rows with one code have one cell in this column."""
    return bool(codes_of(codes, column.codes).max() == codes.max())


def _are_concurrent(timeline: Timeline, kinds: Ints, values: list[Column]) -> bool:
    """Whether the labels are series side by side, and not phases of one, such as light and dark."""
    times = timeline.numbers()
    if not timeline.columns or 4 * len(np.unique(times)) <= 3 * len(times):
        return bool(timeline.columns)
    order, numbers = np.argsort(times, kind="stable"), values[0].plain if values else None
    if numbers is None:
        return bool(np.mean(np.diff(kinds[order]) != 0) > 0.3)
    together, apart = np.diff(numbers[order]), steps_within(numbers[order], kinds[order])
    return bool(np.nansum(together**2) > 4 * np.nansum(apart**2))
