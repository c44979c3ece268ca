"""Make sense of one grid: its times, its runs, and the columns to model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.common.wording import counted, joined
from lanolem.errors import InputError
from lanolem.io.cells.codes import warn_of_codes
from lanolem.io.cells.numbers import NumberReader, is_missing
from lanolem.io.columns import (
    COUNTER,
    SECOND_TIME,
    Roles,
    apply_names,
    find_roles,
    settle_names,
    why_left_out,
)
from lanolem.io.grid import Cells, Grid, codes_of, count_within, is_text
from lanolem.io.names import time_unit
from lanolem.io.options import AUTO, ReadOptions, find_names, free_name, split_unit
from lanolem.io.shapes.long import widen
from lanolem.io.shapes.wide import stack_groups, unfold_calendar
from lanolem.io.times.finding import TimeFinder
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.order import order_rows
from lanolem.io.times.runs import find_run_columns, read_runs, restarts
from lanolem.io.times.timeline import Timeline


@dataclass(frozen=True)
class Table:
    """A file's content, run by run and oldest first. The frames share one index, the times."""

    values: pd.DataFrame
    censored: pd.DataFrame  # like `values`: -1 for a cell such as <50, 1 for >9, else 0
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
            inputs=self.inputs.iloc[rows],
            others=self.others.iloc[rows],
            spelled={name: cells[rows] for name, cells in self.spelled.items()},
            runs=None if self.runs is None else self.runs.iloc[rows],
            run_cells={name: cells[rows] for name, cells in self.run_cells.items()},
            lines=self.lines[rows],
        )


