"""Read a table of time series as people save it."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.errors import InputError
from lanolem.io.grid import Grid
from lanolem.io.layout import is_time_name
from lanolem.io.numbers import NumberReader, is_missing
from lanolem.io.options import (
    Column,
    ReadOptions,
    counted,
    find_name,
    find_names,
    fold,
    split_unit,
)
from lanolem.io.sources import open_grid
from lanolem.io.timeline import (
    Timeline,
    find_time_column,
    kind_of,
    mostly_one_way,
    order_rows,
    read_timeline,
)

_COUNTER_NAMES = ("index", "idx", "id", "row", "no", "no.", "nr", "#", "sample", "unnamed: 0")


@dataclass(frozen=True)
class Table:
    """A file's content, run by run and oldest first. The frames share one index, the times."""

    values: pd.DataFrame
    inputs: pd.DataFrame
    others: pd.DataFrame  # the columns that were left out, as the file spells them
    left_out: dict[str, str]  # the reason for each of those
    runs: pd.Series | None  # each row's run, named as the run column is
    has_time_column: bool
    units: dict[str, str]
    file_order: list[str]  # the columns' names from left to right
    lines: Ints  # each row's line in the file
    notes: list[str]  # every guess that the reader made


def read_table(
    path: str | os.PathLike[str],
    *,
    time: Column | None = None,
    dt: float | None = None,
    columns: str | Sequence[Column] | None = None,
    run: Column | None = None,
    names: str | Sequence[str] | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    na: str | Sequence[str] = (),
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    sort: bool = False,
    encoding: str | None = None,
    sheet: Column | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, whitespace, xlsx or npy table as a DataFrame that `fit` takes.

    The encoding, separator, header, decimal mark and time column are found from the content. A
    column is given by its name, in any case and with or without its unit, or by its position
    counted from 1.

    Parameters
    ----------
    time : the column of times or dates.
    dt : the step between rows, in place of a time column.
    columns : the columns to keep, in this order. By default, all that hold numbers.
    run : the column that tells separate runs apart.
    names : a name for every column, in place of the header.
    header : the line of the header, counted from 1, or 0 if there is none.
    separator, decimal : the character between cells, and the decimal mark.
    na : further words or numbers that mark a missing cell.
    dayfirst : whether 01/02/2024 is in February.
    date_format : a `strptime` pattern for dates in an unusual spelling.
    timezone : the zone of local times, such as "Europe/Paris".
    sort : whether to sort rows whose times are out of order.
    encoding : the text's encoding.
    sheet : the workbook's sheet. By default, the first with numbers.

    Returns
    -------
    The numeric columns as floats, with NaN for missing cells, oldest row first. The index is the
    time if the file has one; with `run`, it has two levels, run and time. `attrs["notes"]` lists
    what was guessed or skipped, and `attrs["left_out"]` gives the reason for each dropped column.

    Raises
    ------
    InputError
        If the file can be read in several ways or in none. The message names the line, the column
        and the option that settles it.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    try:
        table = load_table(Path(path), ReadOptions(**options))
    except InputError as error:
        if "--" in str(error):
            error.add_note("read_table takes each option as a keyword: --time X is time='X'.")
        raise
    frame = table.values
    if table.runs is not None:
        frame.index = pd.MultiIndex.from_arrays([table.runs, frame.index])
    frame.attrs = {"notes": table.notes, "left_out": table.left_out, "units": table.units}
    return frame


def load_table(path: Path, options: ReadOptions) -> Table:
    """Read a file, keeping all that the command reports about it."""
    try:
        return _interpret(open_grid(path.expanduser(), options), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@dataclass(frozen=True)
class _Roles:
    """The positions of the columns that the options name."""

    time: list[int]
    run: list[int]
    values: list[int]
    inputs: list[int]

    def taken(self) -> list[int]:
        return self.time + self.run + self.values + self.inputs


def _roles(grid: Grid, options: ReadOptions) -> _Roles:
    if grid.misfit and options.time is None and options.columns is None:
        raise InputError(grid.misfit)
    try:
        time, run = (
            [] if wanted is None else [find_name(wanted, grid.names, option)]
            for wanted, option in ((options.time, "--time"), (options.run, "--run"))
        )
        values = find_names(options.columns, grid.names, "--columns")
        inputs = find_names(options.inputs, grid.names, "--inputs")
    except InputError as error:
        hint = "" if grid.has_header else " The file has no header: --names gives it one."
        raise InputError(grid.misfit or f"{error}{hint}") from None
    # Listing the time or an input among the columns too is natural, and means the same.
    values = [column for column in values if column not in time + run + inputs]
    roles = _Roles(time, run, values, inputs)
    for column in roles.taken():
        if roles.taken().count(column) > 1:
            raise InputError(f"the options name the column {grid.names[column]!r} twice.")
    if grid.misfit:
        grid.notes.append("The header does not fit the columns, so they are named by position.")
    return roles


def _interpret(grid: Grid, options: ReadOptions) -> Table:
    roles = _roles(grid, options)
    timeline, runs = _times_and_runs(grid, roles, options)
    reader = NumberReader(grid, options)
    order = np.argsort(runs, kind="stable")
    if options.dt is None and timeline is not None:
        order = order_rows(grid, timeline, runs, options)
        index = timeline.index[order]
    else:
        if timeline is not None and (np.diff(timeline.numbers()) < 0).all():
            order = order_rows(grid, timeline, runs, options)
        counts = pd.Series(runs[order]).groupby(runs[order]).cumcount().to_numpy()
        index = pd.Index(counts) if options.dt is None else pd.Index(counts * options.dt, name="t")

    time_columns = timeline.columns if timeline else []
    left_out = {}
    if options.dt is not None:
        left_out = dict.fromkeys(time_columns, "--dt sets the times")
    values = {column: _read_asked(grid, reader, column) for column in roles.values}
    for column in range(len(grid.columns)):
        if column in roles.taken() or column in time_columns:
            continue
        found = (
            "not in --columns"
            if options.columns is not None
            else _read_unasked(grid, reader, column, timeline)
        )
        if isinstance(found, str):
            left_out[column] = found
        else:
            values[column] = found
    if not values and not roles.inputs:
        reasons = "; ".join(f"{grid.names[c]!r}: {why}" for c, why in list(left_out.items())[:8])
        raise InputError(f"it has no column of numbers to model. {reasons}".strip())

    def frame(columns: dict[int, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({grid.names[c]: cells[order] for c, cells in columns.items()}, index)

    labels = None
    if roles.run:
        labels = pd.Series(_labels(grid, roles.run[0])[order], index, name=grid.names[roles.run[0]])
    return Table(
        values=frame(values),
        inputs=frame({column: _read_asked(grid, reader, column) for column in roles.inputs}),
        others=frame({column: grid.columns[column].astype(object) for column in left_out}),
        left_out={grid.names[column]: reason for column, reason in left_out.items()},
        runs=labels,
        has_time_column=timeline is not None and options.dt is None,
        units={
            name: unit or split_unit(name)[1]
            for name, unit in zip(grid.names, grid.units, strict=True)
            if unit or split_unit(name)[1]
        },
        file_order=grid.names,
        lines=grid.lines[order],
        notes=list(dict.fromkeys(grid.notes)),
    )


def _times_and_runs(
    grid: Grid, roles: _Roles, options: ReadOptions
) -> tuple[Timeline | None, Ints]:
    """Each row's time and run. Rows with nothing in them go, unless they stand for a step."""
    empty = _empty_rows(grid)
    if empty.all():
        raise InputError("all of its cells are missing.")
    whole_columns, whole_lines = grid.columns, grid.lines
    if empty.any():
        grid.keep_rows(~empty)
    reader = NumberReader(grid, options)
    runs = np.zeros(len(grid.lines), np.int64)
    if roles.run:
        runs = pd.factorize(_labels(grid, roles.run[0]))[0]
    timeline = None
    try:
        free = [column for column in range(len(grid.columns)) if column not in roles.taken()]
        listed = [c for c in roles.values if options.dt is None and _reads_as_time(grid, c)]
        column = next(iter(roles.time), None)
        if column is None:
            column = find_time_column(grid, reader, free + listed, runs, options)
        if column is not None:
            timeline = read_timeline(grid, reader, column, options)
            roles.values[:] = [other for other in roles.values if other not in timeline.columns]
    except InputError:
        if options.dt is None:
            raise
        # With --dt the user has set the time column aside, faults and all.
        faulty = [column for column in free if _reads_as_time(grid, column)]
        timeline = Timeline(pd.RangeIndex(len(runs)), faulty) if faulty else None
    if timeline is None and not roles.run and empty.any():
        grid.columns, grid.lines = whole_columns, whole_lines
        runs = np.zeros(len(grid.lines), np.int64)
        grid.notes.append(
            f"With no time column, each empty row counts as a step with missing values: "
            f"{counted(int(empty.sum()), 'row')}, from {grid.line_word} {grid.lines[empty][0]}."
        )
    return timeline, runs


def _reads_as_time(grid: Grid, column: int) -> bool:
    return is_time_name(grid.names[column]) or kind_of(grid, column) != "other"


def _empty_rows(grid: Grid) -> Bools:
    empty = np.ones(len(grid.lines), bool)
    for cells in grid.columns:
        rows = np.flatnonzero(empty)
        if cells.dtype.kind == "T":
            rest = cells[rows] if len(rows) < len(cells) else cells
            distinct = {
                cell
                for cell in set(rest[np.strings.str_len(rest) < 5].tolist())
                if is_missing(cell)
            }
            empty[rows] = np.logical_or.reduce([rest == cell for cell in distinct | {""}])
        else:
            empty[rows] = np.isnan(cells[rows])
    return empty


def _labels(grid: Grid, column: int) -> np.ndarray:
    """The run of each row: whole numbers as such, so that 1 and 1.0 are one run, else text."""
    cells = grid.columns[column]
    blank = cells == "" if cells.dtype.kind == "T" else np.isnan(cells)
    if blank.any():
        place = grid.place(int(np.argmax(blank)), column)
        raise InputError(f"{place}: the row names no run. Fill the column in, or drop --run.")
    codes, labels = pd.factorize(cells.astype(object))
    numbers = pd.to_numeric(labels, errors="coerce")
    if (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53:
        return numbers.astype(np.int64)[codes]
    return np.array([unicodedata.normalize("NFC", str(label)) for label in labels], object)[codes]


def _read_asked(grid: Grid, reader: NumberReader, column: int) -> Floats:
    values = reader.read(column)
    if np.isnan(values).all():
        raise InputError(f"the column {grid.names[column]!r} is empty.")
    return values


def _read_unasked(
    grid: Grid, reader: NumberReader, column: int, timeline: Timeline | None
) -> Floats | str:
    """A column's values, or the reason to leave it out."""
    if not reader.holds_numbers(column):
        return "text" if kind_of(grid, column) == "other" else "dates or times"
    values = reader.read(column)
    if np.isnan(values).all():
        return "empty"
    name = grid.names[column]
    if timeline is not None and len(values) > 2:
        unnamed = grid.has_header and name == f"x{column + 1}" == "x1"
        if (unnamed or fold(name) in _COUNTER_NAMES) and (np.abs(np.diff(values)) == 1).all():
            return "row numbers"
        if is_time_name(name) and np.ptp(values) > 0 and mostly_one_way(np.diff(values)):
            return "another time column"
    return values
