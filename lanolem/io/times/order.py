"""Put the rows in order of time. If they are not, find out why, so that the advice fits."""

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.cells.numbers import NumberReader
from lanolem.io.grid import codes_of
from lanolem.io.options import AUTO
from lanolem.io.times.runs import find_run_columns, restarts
from lanolem.io.times.timeline import Timeline, are_alike, are_years, mostly_fall

_PARTS_OF_A_YEAR = (2, 4, 12)
_MOST_PROBED = 8  # columns whose values are looked at, to tell one cause from another
# Shuffled rows differ from their neighbours by far more than this, beside rows in order.
_ROUGHER = 1.5


def order_rows(reader: NumberReader, timeline: Timeline, runs: Ints, taken: list[int]) -> Ints:
    """The rows run by run, each oldest first. `taken` are the columns that name the runs."""
    grid, options, times = reader.grid, reader.options, timeline.numbers()
    by_time = np.lexsort((times, runs))
    order = by_time if options.sort or options.replicates else np.argsort(runs, kind="stable")
    same_run = np.diff(runs[order]) == 0
    steps = np.diff(times[order])
    newest_first = mostly_fall(steps[same_run])
    back = np.flatnonzero(same_run & (steps > 0 if newest_first else steps < 0))
    again = np.flatnonzero(same_run & (steps == 0))
    if back.size or (again.size and not options.replicates):
        fault = _Fault(reader, timeline, runs, taken, order)
        error = fault.turns_back(int(back[0])) if back.size else fault.repeats(int(again[0]))
        if error:
            raise error
    if again.size:
        most = np.bincount(codes_of(runs, times)).max()
        grid.notes.append(
            f"Rows with the same time are repeated measurements, up to {most} of them."
        )
    if newest_first:
        grid.notes.append("The newest row comes first, so the order was reversed.")
    return by_time


