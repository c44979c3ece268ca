"""Make sense of one grid: its times, its runs, and the columns to model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.common.wording import counted
from lanolem.errors import InputError
from lanolem.io.cells.codes import warn_of_codes
from lanolem.io.cells.numbers import NumberReader, empty_rows
from lanolem.io.columns import COUNTER, SECOND_TIME, Roles, find_roles, why_left_out
from lanolem.io.deviations import paired, pairs_by_name, read_deviations, stated_pairs
from lanolem.io.doubts import doubt_even_steps, doubt_text
from lanolem.io.grid import Cells, Grid, codes_of, count_within, is_text
from lanolem.io.names import time_unit
from lanolem.io.options import AUTO, ReadOptions, free_name, split_unit
from lanolem.io.shapes.reshape import reshape
from lanolem.io.times.finding import TimeFinder
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.order import order_rows
from lanolem.io.times.runs import find_run_columns, read_runs, runs_by_place
from lanolem.io.times.timeline import Timeline


@dataclass(frozen=True)
class Table:
    """A file's content, run by run and oldest first. The frames share one index, the times."""

    values: pd.DataFrame
    censored: pd.DataFrame  # like `values`: -1 for a cell such as <50, 1 for >9, else 0
    std: pd.DataFrame  # the standard deviations of those of the values that have any
    inputs: pd.DataFrame
    others: pd.DataFrame  # the columns that were left out, as the file spells them
    spelled: dict[str, Cells]  # the cells of the values and of a labelled time, as text
    left_out: dict[str, str]  # the reason for each of the others
    runs: pd.Series | None  # each row's run, named as the run column is
    run_cells: dict[str, np.ndarray]  # the columns that name the runs, if there are several
    has_time_column: bool
    time_unit: str  # if the file names it outside the time column's name
    units: dict[str, str]
    has_units_row: bool
    file_order: list[str]  # the columns' names from left to right
    lines: Ints  # each row's line in the file
    line_word: str  # what the file calls a line; empty if a row is gathered from several
    notes: list[str]  # every guess that the reader made
    warnings: list[str]  # those of the notes that may well spoil a fit

    @property
    def limits(self) -> pd.DataFrame:
        """Like `values`: the limit that a censored cell states, else NaN."""
        sides = self.censored.to_numpy()
        return self.values * np.select([sides < 0, sides > 0], [2.0, 1.0], np.nan)

    def rows(self, rows: slice) -> "Table":
        return replace(
            self,
            values=self.values.iloc[rows],
            censored=self.censored.iloc[rows],
            std=self.std.iloc[rows],
            inputs=self.inputs.iloc[rows],
            others=self.others.iloc[rows],
            spelled={name: cells[rows] for name, cells in self.spelled.items()},
            runs=None if self.runs is None else self.runs.iloc[rows],
            run_cells={name: cells[rows] for name, cells in self.run_cells.items()},
            lines=self.lines[rows],
        )


@dataclass(frozen=True)
class _Rows:
    """What is known of the rows that are kept, in the file's order."""

    reader: NumberReader
    timeline: Timeline | None
    labels: np.ndarray | None  # each row's run
    runs: Ints  # the same, counted from 0


