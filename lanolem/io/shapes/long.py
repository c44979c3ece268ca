"""Long tables, which have a row for each time and variable."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from lanolem.common.arrays import Ints
from lanolem.common.wording import listed
from lanolem.errors import InputError
from lanolem.io.cells.numbers import NumberReader
from lanolem.io.grid import (
    Cells,
    Grid,
    check_size,
    codes_of,
    count_within,
    is_blank,
    is_text,
    scatter,
)
from lanolem.io.layout.header import clean_name
from lanolem.io.layout.rows import is_value
from lanolem.io.names import are_numbered, is_unit
from lanolem.io.options import ReadOptions, find_name, find_names, fold, split_unit
from lanolem.io.times.finding import TimeFinder
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.order import order_rows
from lanolem.io.times.runs import find_run_columns

# Labels can name runs as well as variables. These names say that the column of numbers is no one
# quantity, or that the labels are quantities.
_ANY_VALUE = re.compile(r"(?:\w*_|.* )?(?:value|val|wert|valeur|valor|valore|result|reading)s?")
_ANY_VARIABLE = re.compile(
    r"_?(?:variable|var|parameter|quantity|measure|metric|field)s?(?:.?name)?"
)
_RARE = 3


def widen(grid: Grid, reader: NumberReader, options: ReadOptions) -> Grid | None:
    """A column for each variable of a long table; None if the table is not plainly one."""
    names, width = grid.names, len(grid.names)
    hinted = any(_is(_ANY_VALUE, n) or _is(_ANY_VARIABLE, n) or _is_unit_name(n) for n in names)
    if options.variable is None and not (hinted or any(map(_starts_with_unit, grid.columns))):
        return None
    runs = [] if options.runs_by_place else find_names(options.run, names, "--run")
    if options.variable is not None:
        variable: int | None = find_name(options.variable, names, "--variable")
    else:
        variable = _variable_column(grid, reader, runs)
    if variable is None:
        return None
    if (blank := is_blank(grid.columns[variable])).any():
        place = grid.place(int(np.argmax(blank)), variable)
        raise InputError(f"{place}: the row names no variable. Fill the column in.")
    kinds, labels = _variables(grid, variable)
    series = codes_of(kinds, *(grid.columns[c] for c in runs))
    free = [c for c in range(width) if c not in [variable, *runs, *grid.aside]]
    finder = TimeFinder(grid, reader, free, [], series, replace(options, dt=None))
    given = find_names(options.time, names, "--time")
    timeline = finder.given(given) if given else finder.find()
    times: np.ndarray
    if timeline is None or not timeline.columns:
        times, timed = count_within(series), []
    else:
        times, timed = timeline.numbers(), timeline.columns
    # Without --variable, the labels must share their times: else they only say what was going on.
    if options.variable is None and not (timed and _overlap(times, kinds)):
        return None
    rest = [column for column in free if column not in timed]
    generic = [c for c in rest if _is(_ANY_VALUE, names[c]) and reader.holds_numbers(c)]
    repeats = codes_of(series, times).max() + 1 < len(times)
    extra = (
        find_run_columns(grid, times, series, [variable, *runs, *timed, *generic])
        if repeats
        else []
    )
    groups = codes_of(np.zeros(len(times)), *(grid.columns[c] for c in runs + extra))
    if timeline is not None and timed:
        order_rows(grid, reader, timeline, codes_of(groups, kinds), runs + extra, options)
    rows = _rows(groups, times, count_within(codes_of(groups, times, kinds)))
    firsts = np.unique(rows, return_index=True)[1]
    rest = [column for column in rest if column not in extra]
    shared = [
        c
        for c in rest
        if _depends_on(grid, c, rows) and c not in generic and not _depends_on(grid, c, kinds)
    ]
    numeric = [
        c
        for c in rest
        if c not in shared and reader.holds_numbers(c) and not _depends_on(grid, c, kinds)
    ]
    values = (
        generic[:1]
        or [c for c in numeric if not _counts(reader, c)]
        or [c for c in shared if reader.holds_numbers(c)][-1:]
    )
    kept = sorted([*timed, *runs, *extra, *(c for c in shared if c not in values)])
    check_size(len(firsts), len(labels) * len(values))
    unit = _unit_column(grid, rest, kinds)
    wide = replace(
        grid,
        names=[names[c] for c in kept],
        columns=[grid.columns[c][firsts] for c in kept],
        units=[grid.units[c] for c in kept],
        lines=grid.lines[firsts],
        aside={},
        blocks=[],
    )
    for kind, label in enumerate(labels):
        own = np.flatnonzero(kinds == kind)
        for column in values:
            wide.names.append(label if len(values) == 1 else f"{label} {names[column]}")
            wide.columns.append(scatter(grid.columns[column][own], rows[own], len(firsts)))
            own_unit = grid.units[column] or split_unit(names[column])[1]
            wide.units.append(own_unit if unit is None else grid.columns[unit][own[0]])
    wide.notes.append(f"Read the table as a long one, with a column for each {names[variable]!r}.")
    if skipped := [names[c] for c in rest if c not in [*kept, *values, unit]]:
        wide.notes.append(f"Skipped {listed(skipped)}, beside the values.")
    return wide


def _variables(grid: Grid, column: int) -> tuple[Ints, list[str]]:
    """Each row's variable, and their names. A rare spelling, such as "PH" among "pH", is a slip."""
    codes, cells = pd.factorize(grid.columns[column].astype(object))
    names, counts = [clean_name(str(cell)) for cell in cells], np.bincount(codes)
    usual: dict[str, int] = {}
    meant = np.arange(len(names))
    for code in np.argsort(-counts, kind="stable").tolist():
        first = usual.setdefault(fold(names[code]).rstrip("."), code)
        if names[code] == names[first] or _RARE * counts[code] < counts[first]:
            meant[code] = first
    kinds, kept = pd.factorize(meant[codes])
    return kinds, [names[code] for code in kept]


