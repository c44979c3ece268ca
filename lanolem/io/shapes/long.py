"""Long tables, which have a row for each time and variable."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from lanolem.common.arrays import Ints
from lanolem.common.wording import listed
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
from lanolem.io.times.runs import find_run_columns, restarts
from lanolem.io.times.timeline import steps_within

# Labels can name runs as well as variables. These names say that the column of numbers is no one
# quantity, or that the labels are quantities.
_ANY_VALUE = re.compile(r"(?:\w*_|.* )?(?:value|val|wert|valeur|valor|valore|result|reading)s?")
_ANY_VARIABLE = re.compile(
    r"_?(?:variable|var|parameter|quantity|measure|metric|field)s?(?:.?name)?"
)
_RARE = 3  # times less frequent than the usual spelling


def widen(grid: Grid, options: ReadOptions) -> Grid | None:
    """A column for each variable of a long table; None if the table is not plainly one."""
    names = grid.names
    hinted = any(_is(_ANY_VALUE, n) or _is(_ANY_VARIABLE, n) or _is_unit_name(n) for n in names)
    if options.variable is None and not (hinted or any(map(_starts_with_unit, grid.columns))):
        return None
    reader = NumberReader(grid, replace(options, dt=None))  # the times match the rows in any case
    runs = [] if options.runs_by_place else find_names(options.run, names, "--run")
    if options.variable is not None:
        variable = find_name(options.variable, names, "--variable")
    elif (found := _variable_column(grid, reader, runs)) is not None:
        variable = found
    else:
        return None
    kinds, labels = _variables(grid, variable)
    series = codes_of(kinds, *(grid.columns[c] for c in runs))
    free = [c for c in range(len(names)) if c not in [variable, *runs, *grid.aside]]
    finder = TimeFinder(reader, free, [], series)
    given = find_names(options.time, names, "--time")
    timeline = finder.given(given) if given else finder.find()
    timed = timeline.columns if timeline else []
    times = timeline.numbers() if timeline and timed else count_within(series)
    numeric = [c for c in free if c not in timed and reader.holds_numbers(c)]
    generic = [
        c for c in numeric if _is(_ANY_VALUE, names[c]) and not is_blank(grid.columns[c]).all()
    ][:1]
    if options.variable is None and not (timed and _are_concurrent(reader, times, kinds, generic)):
        return None
    # Runs that no option names stay apart, so that the reader can ask for them.
    runs += find_run_columns(grid, times, series, [variable, *runs, *timed, *generic])
    groups = codes_of(np.zeros(len(times)), *(grid.columns[c] for c in runs))
    if options.runs_by_place:
        groups = np.array(
            pd.Series(times).groupby(kinds).transform(lambda own: restarts(own.to_numpy())),
            np.int64,
        )
    if timeline and timed:
        order_rows(reader, timeline, codes_of(groups, kinds), runs)
    rows = _rows(groups, times, count_within(codes_of(groups, times, kinds)))

    rest = [column for column in free if column not in timed + runs]
    varying = [c for c in rest if c not in generic and not _depends_on(grid, c, kinds)]
    shared = [c for c in varying if _depends_on(grid, c, rows)]
    measured = [c for c in varying if reader.holds_numbers(c) and not _counts(reader, c)]
    values = generic or [c for c in measured if c not in shared] or measured[-1:]
    kept = sorted([*timed, *runs, *(c for c in shared if c not in values)])
    unit = _unit_column(grid, rest, kinds)
    firsts = np.unique(rows, return_index=True)[1]
    check_size(len(firsts), len(labels) * len(values))
    wide = grid.select(kept)
    wide.keep_rows(firsts)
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
    grid.refuse_blank(
        column, is_blank(grid.columns[column]), "names no variable. Fill the column in."
    )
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


def _are_concurrent(
    reader: NumberReader, times: np.ndarray, kinds: Ints, values: list[int]
) -> bool:
    """Whether the labels are series side by side, and not phases of one, such as light and dark."""
    if 4 * len(np.unique(times)) <= 3 * len(times):
        return True
    numbers = reader.plain(values[0]) if values else None
    if numbers is None:
        return bool(np.mean(np.diff(kinds[np.argsort(times)]) != 0) > 0.3)
    order = np.argsort(times, kind="stable")
    together, apart = np.diff(numbers[order]), steps_within(numbers[order], kinds[order])
    return bool(np.nansum(together**2) > 4 * np.nansum(apart**2))


def _rows(*keys: np.ndarray) -> Ints:
    """The wide table's row for each long one, in the order of the keys."""
    groups = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))))
    return np.array(groups.ngroup(), np.int64)