# Cells near the largest float overflow in the tests of a column's shape, which then say no.
@np.errstate(over="ignore", invalid="ignore")
def interpret(grid: Grid, options: ReadOptions) -> Table:
    grid = reshape(grid, options)
    roles = find_roles(grid, options)
    rows = _times_and_runs(grid, roles, options)
    reader, timeline, labels = rows.reader, rows.timeline, rows.labels
    order, index = _ordered(rows, roles, options)
    time_columns = timeline.columns if timeline else []
    values = {c: _read_asked(grid, reader, c) for c in roles.values if c not in time_columns}
    left_out = _left_out(grid, rows, roles, options)
    if options.columns is None:
        skipped = {*roles.taken(), *time_columns, *left_out}
        values = {c: reader.read(c) for c in range(len(grid.columns)) if c not in skipped}
    deviations = _deviations(reader, list(values), [*roles.taken(), *time_columns], options)
    for owner, column in deviations.items():
        values.pop(column, None)
        left_out[column] = f"used as the standard deviation of {grid.names[owner]!r}"
    inputs = {column: _read_asked(grid, reader, column) for column in roles.inputs}
    if not values and not inputs:
        reasons = "; ".join(f"{grid.names[c]!r}: {why}" for c, why in list(left_out.items())[:8])
        raise InputError(f"it has no column of numbers to model. {reasons}".strip())
    for column, numbers in (values | inputs).items():
        warn_of_codes(grid, column, numbers)
    doubt_text(grid, left_out)
    if timeline is None and options.dt is None:
        doubt_even_steps(grid, values, left_out)

    def frame(columns: dict[int, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({grid.names[c]: cells[order] for c, cells in columns.items()}, index)

    unbounded = np.zeros(len(order), np.int8)
    spelled = [*values, *(c for c in time_columns[:1] if kind_of(grid, c) == "labels")]
    run_name = "/".join(grid.names[c] for c in roles.run) or free_name("run", grid.names)
    timed = timeline is not None and options.dt is None
    return Table(
        values=frame(values),
        censored=frame({c: reader.bounds.get(c, unbounded).astype(np.int8) for c in values}),
        std=frame({owner: read_deviations(reader, c) for owner, c in deviations.items()}),
        inputs=frame(inputs),
        others=frame({column: grid.columns[column].astype(object) for column in left_out}),
        spelled={
            grid.names[c]: grid.columns[c][order] for c in spelled if is_text(grid.columns[c])
        },
        left_out={grid.names[column]: reason for column, reason in left_out.items()},
        runs=None if labels is None else pd.Series(labels[order], index, name=run_name),
        run_cells={
            grid.names[c]: read_runs(grid, [c])[order] for c in roles.run if len(roles.run) > 1
        },
        has_time_column=timed,
        time_unit=(timeline.unit or time_unit(str(index.name))) if timeline and timed else "",
        units={
            name: unit or split_unit(name)[1]
            for name, unit in zip(grid.names, grid.units, strict=True)
            if unit or split_unit(name)[1]
        },
        has_units_row=grid.has_units_row,
        file_order=[run_name] * (labels is not None and not roles.run) + grid.names,
        lines=grid.lines[order],
        line_word="" if grid.scattered else grid.line_word,
        notes=list(dict.fromkeys(grid.notes)),
        warnings=list(dict.fromkeys(grid.warnings)),
    )


def _times_and_runs(grid: Grid, roles: Roles, options: ReadOptions) -> _Rows:
    """Each row's time and run. Rows with nothing in them go, unless they stand for a step."""
    empty = empty_rows(grid)
    if empty.all():
        raise InputError("all of its cells are missing.")
    whole_columns, whole_lines = grid.columns, grid.lines
    if empty.any():
        grid.keep_rows(~empty)
    reader = NumberReader(grid, options)
    labels = read_runs(grid, roles.run) if roles.run else None
    runs = _numbered(grid, labels)
    free = [c for c in range(len(grid.columns)) if c not in [*roles.taken(), *grid.aside]]
    finder = TimeFinder(reader, free, roles.values, runs)
    try:
        timeline = finder.given(roles.time) if roles.time else finder.find()
    except InputError:
        if options.dt is None:
            raise
        # With --dt the user has set the time column aside, faults and all.
        faulty = list(filter(finder.reads_as_time, free))
        timeline = Timeline(pd.RangeIndex(len(runs)), faulty) if faulty else None
    if not (timeline and timeline.columns) and labels is None and empty.any() and not grid.blocks:
        grid.columns, grid.lines = whole_columns, whole_lines
        reader = NumberReader(grid, options)
        grid.notes.append(
            f"With no time column, each empty row counts as a step with missing values: "
            f"{counted(int(empty.sum()), 'row')}, from {grid.line_word} {grid.lines[empty][0]}."
        )
        if timeline is not None:
            timeline = TimeFinder(reader, free, roles.values, _numbered(grid, None)).find()
    if labels is None and (grid.blocks or options.runs_by_place):
        labels = runs_by_place(grid, timeline, options)
        if labels is not None and len(labels) < len(grid.lines):
            grid.keep_rows(np.arange(len(labels)))
            grid.blocks = []
            return _times_and_runs(grid, roles, options)
    return _Rows(reader, timeline, labels, _numbered(grid, labels))


def _numbered(grid: Grid, labels: np.ndarray | None) -> Ints:
    return np.zeros(len(grid.lines), np.int64) if labels is None else codes_of(labels)


def _ordered(rows: _Rows, roles: Roles, options: ReadOptions) -> tuple[Ints, pd.Index]:
    """The rows in order, and their times."""
    reader, timeline, runs = rows.reader, rows.timeline, rows.runs
    order = np.argsort(runs, kind="stable")
    if timeline is not None and not timeline.columns:  # each run starts anew with the stated step
        counts = count_within(runs[order])
        return order, timeline.index[order if roles.run else counts]
    if timeline is not None and (options.dt is None or (np.diff(timeline.numbers()) < 0).all()):
        order = order_rows(reader, timeline, runs, roles.run)
        if options.dt is None:
            return order, timeline.index[order]
    counts = count_within(runs[order])
    if options.dt is None:
        return order, pd.Index(counts)
    return order, pd.Index(counts * options.dt, name="t")


def _left_out(grid: Grid, rows: _Rows, roles: Roles, options: ReadOptions) -> dict[int, str]:
    """The reason for each column that is neither modelled nor used in another way."""
    reader, timeline, runs = rows.reader, rows.timeline, rows.runs
    time_columns = timeline.columns if timeline else []
    reasons = dict.fromkeys(time_columns if options.dt is not None else (), "--dt sets the times")
    rest = [c for c in range(len(grid.columns)) if c not in [*roles.taken(), *time_columns]]
    if options.columns is not None:
        reasons |= dict.fromkeys(rest, "not in --columns")
    else:
        if timeline and options.replicates:
            labels = find_run_columns(
                grid, timeline.numbers(), runs, [*roles.taken(), *time_columns]
            )
            reasons |= dict.fromkeys(labels, "labels of replicates")
        found = {c: why_left_out(reader, c, timeline, runs) for c in rest if c not in reasons}
        reasons |= {column: why for column, why in found.items() if why}
        if all(found.values()) and not roles.inputs:
            # With nothing else to model, what counts or follows the time was measured after all.
            for column in [c for c, why in found.items() if why in (COUNTER, SECOND_TIME)][-1:]:
                del reasons[column]
    return reasons | dict.fromkeys(roles.excluded, "in --exclude")


def _deviations(
    reader: NumberReader, values: list[int], taken: list[int], options: ReadOptions
) -> dict[int, int]:
    """The column of standard deviations of each modelled column that has one."""
    grid = reader.grid
    if options.std == AUTO:
        free = [column for column in range(len(grid.columns)) if column not in taken]
        return pairs_by_name(reader, values, free)
    pairs = stated_pairs(grid, options)
    values = [column for column in values if column not in [own for _, own in pairs]]
    if pairs and not values:
        raise InputError("--std leaves no column to model.")
    return paired(grid, pairs, values) if pairs else {}


def _read_asked(grid: Grid, reader: NumberReader, column: int) -> Floats:
    values = reader.read(column)
    if np.isnan(values).all():
        raise InputError(f"the column {grid.names[column]!r} is empty.")
    return values
