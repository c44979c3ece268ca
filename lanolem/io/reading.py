"""Read a table of time series as people save it, from one source or from several."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Literal

import numpy as np
import pandas as pd

from lanolem.common.wording import listed
from lanolem.errors import InputError
from lanolem.io.bounds import values_with_bounds
from lanolem.io.formats.sources import Source, open_grids, source_name
from lanolem.io.grid import TEXT
from lanolem.io.options import AUTO, Column, ReadOptions, free_name
from lanolem.io.table import Table, interpret

_FILE = "file"  # as --variable: each source holds other variables


def read_table(
    path: Source | Sequence[Source],
    *,
    time: Column | Sequence[Column] | None = None,
    dt: float | None = None,
    columns: str | Sequence[Column] | None = None,
    exclude: str | Sequence[Column] | None = None,
    run: Column | Sequence[Column] | None = None,
    variable: Column | None = None,
    replicates: bool = False,
    names: str | Sequence[str] | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    na: str | Sequence[str] = (),
    flag: str | Sequence[str] = (),
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    sort: bool = False,
    encoding: str | None = None,
    sheet: Column | None = None,
) -> pd.DataFrame:
    """Read a text table, a workbook or a file of arrays as a DataFrame that `fit` takes.

    The encoding, separator, header, decimal mark and time column are found from the content. A
    column is given by its name, in any case and with or without its unit, or by its position
    counted from 1.

    Parameters
    ----------
    path : a path, "-" for standard input, or an open file; or a list of such, each one run.
    time : the column of times or dates, or the columns of its parts.
    dt : the step between rows, in place of a time column.
    columns : the columns to keep, in this order. By default, all that hold numbers.
    exclude : the columns to leave out.
    run : the columns that tell separate runs apart, or "auto" if only their place does.
    variable : in a long table, the column that names each row's variable.
    replicates : whether rows with the same time are repeated measurements.
    names : a name for every column, in place of the header.
    header : the line of the header, counted from 1, or 0 if there is none.
    separator, decimal : the character between cells, and the decimal mark.
    na : further words or numbers that mark a missing cell.
    flag : marks after a number, such as "*", that are dropped.
    dayfirst : whether 01/02/2024 is in February.
    date_format : a `strptime` pattern for dates in an unusual spelling.
    timezone : the zone of local times, such as "Europe/Paris".
    sort : whether to sort rows whose times are out of order.
    encoding : the text's encoding.
    sheet : a workbook's sheet, an archive's file, or some of a file's arrays.

    Returns
    -------
    The numeric columns as floats, with NaN for missing cells, oldest row first. The index is the
    time if the file has one; with runs, it has two levels, run and time. `attrs["notes"]` lists
    what was guessed or skipped, and `attrs["left_out"]` gives the reason for each dropped column.
    `attrs["bounds"]` tells a fit which values stand for a cell such as <50.

    Raises
    ------
    InputError
        If the file can be read in several ways or in none. The message names the line, the column
        and the option that settles it.

    Warns
    -----
    UserWarning
        If a value such as -999 seems to mark a missing cell, or 00:10 may be seconds.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    try:
        table = load_table(path, ReadOptions(**options))
    except InputError as error:
        if "--" in str(error):
            error.add_note("read_table takes each option as a keyword: --time X is time='X'.")
        raise
    for warning in table.warnings:
        warnings.warn(warning, stacklevel=2)
    frame = values_with_bounds(table)
    if table.runs is not None:
        frame.index = pd.MultiIndex.from_arrays([table.runs, frame.index])
    frame.attrs |= {"notes": table.notes, "left_out": table.left_out, "units": table.units}
    return frame


def as_sources(path: Source | Sequence[Source]) -> list[Source]:
    sources = list(path) if isinstance(path, list | tuple) else [path]
    if not sources:
        raise InputError("The list of files is empty.")
    return sources  # type: ignore[return-value]


def load_table(path: Source | Sequence[Source], options: ReadOptions) -> Table:
    """Read a source, or several as runs, keeping all that the command reports about it."""
    sources = as_sources(path)
    side_by_side = len(sources) > 1 and options.variable == _FILE
    own = replace(options, variable=None) if side_by_side else options
    names, tables, unnamed = [], [], True
    for source in sources:
        name = source_name(source)
        try:
            grids = open_grids(source, own)
            for member, grid in grids.items():
                name = f"{source_name(source)}/{member}" if member else name
                tables.append(interpret(grid, own))
                names.append(name)
                unnamed = unnamed and not grid.has_header and len(grid.columns) == 1
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if len(tables) == 1:
        return tables[0]
    _check_alike(names, tables)
    if side_by_side:
        return _as_columns(names, tables)
    if unnamed and not options.runs_by_place and len({len(t.values) for t in tables}) == 1:
        raise InputError(
            f"{listed(names)} each hold one column with no name. If they are variables of one "
            f"record, pass --variable {_FILE}; if they are runs, pass --run {AUTO}."
        )
    return _as_runs(names, tables)


def _labels(names: list[str]) -> list[str]:
    """Short names for the files: without folders and suffixes, as far as they still differ."""
    paths = [PurePath(name) for name in names]
    choices = (
        [PurePath(path.name.removesuffix(".gz")).stem for path in paths],
        [path.parent.name for path in paths],
        names,
    )
    numbers = [str(number + 1) for number in range(len(names))]
    return next((labels for labels in choices if len(set(labels)) == len(names)), numbers)


