"""The data on the grid where states are fitted, in units that do not depend on the user's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints

_STRETCHES = 4  # of a sample; several, in case the record visits several regimes
_FEWEST_CELLS = 20  # of each column in a sample


@dataclass(frozen=True)
class Record:
    """Scaled values at the nodes of a grid, with a guess at the states there."""

    values: Floats  # (n, d), NaN where nothing was measured
    inputs: Floats  # (m, n)
    steps: Floats  # (n,) time to the next node; 0 at the last node of a run
    states: Floats  # (k, n)

    @cached_property
    def cells(self) -> Ints:
        """(d,) how many values each column has."""
        return np.asarray(np.isfinite(self.values).sum(axis=0))

    @cached_property
    def inverse_steps(self) -> Floats:
        """1 / step, and 0 at the end of a run."""
        return np.divide(1.0, self.steps, out=np.zeros_like(self.steps), where=self.steps > 0)

    def select(self, keep: Bools, cut: Bools) -> "Record":
        """Keep some nodes. A run also ends after each node that is marked in `cut`."""
        nodes = np.flatnonzero(keep)
        steps = np.add.reduceat(self.steps, nodes)
        steps[np.logical_or.reduceat(cut | (self.steps == 0), nodes)] = 0.0
        return Record(
            self.values[nodes],
            np.ascontiguousarray(self.inputs[:, nodes]),
            steps,
            np.ascontiguousarray(self.states[:, nodes]),
        )

    def subdivide(self, pieces: Ints) -> "Record":
        """Split each step into equal pieces, at new nodes where nothing was measured."""
        values = np.full((pieces.sum(), self.values.shape[1]), np.nan)
        values[np.cumsum(pieces) - pieces] = self.values
        steps = np.repeat(self.steps / pieces, pieces)
        return Record(values, spread(self.inputs, pieces), steps, spread(self.states, pieces))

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