def interpret(grid: Grid, options: ReadOptions) -> Table:
    grid = _reshaped(grid, options)
    roles = find_roles(grid, options)
    reader, timeline, labels = _times_and_runs(grid, roles, options)
    runs = np.zeros(len(grid.lines), np.int64) if labels is None else codes_of(labels)
    order, index = _ordered(grid, reader, timeline, runs, roles, options)
    time_columns = timeline.columns if timeline else []
    values = {c: _read_asked(grid, reader, c) for c in roles.values if c not in time_columns}
    left_out = _left_out(grid, reader, timeline, runs, roles, options)
    if options.columns is None:
        skipped = {*roles.taken(), *time_columns, *left_out}
        values = {c: reader.read(c) for c in range(len(grid.columns)) if c not in skipped}
    inputs = {column: _read_asked(grid, reader, column) for column in roles.inputs}
    if not values and not inputs:
        reasons = "; ".join(f"{grid.names[c]!r}: {why}" for c, why in list(left_out.items())[:8])
        raise InputError(f"it has no column of numbers to model. {reasons}".strip())
    for column, numbers in (values | inputs).items():
        warn_of_codes(grid, column, numbers)
        if (
            timeline is None
            and options.dt is None
            and np.flatnonzero(~np.isnan(numbers)).tolist() == [0]
            and numbers[0] > 0
        ):
            grid.notes.append(
                f"{grid.names[column]!r} holds one value. "
                f"If that is the step, pass --dt {numbers[0]:g}."
            )

    def frame(columns: dict[int, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({grid.names[c]: cells[order] for c, cells in columns.items()}, index)

    unbounded = np.zeros(len(order), np.int8)
    spelled = [*values, *(c for c in time_columns[:1] if kind_of(grid, c) == "labels")]
    run_name = "/".join(grid.names[c] for c in roles.run) or free_name("run", grid.names)
    timed = timeline is not None and options.dt is None
    return Table(
        values=frame(values),
        censored=frame({c: reader.bounds.get(c, unbounded).astype(np.int8) for c in values}),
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
        notes=list(dict.fromkeys(grid.notes)),
        warnings=list(dict.fromkeys(grid.warnings)),
    )


def _reshaped(grid: Grid, options: ReadOptions) -> Grid:
    """The grid with a row for each time, and a name of its own for each column."""
    apply_names(grid, options)
    # An option that picks columns speaks of them as the file has them.
    if not grid.misfit and options.time is None and options.dt is None:
        reader = NumberReader(grid, options)
        unfolded = unfold_calendar(grid, reader) if options.columns is None else None
        grid = unfolded or grid
    if (
        not grid.misfit
        and (options.run is None or options.runs_by_place)
        and not _picks_by_place(options)
    ):
        grid = stack_groups(grid, NumberReader(grid, options), options) or grid
    settle_names(grid)
    if not grid.misfit and (options.variable is not None or not _picks_as_long(grid, options)):
        whole = replace(grid)
        whole.keep_rows(~_empty_rows(grid))
        if len(whole.lines) and (wide := widen(whole, NumberReader(whole, options), options)):
            grid = wide
            settle_names(grid)
    return grid


def _picks_by_place(options: ReadOptions) -> bool:
    """Whether the options give a column's position, which holds only for the file as it is."""
    picked = [options.time, options.columns]
    items = [
        item
        for p in picked
        for item in (p.split(",") if isinstance(p, str) else [p] if isinstance(p, int) else p or ())
    ]
    return any(str(item).strip().isdecimal() for item in items)


def _picks_as_long(grid: Grid, options: ReadOptions) -> bool:
    """Whether --columns names columns of the file itself, and so none of its variables."""
    try:
        return bool(find_names(options.columns, grid.names, "--columns"))
    except InputError:
        return False


def _times_and_runs(
    grid: Grid, roles: Roles, options: ReadOptions
) -> tuple[NumberReader, Timeline | None, np.ndarray | None]:
    """Each row's time and run. Rows with nothing in them go, unless they stand for a step."""
    empty = _empty_rows(grid)
    if empty.all():
        raise InputError("all of its cells are missing.")
    whole_columns, whole_lines = grid.columns, grid.lines
    if empty.any():
        grid.keep_rows(~empty)
    reader = NumberReader(grid, options)
    labels = read_runs(grid, roles.run) if roles.run else None
    runs = np.zeros(len(grid.lines), np.int64) if labels is None else codes_of(labels)
    free = [c for c in range(len(grid.columns)) if c not in [*roles.taken(), *grid.aside]]
    finder = TimeFinder(grid, reader, free, roles.values, runs, options)
    try:
        timeline = finder.given(roles.time) if roles.time else finder.find()
    except InputError:
        if options.dt is None:
            raise
        # With --dt the user has set the time column aside, faults and all.
        faulty = list(filter(finder.reads_as_time, free))
        timeline = Timeline(pd.RangeIndex(len(runs)), faulty) if faulty else None
    if (
        (timeline is None or not timeline.columns)
        and labels is None
        and empty.any()
        and not grid.blocks
    ):
        grid.columns, grid.lines = whole_columns, whole_lines
        reader = NumberReader(grid, options)
        grid.notes.append(
            f"With no time column, each empty row counts as a step with missing values: "
            f"{counted(int(empty.sum()), 'row')}, from {grid.line_word} {grid.lines[empty][0]}."
        )
        if timeline is not None:
            everything = np.zeros(len(grid.lines), np.int64)
            timeline = TimeFinder(grid, reader, free, roles.values, everything, options).find()
    if labels is None and (grid.blocks or options.runs_by_place):
        labels = _runs_by_place(grid, timeline, options)
        if labels is not None and len(labels) < len(grid.lines):
            grid.keep_rows(np.arange(len(labels)))
            grid.blocks = []
            return _times_and_runs(grid, roles, options)
    return reader, timeline, labels


def _runs_by_place(
    grid: Grid, timeline: Timeline | None, options: ReadOptions
) -> np.ndarray | None:
    """Runs from where the header repeats or the time starts again.

    If only the first table is wanted, the labels end where it does.
    """
    lines, word = [block.line for block in grid.blocks], grid.line_word
    blocks = (
        np.searchsorted(lines, grid.lines, side="right") if lines else np.ones(len(grid.lines), int)
    )
    timed = timeline is not None and bool(timeline.columns)
    stretches = restarts(timeline.numbers()) + 1 if timeline is not None and timed else blocks
    if options.runs_by_place:
        return stretches
    titles = [block.title for block in grid.blocks]
    anew = (
        bool((np.diff(stretches) * np.diff(blocks)).any()) if timed else len({*titles} - {""}) > 1
    )
    if not anew:
        remedy = "" if timed else f" If the parts are separate runs, pass --run {AUTO}."
        grid.notes.append(
            f"The header repeats on {word} {lines[1]}, and the table goes on.{remedy}"
        )
        return None
    if not any(titles[1:]):
        grid.notes.append(
            f"The header repeats on {word} {lines[1]} and the time starts again: a new run."
        )
        return stretches
    if options.header:
        grid.notes.append(f"Skipped another table, at {word} {joined(list(map(str, lines[1:])))}.")
        return blocks[blocks == 1]
    tables = [
        f"{word} {block.line}" + f" ({block.title[:30]!r})" * bool(block.title)
        for block in grid.blocks
    ]
    raise InputError(
        f"it holds {len(tables)} tables, which start at {joined(tables)}. Pick one, as with "
        f"--header {lines[0]}. Only if all measure the same thing, pass --run {AUTO}."
    )


def _ordered(
    grid: Grid,
    reader: NumberReader,
    timeline: Timeline | None,
    runs: Ints,
    roles: Roles,
    options: ReadOptions,
) -> tuple[Ints, pd.Index]:
    """The rows in order, and their times."""
    order = np.argsort(runs, kind="stable")
    if timeline is not None and not timeline.columns:  # each run starts anew with the stated step
        counts = count_within(runs[order])
        return order, timeline.index[order if roles.run else counts]
    if timeline is not None and (options.dt is None or (np.diff(timeline.numbers()) < 0).all()):
        order = order_rows(grid, reader, timeline, runs, roles.run, options)
        if options.dt is None:
            return order, timeline.index[order]
    counts = count_within(runs[order])
    return order, pd.Index(counts) if options.dt is None else pd.Index(
        counts * options.dt, name="t"
    )


def _left_out(
    grid: Grid,
    reader: NumberReader,
    timeline: Timeline | None,
    runs: Ints,
    roles: Roles,
    options: ReadOptions,
) -> dict[int, str]:
    """The reason for each column that is neither modelled nor used in another way."""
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
        found = {c: why_left_out(grid, reader, c, timeline, runs) for c in rest if c not in reasons}
        reasons |= {column: why for column, why in found.items() if why}
        if all(found.values()) and not roles.inputs:
            # With nothing else to model, what counts or follows the time was measured after all.
            for column in [c for c, why in found.items() if why in (COUNTER, SECOND_TIME)][-1:]:
                del reasons[column]
    return reasons | dict.fromkeys(roles.excluded, "in --exclude")


def _read_asked(grid: Grid, reader: NumberReader, column: int) -> Floats:
    values = reader.read(column)
    if np.isnan(values).all():
        raise InputError(f"the column {grid.names[column]!r} is empty.")
    return values


def _empty_rows(grid: Grid) -> Bools:
    empty = np.ones(len(grid.lines), bool)
    for cells in grid.columns:
        rows = np.flatnonzero(empty)
        if is_text(cells):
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
