"""A user's file as the arguments of `fit`, with an account of what was read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lanolem.common.findings import note, warning
from lanolem.common.wording import counted, listed
from lanolem.data import limits
from lanolem.data.cells import LabelledRuns
from lanolem.data.series import Series, as_series
from lanolem.errors import InputError
from lanolem.io.formats.sources import Source, source_name
from lanolem.io.limits import MAX_LINE
from lanolem.io.options import AUTO, ReadOptions, split_unit
from lanolem.io.reading import as_sources, load_table
from lanolem.io.table import Table

_MOST_UNITS = 12
_Frames = pd.DataFrame | list[pd.DataFrame]
# A column of plain numbers under one of these names counts in that unit.
_UNIT_NAMES = ("year", "month", "week", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Dataset:
    """A table that can be modelled whole: `estimator.fit(data.X, u=data.u, std=data.std)`."""

    path: Path
    table: Table

    @property
    def X(self) -> _Frames:
        """The columns to model, indexed by time; a list with a frame for each of several runs."""
        return self._by_run(self.table.values_with_bounds())

    @property
    def u(self) -> _Frames | None:
        """The inputs in the same form, if there are any."""
        return None if self.table.inputs.empty else self._by_run(self.table.inputs)

    @property
    def std(self) -> _Frames | None:
        """In the form of `X`: each cell's standard deviation or NaN, if the file gives any."""
        std = self.table.std.reindex(columns=self.table.values.columns)
        return self._by_run(std) if std.notna().to_numpy().any() else None

    @property
    def censored(self) -> _Frames:
        """In the form of `X`: -1 where a cell lies below a limit, 1 where above one, else 0."""
        return self._by_run(self.table.censored)

    @property
    def limits(self) -> _Frames:
        """In the form of `X`: the limit of each censored cell, else NaN."""
        return self._by_run(self.table.limits)

    @property
    def run_labels(self) -> list[str]:
        """The label of each run, in the order of `X`; empty if the file has no runs."""
        return [] if self.table.runs is None else list(map(str, self.table.runs.unique()))

    @cached_property
    def series(self) -> Series:
        return as_series(self.X, u=self.u, std=self.std)

    @property
    def time_unit(self) -> str:
        """The unit in which the equations count time; empty if the file does not say."""
        name = self.table.values.index.name
        if name is None:
            return "row"
        unit = self.series.clock.unit or self.table.units.get(str(name))
        singular = (unit or str(name)).lower().removesuffix("s")
        return singular if singular in _UNIT_NAMES else unit or self.table.time_unit

    def rows(self, start: int, stop: int) -> "Dataset":
        """The rows `start:stop`, counted through all runs."""
        return Dataset(self.path, self.table.rows(slice(start, stop)))

    def line(self, row: int) -> int | None:
        """Where in its file a row stands, unless its cells come from several lines."""
        return int(self.table.lines[row]) if self.table.line_word else None

    def place(self, row: int) -> str:
        """A row, counted through all runs, as the user finds it in the file."""
        table, series = self.table, self.series
        parts = [] if table.runs is None else [f"{table.runs.name} {table.runs.iloc[row]}"]
        if table.has_time_column or not table.line_word:
            parts.append(f"{series.clock.name} {series.clock.describe(series.times[row])}")
        if not table.line_word:
            return ", ".join(parts)
        return f"{table.line_word} {table.lines[row]}" + f" ({', '.join(parts)})" * bool(parts)

    def account(self) -> list[tuple[str, str]]:
        """What was read, as pairs of a heading and a phrase."""
        table, values = self.table, self.table.values
        size = f"{counted(len(values), 'row')}, {counted(values.shape[1], 'column')}"
        if table.runs is not None:
            size += f", {counted(table.runs.nunique(), 'run')} by {table.runs.name!r}"
        missing = int(values.isna().to_numpy().sum())
        gaps = f"{counted(missing, 'cell')} ({missing / values.size:.1%})" if missing else "none"
        used = (name for name in [*values.columns, *table.inputs.columns] if name in table.units)
        units = [f"{n!r} in {table.units[n]}" for n in used if table.units[n] != split_unit(n)[1]]
        phrases = {
            "size": size,
            "columns": listed(list(values.columns)),
            "time": self._time(),
            "units": ", ".join(units[:_MOST_UNITS]) + ", ..." * (len(units) > _MOST_UNITS),
            "inputs": listed(list(table.inputs.columns)),
            "missing": gaps,
        }
        account = [(heading, phrase) for heading, phrase in phrases.items() if phrase]
        for reason in dict.fromkeys(table.left_out.values()):
            names = [name for name, why in table.left_out.items() if why == reason]
            account.append(("left out", f"{listed(names)}: {reason}"))
        return account + [("warning" if t in table.warnings else "note", t) for t in table.notes]

    def _time(self) -> str:
        series, unit = self.series, self.time_unit
        if not self.table.has_time_column:
            if unit == "row":
                return "no time column, so each row is one step; --dt or --time sets the times"
            return f"steps of {series.step:g}, from --dt"
        first, last = (series.clock.describe(f(series.times)) for f in (np.min, np.max))
        steps = series.intervals[series.intervals > 0]
        spacing = f"{series.step:.4g}"
        if np.ptp(steps) > 0.01 * series.step:
            spacing = f"{steps.min():.4g} to {steps.max():.4g}"
        counted_in = f"; unit: {unit}" if unit else ""
        return f"{series.clock.name!r}, {first} to {last}, in steps of {spacing}{counted_in}"

    def _by_run(self, frame: pd.DataFrame) -> _Frames:
        if self.table.runs is None:
            return frame
        labels = self.table.runs.to_numpy()
        bounds = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1), len(labels)]
        return LabelledRuns([frame.iloc[a:b] for a, b in pairwise(bounds)], self.run_labels)


