"""The data on the grid where states are fitted, in units that do not depend on the user's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.data.signals import Signals

_STRETCHES = 4  # of a sample; several, in case the record visits several regimes
_FEWEST_CELLS = 20  # of each column in a sample


@dataclass(frozen=True)
class Record:
    """Scaled values at the nodes of a grid, with a guess at the states there."""

    values: Floats  # (n, d), NaN where nothing was measured
    steps: Floats  # (n,) time to the next node; 0 at the last node of a run
    states: Floats  # (k, n)
    times: Floats  # (n,) in the user's unit
    runs: Ints  # (n,) the user's run, which may have been cut into several here
    signals: Signals  # the scaled inputs
    rows: Ints  # (n,) each node's row in the series; -1 for one that was added
    scales: Floats | None = None  # (n, d) each cell's variance over its column's level, if uneven
    is_map: bool = False  # whether the equations give the next node's states, and not their slope

    @classmethod
    def undriven(cls, values: Floats, steps: Floats, states: Floats) -> "Record":
        """A record with no inputs, whose times do not matter."""
        signals = Signals(np.zeros(1), np.arange(2), np.zeros((1, 0)))
        rows = np.arange(len(steps))
        return cls(values, steps, states, np.zeros(len(rows)), 0 * rows, signals, rows)

    @cached_property
    def inputs(self) -> Floats:
        """(m, n) at the nodes."""
        return self.signals.at(self.runs, self.times)

    @cached_property
    def starts(self) -> Ints:
        """The first node of each run."""
        return np.flatnonzero(np.roll(self.steps == 0, 1))

    @cached_property
    def opens(self) -> Bools:
        """For each of `starts`, whether it is the first time of one of the user's runs."""
        first = self.signals.times[self.signals.bounds[self.runs[self.starts]]]
        return np.asarray(self.times[self.starts] == first)

    def drive(self, delays: Sequence[tuple[int, float]] = ()) -> tuple[Floats, Floats]:
        """The inputs, the time, the delayed inputs and their slopes, at and between the nodes.

        Where inputs are held, the first array goes on with their values at the end of each step.
        """
        if not delays:
            return self._drive
        both = []
        for known in self._drive:
            runs = np.resize(self.runs, known.shape[1])
            late = [self.signals.delayed(column, runs, known[-1] - lag) for column, lag in delays]
            both.append(
                np.vstack([known, *(pair[0] for pair in late), *(pair[1] for pair in late)])
            )
        return both[0], both[1]

    @cached_property
    def _drive(self) -> tuple[Floats, Floats]:
        ends = np.where(self.steps > 0, np.roll(self.times, -1), self.times)
        nodes, middles = np.vstack([self.inputs, self.times]), (self.times + ends) / 2
        if self.signals.interpolation == "hold" and len(self.inputs):
            last = np.vstack([self.signals.at(self.runs, ends, before=True), ends])
            nodes = np.hstack([nodes, last])
        return nodes, np.vstack([self.signals.at(self.runs, middles), middles])

    @cached_property
    def cells(self) -> Ints:
        """(d,) how many values each column has."""
        return np.asarray(np.isfinite(self.values).sum(axis=0))

    @cached_property
    def mean_scale(self) -> Floats | float:
        """(d,) the mean of the cells' variances, over their column's level."""
        return (
            1.0 if self.scales is None else self.scales.mean(axis=0, where=np.isfinite(self.values))
        )

    @cached_property
    def inverse_steps(self) -> Floats:
        """1 / step, and 0 at the end of a run."""
        return np.divide(1.0, self.steps, out=np.zeros_like(self.steps), where=self.steps > 0)

    def select(self, keep: Bools, cut: Bools) -> "Record":
        """Keep some nodes. A run also ends after each node that is marked in `cut`."""
        nodes = np.flatnonzero(keep)
        steps = np.add.reduceat(self.steps, nodes)
        steps[np.logical_or.reduceat(cut | (self.steps == 0), nodes)] = 0.0
        states = np.ascontiguousarray(self.states[:, nodes])
        times, runs = self.times[nodes], self.runs[nodes]
        rows, scales = self.rows[nodes], None if self.scales is None else self.scales[nodes]
        return Record(
            self.values[nodes], steps, states, times, runs, self.signals, rows, scales, self.is_map
        )

    def subdivide(self, pieces: Ints) -> "Record":
        """Split each step into equal pieces, at new nodes where nothing was measured."""
        old, rows = np.cumsum(pieces) - pieces, np.full(pieces.sum(), -1)
        values = np.full((len(rows), self.values.shape[1]), np.nan)
        values[old], rows[old] = self.values, self.rows
        scales = None if self.scales is None else np.repeat(self.scales, pieces, axis=0)
        steps = np.repeat(self.steps / pieces, pieces)
        times, runs = spread(self.times[None], pieces)[0], np.repeat(self.runs, pieces)
        states = spread(self.states, pieces)
        return Record(values, steps, states, times, runs, self.signals, rows, scales, self.is_map)

    def interpolated(self, rows: Floats, other: "Record") -> Floats:
        """Carry (v, n) values to another grid over the same runs, along straight lines."""
        found = np.zeros((len(rows), len(other.steps)))
        for run in np.unique(other.runs):
            here, there = self.runs == run, other.runs == run
            found[:, there] = [
                np.interp(other.times[there], self.times[here], r[here]) for r in rows
            ]
        return found

    def sample(self, rows: int, stride: int) -> "Record":
        """About `rows` nodes: every `stride`-th of a few evenly spread stretches."""
        position = np.arange(len(self.steps))
        period = -(-len(position) // _STRETCHES)
        inside = position % period < -(-rows * stride // _STRETCHES)
        measured = np.isfinite(self.values)
        keep = inside & (position % stride == 0)
        for column in np.flatnonzero(measured[keep].sum(axis=0) < _FEWEST_CELLS):
            cells = np.flatnonzero(measured[:, column])  # a rare column must not be skipped
            middle = max(len(cells) - _FEWEST_CELLS, 0) // 2
            cells = cells[middle : middle + _FEWEST_CELLS]
            inside[cells[0] : cells[-1] + 1] = True
            keep |= inside & (position % stride == 0)
            keep[cells] = True
        return self.select(keep, ~inside)


def spread(rows: Floats, pieces: Ints) -> Floats:
    """Carry (v, n) values to the grid of `Record.subdivide`, along straight lines."""
    old, new = np.cumsum(pieces) - pieces, np.arange(pieces.sum())
    return np.array([np.interp(new, old, row) for row in rows]).reshape(len(rows), len(new))