def _is(pattern: re.Pattern[str], name: str) -> bool:
    return pattern.fullmatch(fold(split_unit(name)[0])) is not None


def _is_unit_name(name: str) -> bool:
    return fold(name) in ("unit", "units")


def _variable_column(grid: Grid, reader: NumberReader, runs: list[int]) -> int | None:
    """The column whose words name variables, by its name, their units or the name of the values."""
    words = {
        column: codes
        for column in range(len(grid.columns))
        if column not in runs and not reader.holds_numbers(column)
        if 2 * is_blank(grid.columns[column]).sum() < len(grid.lines)
        if kind_of(grid, column) not in ("dates", "clock") and not _is_unit_name(grid.names[column])
        if 0 < (codes := codes_of(grid.columns[column])).max() < len(codes) / 2
    }
    for column in words:
        if _is(_ANY_VARIABLE, grid.names[column]):
            return column
    for column, codes in words.items():
        unit = _unit_column(grid, [c for c in range(len(grid.names)) if c != column], codes)
        if unit is not None and len(set(grid.columns[unit].tolist())) > 1:
            return column
    wordy = [c for c in words if not are_numbered(list(set(grid.columns[c].tolist())))]
    return (
        wordy[0] if len(wordy) == 1 and any(_is(_ANY_VALUE, name) for name in grid.names) else None
    )


def _starts_with_unit(cells: Cells) -> bool:
    return is_text(cells) and len(cells[0]) > 1 and is_unit(cells[0]) and not is_value(cells[0])


def _unit_column(grid: Grid, columns: list[int], kinds: Ints) -> int | None:
    units = (
        c for c in columns if _is_unit_name(grid.names[c]) or _starts_with_unit(grid.columns[c])
    )
    return next(
        (c for c in units if is_text(grid.columns[c]) and _depends_on(grid, c, kinds)), None
    )


def _depends_on(grid: Grid, column: int, codes: Ints) -> bool:
    """Whether rows with one code have one cell in this column."""
    return bool(codes_of(codes, grid.columns[column]).max() == codes.max())


def _counts(reader: NumberReader, column: int) -> bool:
    values = reader.plain(column)
    return values is not None and bool((np.diff(values) == 1).all())


def _overlap(times: np.ndarray, kinds: Ints) -> bool:
    spans = pd.Series(times).groupby(kinds).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool((spans[1:, 0] < spans[:-1, 1]).any())


def _rows(*keys: np.ndarray) -> Ints:
    """The wide table's row for each long one, in the order of the keys."""
    groups = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))))
    return np.array(groups.ngroup(), np.int64)