def load_dataset(path: Source | Sequence[Source], **options: Any) -> Dataset:
    """Read a file, or several as runs, for a fit. `options` are the fields of `ReadOptions`.

    Columns that a fit cannot use are left out with their reason, unless the user asked for them.
    Unless `std` says otherwise, a column named as x_sd is holds the standard deviations of x.
    """
    options["std"] = options.get("std") or AUTO
    name, settings = ", ".join(map(source_name, as_sources(path))), ReadOptions(**options)
    _check_width(as_sources(path)[0], settings)
    table = load_table(path, settings)
    try:
        if (count := len(table.values)) < limits.MIN_ROWS:
            needed = f"a fit needs at least {limits.MIN_ROWS}"
            raise InputError(f"it has {counted(count, 'row')} of data, and {needed}.")
        if settings.columns is None:
            table = _without_unusable(table)
        if table.values.empty:
            reasons = "".join(f" {column!r}: {why}." for column, why in table.left_out.items())
            raise InputError(f"no column is left to model.{reasons}")
        check_inputs(table.inputs, table)
        _weigh_doses(table)
        dataset = Dataset(Path(source_name(as_sources(path)[0])), table)
        _ = dataset.series
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return dataset


def _check_width(source: Source, options: ReadOptions) -> None:
    """Refuse too many columns from a wide file's first lines, since all of it may take minutes."""
    path, width = Path(source_name(source)), 0
    if isinstance(source, str | Path) and path.is_file() and path.stat().st_size > 4 * MAX_LINE:
        with suppress(InputError, OSError), path.open("rb") as file:
            head = file.read(MAX_LINE // 2).rpartition(b"\n")[0]
            if len(head) > 2 * limits.MAX_COLUMNS * head.count(b"\n"):
                table = _without_unusable(load_table(BytesIO(head), options))
                # Later rows may still show that columns of one name are runs.
                width = table.values.shape[1] * all(f.code != "maybe-runs" for f in table.findings)
    limits.check_table(0, width)


def check_inputs(inputs: pd.DataFrame, table: Table) -> None:
    for row, column in np.argwhere(inputs.isna().to_numpy())[:1]:
        raise InputError(
            f"line {table.lines[row]}, column {inputs.columns[column]!r}: an input must be known "
            "at every time. Fill the cell in, or remove the row."
        )


def _weigh_doses(table: Table) -> None:
    """Say what a fit makes of doses, which it cannot add to a state."""
    given = (table.doses.fillna(0).to_numpy() != 0).any(axis=1)
    runs = np.zeros(len(given)) if table.runs is None else table.runs.to_numpy()
    late = given & table.values.notna().any(axis=1).groupby(runs).cummax().to_numpy()
    lead = "The fit cannot take doses, and follows the samples alone."
    if names := [name for name in table.doses.columns if name in table.inputs]:
        text = f"{listed(names)} holds amounts, but a fit takes an input for a rate that lasts."
        table.findings.append(warning("dose-as-input", f"{text} Leave it out of --inputs."))
    elif late.any() or "doses-go-on" in (finding.code for finding in table.findings):
        text = f"{lead} Doses go on after a run's first sample, so the equations will be wrong."
        advice = "Keep only each run's last dose and the samples after it."
        table.findings.append(warning("late-doses", f"{text} {advice}"))
    elif given.any():
        text = f"{lead} Each run's start is fitted, whatever its dose, so no volume is found."
        table.findings.append(note("early-doses", text))


def _without_unusable(table: Table) -> Table:
    reasons = {}
    for name, column in table.values.items():
        if column.count() < limits.MIN_ROWS:
            reasons[str(name)] = f"only {counted(column.count(), 'value')}"
        elif column.min() == column.max():
            reasons[str(name)] = f"always {column.min():g}"
        elif table.runs is not None and (column.groupby(table.runs.to_numpy()).nunique() < 2).all():
            reasons[str(name)] = "constant within each run; --inputs can take it"
    others = table.others.copy()
    for name in reasons:
        cells = table.spelled.get(name)
        others[name] = table.values[name].to_numpy() if cells is None else cells.astype(object)
    values, censored = (f.drop(columns=list(reasons)) for f in (table.values, table.censored))
    left_out = table.left_out | reasons
    return replace(table, values=values, censored=censored, others=others, left_out=left_out)
