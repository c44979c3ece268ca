"""What a fit would have said of each cell, and of each step, without seeing it."""

from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.observation import expectation
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.regression import regress


class Residuals(NamedTuple):
    """In scaled units, at the nodes."""

    signal: Floats  # (n, d) each cell as the other cells predict it
    variance: Floats  # (n, d) of that prediction
    breaks: Floats  # (n,) the χ² that a free jump of the state before each node would gain


@np.errstate(all="ignore")
def residuals(problem: Problem, fit: Fit, *, with_breaks: bool = True) -> Residuals:
    """The deletion residuals of de Jong (1989), from one pass of the smoother."""
    linear, record = linearised(problem, fit), problem.record
    regression = regress(problem, fit, linear, np.zeros(0, np.int64), stochastic=False)
    correction, freedom = regression.correct(linear, np.zeros(0)), regression.freedom
    signal = expectation(problem, fit, linear.points)
    signal += np.einsum(
        "tci,it->tc",
        np.broadcast_to(regression.seen.loadings, (*signal.shape, len(fit.states))),
        correction.states,
    )
    seen, nodes = freedom.cells > 0, np.arange(len(record.steps))
    signal = np.where(seen, record.values - correction.cells / freedom.cells, signal)
    variance = np.maximum(1 / freedom.cells - regression.seen.noise, 0.0)
    for column, kept in enumerate(
        seen.T
    ):  # A cell that was left out takes its neighbours' variance.
        variance[:, column] = (
            np.interp(nodes, nodes[kept], variance[kept, column]) if kept.any() else 0.0
        )

    if not with_breaks:
        return Residuals(signal, variance, np.zeros(len(nodes)))
    information = freedom.information
    ridge = 1e-9 * np.einsum("tii->ti", information) + 1e-12 / problem.first_variance
    shifts = np.linalg.solve(
        information + ridge[:, :, None] * np.eye(len(fit.states)), correction.pull[..., None]
    )
    breaks = np.einsum("ti,ti->t", correction.pull, shifts[..., 0])
    breaks[record.starts] = 0.0
    return Residuals(signal, variance, breaks)