def _check_alike(names: list[str], tables: list[Table]) -> None:
    """Refuse tables that count time, or measure one column, in different ways."""

    def clock(table: Table) -> str:
        index = table.values.index
        kind = {"M": "dates", "m": "clock times"}.get(index.dtype.kind, "numbers")
        unit = table.time_unit or table.units.get(str(index.name), "")
        zone = " with a zone" if getattr(index, "tz", None) else ""
        counted_in = f" ({unit})" if unit and kind == "numbers" else ""
        return kind + zone + counted_in if table.has_time_column else "rows"

    first = tables[0]
    for name, table in zip(names[1:], tables[1:], strict=True):
        if clock(table) != clock(first):
            raise InputError(
                f"{name} counts time in {clock(table)}, but {names[0]} in {clock(first)}. "
                "Give all files the same kind of time."
            )
        for column in set(table.values.columns) & set(first.units) & set(table.units):
            if table.units[column] != first.units[column]:
                raise InputError(
                    f"{name} has {column!r} in {table.units[column]}, but {names[0]} in "
                    f"{first.units[column]}. Convert one of them."
                )


def _merged(names: list[str], tables: list[Table]) -> Table:
    """The first table, with what is said about all of them."""

    def said(texts: list[list[str]]) -> list[str]:
        common = set.intersection(*map(set, texts))
        pairs = zip(names, texts, strict=True)
        return list(
            dict.fromkeys(t if t in common else f"{n}: {t}" for n, own in pairs for t in own)
        )

    notes = said([table.notes for table in tables])
    doubts = tuple(text for table in tables for text in table.warnings)
    return replace(
        tables[0],
        left_out={name: why for table in tables for name, why in table.left_out.items()},
        units={name: unit for table in tables for name, unit in table.units.items()},
        file_order=list(dict.fromkeys(name for table in tables for name in table.file_order)),
        notes=notes,
        warnings=[note for note in notes if note.endswith(doubts)],
    )


def _as_runs(names: list[str], tables: list[Table]) -> Table:
    merged, first = _merged(names, tables), tables[0]
    for name, table in zip(names, tables, strict=True):
        own, usual = set(table.values), set(first.values)
        if not (own <= usual | set(first.left_out) or usual <= own | set(table.left_out)):
            raise InputError(
                f"{name} has the columns {listed(list(table.values.columns))}, but {names[0]} "
                f"has {listed(list(first.values.columns))}. Runs need the same names; if the "
                f"files hold variables of one record, pass --variable {_FILE}."
            )
    index = first.values.index.append([table.values.index for table in tables[1:]])
    if index.dtype == object:  # dates in several zones
        index = pd.to_datetime(index, utc=True)
    index = index.rename(first.values.index.name)

    def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([frame.reset_index(drop=True) for frame in frames]).set_axis(index)

    values = stacked([table.values for table in tables])
    labels = [
        np.full(len(table.values), label, object)
        if table.runs is None or table.runs.nunique() == 1
        else label + "/" + table.runs.astype(str).to_numpy(object)
        for label, table in zip(_labels(names), tables, strict=True)
    ]
    run_name = free_name(_FILE, merged.file_order)
    return replace(
        merged,
        values=values,
        censored=stacked([table.censored for table in tables]).fillna(0).astype(np.int8),
        std=stacked([table.std for table in tables]),
        inputs=stacked([table.inputs for table in tables]),
        others=stacked(
            [table.others.drop(columns=list(values), errors="ignore") for table in tables]
        ),
        spelled={
            name: np.concatenate(
                [t.spelled.get(name, np.full(len(t.values), "", TEXT)) for t in tables]
            )
            for name in dict.fromkeys(name for table in tables for name in table.spelled)
        },
        left_out={name: why for name, why in merged.left_out.items() if name not in values},
        runs=pd.Series(np.concatenate(labels), index, name=run_name),
        run_cells={},
        file_order=[run_name, *merged.file_order],
        lines=np.concatenate([table.lines for table in tables]),
    )


def _as_columns(names: list[str], tables: list[Table]) -> Table:
    """The tables side by side, with a row for each time that any of them has."""
    for name, table in zip(names, tables, strict=True):
        if table.runs is not None or not table.values.index.is_unique or not table.inputs.empty:
            raise InputError(f"{name}: --variable {_FILE} takes no runs, replicates or inputs.")
    index = tables[0].values.index
    for table in tables[1:]:
        index = index.union(table.values.index).rename(index.name)
    own = [name for table in tables for name in table.values]
    values, censored, std, spelled = {}, {}, {}, {}
    units: dict[str, str] = {}
    for label, table in zip(_labels(names), tables, strict=True):
        for column in map(str, table.values):
            shared = label if table.values.shape[1] == 1 else f"{label} {column}"
            name = shared if own.count(column) > 1 else column
            values[name] = table.values[column].reindex(index)
            censored[name] = table.censored[column].reindex(index, fill_value=0)
            if column in table.std:
                std[name] = table.std[column].reindex(index)
            if column in table.spelled:
                cells = pd.Series(table.spelled[column].astype(object), table.values.index)
                spelled[name] = cells.reindex(index, fill_value="").to_numpy().astype(TEXT)
            units |= {name: table.units[column]} if column in table.units else {}
    merged, nothing = _merged(names, tables), pd.DataFrame(index=index)
    return replace(
        merged,
        values=pd.DataFrame(values),
        censored=pd.DataFrame(censored),
        std=pd.DataFrame(std, index),
        inputs=nothing,
        others=nothing,
        spelled=spelled,
        units=merged.units | units,
        file_order=[str(index.name), *values],
        lines=np.arange(1, len(index) + 1),
        line_word="",
    )