class _Fault:
    """Times that repeat or turn back. A position counts the steps between the rows `order`."""

    def __init__(
        self, reader: NumberReader, timeline: Timeline, runs: Ints, taken: list[int], order: Ints
    ) -> None:
        self._grid = grid = reader.grid
        self._reader, self._timeline = reader, timeline
        self._runs, self._taken, self._order = runs, taken, order
        self._times, self._moments = timeline.amounts(), codes_of(runs, timeline.numbers())
        used = [*timeline.columns, *taken, *grid.aside]
        self._labels = find_run_columns(grid, timeline.numbers(), runs, used)
        others = [c for c in range(len(grid.columns)) if c not in used + self._labels]
        columns = (v for v in map(reader.plain, others[:_MOST_PROBED]) if v is not None)
        # A count of the rows, or a constant, says nothing of how the system moved.
        moving = (v for v in columns if not np.isnan(v).all() and np.nanstd(v) > 0)
        self._values = [v for v in moving if not (np.diff(v) == 1).all()]

    def turns_back(self, position: int) -> InputError:
        grid, earlier = self._grid, self._order[position]
        cell = str(grid.columns[self._timeline.columns[0]][earlier])
        problem = f"is out of order after {cell!r} on {grid.line_word} {grid.lines[earlier]}."
        stretches = restarts(self._times)
        spans = pd.Series(self._times).groupby(stretches).agg(["min", "median", "size"])
        overlap = spans["min"].max() < spans["median"].min() and spans["size"].min() >= 3
        remedy = self._by_label() or self._by_zone(position)
        if not remedy and overlap and not self._taken:
            remedy = f"The time starts again. If each stretch is a run, pass --run {AUTO}"
            if isinstance(self._timeline.index, pd.TimedeltaIndex):
                remedy += "; if each is a day, add a column of dates"
            elif self._sorting_helps():
                remedy += "; if they are parts of one record, pass --sort"
        elif not remedy and not self._is_mistyped(position) and self._sorting_helps():
            remedy = "If the times are right, pass --sort to sort the rows"
        return self._error(position, problem, remedy or f"Correct it{self._by_step()}")

    def repeats(self, position: int) -> InputError | None:
        """The error for repeated times, or None if the rows are plainly repeated measurements."""
        grid, groups = self._grid, self._moments
        before = f"{grid.line_word} {grid.lines[self._order[position]]}"
        usual = np.mean(np.bincount(groups) > 1) >= 0.5 and groups.max() > 1
        remedy = self._by_label() or ("" if usual else self._by_zone(position))
        if not remedy and not usual:
            twice = "If they were measured at once, pass --replicates"
            remedy = f"{twice}. If not, correct the time{self._by_step()}"
        elif not remedy and self._moves_within():
            # The first and last times may have only a part of their rows.
            inner = np.flatnonzero(np.diff(groups[self._order]))
            step = (
                np.median(np.abs(np.diff(self._times[self._order][inner]))) / np.diff(inner).mean()
            )
            unit = " (in seconds)" if self._timeline.index.dtype.kind in "mM" else ""
            remedy = (
                "The values move on between such rows, as if the times had too few digits. If the "
                f"rows are evenly spaced, pass --dt {step:.6g}{unit}; if they were measured at "
                "once, pass --replicates"
            )
        elif not remedy and self._take_turns():
            remedy = (
                "The first and the last row of each time follow different courses. If they are "
                "runs or variables, add a column that names them; else pass --replicates"
            )
        return self._error(position, f"repeats the time of {before}.", remedy) if remedy else None

    def _error(self, position: int, problem: str, remedy: str) -> InputError:
        row = int(self._order[position + 1])
        return self._grid.error(row, self._timeline.columns[0], f"{problem} {remedy}.")

    def _by_label(self) -> str:
        """The remedy if other columns tell the rows apart: as runs, variables or parts of time."""
        names, labels, index = self._grid.names, self._labels, self._timeline.index
        if not labels:
            return ""

        def option(flag: str, columns: list[int]) -> str:
            return f" {flag} {','.join(names[c] for c in columns)!r}" if columns else ""

        runs = sorted(self._taken + labels)
        remedies = [f"the rows belong to separate runs, pass{option('--run', runs)}"]
        name, moments = names[labels[-1]], self._moments
        if len(labels) == 1 and (np.diff(moments[self._order]) >= 0).all():
            parts = f"{name!r} divides the time, pass"
            parts += option("--time", self._timeline.columns + labels)
            yearly = index.dtype.kind == "i" and are_years(index.to_numpy())
            if self._moves_within():
                return f"If {parts}"
            if yearly and np.bincount(moments).max() in _PARTS_OF_A_YEAR:
                remedies.insert(0, parts)
        if self._may_name_variables(labels[-1]):
            both = option("--variable", labels[-1:]) + option(
                "--run", sorted(self._taken + labels[:-1])
            )
            remedies.append(f"{name!r} names what was measured, pass{both}")
        return "If " + "; if ".join(remedies)

    def _may_name_variables(self, column: int) -> bool:
        """Whether the one column of numbers takes another course for each word in this column."""
        if self._reader.holds_numbers(column) or len(self._values) != 1:
            return False
        others = (self._grid.columns[c] for c in self._labels if c != column)
        moments = codes_of(self._moments, *others)
        labels = codes_of(self._grid.columns[column])
        if 4 * (moments.max() + 1) > 3 * len(moments):
            return False  # few times are shared
        table = pd.Series(self._values[0]).groupby([labels, moments]).first().unstack()
        return not are_alike(list(table.to_numpy()))

    def _by_zone(self, position: int) -> str:
        index = self._timeline.index
        if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
            return ""
        earlier, date = index[self._order[position]], index[self._order[position + 1]]
        at_night = (
            0 < date.hour <= 3
            and date.dayofweek >= 4
            and abs(earlier - date) <= pd.Timedelta(hours=1)
        )
        return "If the clocks went back, pass --timezone with the zone's name" if at_night else ""

    def _by_step(self) -> str:
        """The offer of --dt, if nearly all rows are where even steps would put them."""
        times = self._times[self._order]
        step = np.median(np.diff(times))
        on_time = np.abs(times - times[0] - step * np.arange(len(times))) <= 0.01 * abs(step)
        if step <= 0 or np.mean(on_time) < 0.75 or self._timeline.index.dtype.kind not in "fi":
            return ""
        return f", or pass --dt {step:.6g} to ignore this column"

    def _is_mistyped(self, position: int) -> bool:
        """Whether one row alone is out of order, and its neighbours leave a step free for it."""
        steps = np.diff(self._times[self._order])
        across = (steps[1:] + steps[:-1])[max(position - 1, 0) : position + 1]
        return bool(np.sum(steps < 0) == 1 and np.isclose(across, 2 * np.median(steps), 0.01).any())

    def _sorting_helps(self) -> bool:
        """Whether the values are no rougher in order of time, as they are if a time is mistyped."""
        if len(self._times) < 2 * MIN_ROWS or not self._values:
            return True
        by_time = np.lexsort((self._times, self._runs))
        ratios = [_roughness(v[by_time]) / _roughness(v[self._order]) for v in self._values]
        return bool(np.median(ratios) < _ROUGHER)

    def _moves_within(self) -> bool:
        """Whether the rows of one time carry on the change between the times around it."""
        verdicts = []
        for within, means in map(self._by_moment, self._values):
            within = within[1:-1]
            between = (means[2:] - means[:-2]) / 2
            known = ~np.isnan(within + between)
            within, between = within[known], between[known]
            # Of k even rows, the first and last are (k − 1)/k of a step apart: at least half.
            along, size = within @ between, np.linalg.norm(within) * np.linalg.norm(between)
            verdicts.append(bool(along > 0.3 * (between @ between) and along > 0.7 * size))
        return 2 * sum(verdicts) >= len(verdicts) > 0

    def _take_turns(self) -> bool:
        """Whether the rows of one time differ as much as the times do, and not by chance."""
        if not self._values:
            return False
        within, means = self._by_moment(self._values[0])
        within = within[~np.isnan(within)]
        lasting = len(within) >= 2 * MIN_ROWS and within[1:] @ within[:-1] > 0.7 * within @ within
        return bool(lasting and np.mean(within**2) > np.nanvar(means, ddof=1))

    def _by_moment(self, values: Floats) -> tuple[Floats, Floats]:
        """For each time, the change from its first row to its last, and their mean."""
        rows = pd.Series(values[self._order]).groupby(self._moments[self._order], sort=False)
        return np.array(rows.last() - rows.first(), float), np.array(rows.mean(), float)


def _roughness(values: Floats) -> float:
    return float(np.sum(np.diff(values[~np.isnan(values)]) ** 2)) or 1.0
