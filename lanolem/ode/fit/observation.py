"""What the data and the priors on each run's first state say about a change of the trajectory."""

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.tape import values_at
from lanolem.ode.fit.elimination import Observed
from lanolem.ode.fit.problem import Fit, Problem

_NONE = np.zeros((0, 0, 0))


def observe(
    problem: Problem, fit: Fit, points: Floats, free: Ints
) -> tuple[Observed, Floats, Floats, Floats]:
    """Linearise the measurements and the initial values at `Linearised.points`.

    Also returns `Columns.direct` and `Columns.first` for the entries `free`, and
    `Regression.opening`.
    """
    library, record, (k, n) = problem.library, problem.record, fit.states.shape
    shapes, starts = library.shapes, record.starts
    inner = fit.rates[library.n_terms :]
    expected, loadings = fit.states.T @ fit.loadings.T + fit.offset, fit.loadings[None]
    direct = first = _NONE
    if len(columns := shapes.measurements.places):
        read = values_at(shapes.tape, points[:, :n], inner, shapes.measurements.nodes)
        expected[:, columns] = read[:, 0].T
        loadings = np.repeat(loadings, n, axis=0)
        loadings[:, columns] = read[:, 1 : 1 + k].transpose(2, 0, 1)
        by_inner = read[:, 1 + k + free[free >= library.n_terms] - library.n_terms]
        direct = np.zeros((*expected.shape, by_inner.shape[1]))
        direct[:, columns] = by_inner.transpose(2, 0, 1)
        # An overflow has to show as a failure, and not pass for a missing cell.
        expected[~np.isfinite(expected)] = 1e300

    gap = problem.first_mean - fit.states.T[starts]
    opening, cov = problem.first_prior
    if problem.n_shifts:
        cov, shifts = cov.copy(), np.arange(k - problem.n_shifts, k)
        cov[:, shifts, shifts] = fit.shift_variance
    if len(states := shapes.initial.places) and record.opens.any():
        # The state is g(s) for a draw s of the prior, and g is linear near the fit.
        runs = np.flatnonzero(record.opens)
        nodes, own = starts[runs], (runs[:, None], states)
        read = values_at(shapes.tape, points[:, nodes], inner, shapes.initial.nodes)
        opening = opening.copy()
        opening[own] = read[:, 1 : 1 + k].transpose(2, 0, 1)
        gap, cov = np.einsum("rij,rj->ri", opening, gap), opening @ cov @ opening.transpose(0, 2, 1)
        gap[own] += (read[:, 0] - fit.states[states][:, nodes]).T
        by_inner = read[:, 1 + k + free[free >= library.n_terms] - library.n_terms]
        first = np.zeros((len(starts), k, by_inner.shape[1]))
        first[own] = by_inner.transpose(2, 0, 1)

    residual, process = record.values - expected, fit.process * problem.wanders
    seen = Observed(record.steps, residual, loadings, fit.noise[None], process, gap, cov)
    return seen, direct, first, opening
