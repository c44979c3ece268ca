"""What the data and the priors on each run's first state say about a change of the trajectory."""

from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.tape import values_at
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.smoother import Observed

_NONE = np.zeros((0, 0, 0))


def expectation(problem: Problem, fit: Fit, points: Floats) -> Floats:
    """(n, d) the columns that the fit's states stand for, at `Linearised.points`."""
    expected, library = fit.states.T @ fit.loadings.T + fit.offset, problem.library
    probe, inner = library.shapes.measurements, fit.rates[library.n_terms :]
    if len(probe.places):
        read = values_at(library.shapes.tape, points[:, : len(expected)], inner, probe.nodes[:, 0])
        # An overflow has to show as a failure, and not pass for a missing cell.
        expected[:, probe.places] = np.where(np.isfinite(read), read, 1e300).T
    return expected


class Errors(NamedTuple):
    """(n, d) each."""

    signal: Floats
    error: Floats  # NaN where nothing is fitted


def errors_of(problem: Problem, fit: Fit) -> Errors:
    """The columns that the fit's states stand for, and how far the cells lie from them."""
    has_formulas = len(problem.library.shapes.measurements.places)
    points = linearised(problem, fit).points if has_formulas else fit.states
    signal = expectation(problem, fit, points)
    return Errors(signal, problem.record.values - signal)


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
    expected, loadings = expectation(problem, fit, points), fit.loadings[None]
    direct = first = _NONE
    if len(columns := shapes.measurements.places):
        read = values_at(shapes.tape, points[:, :n], inner, shapes.measurements.nodes)
        loadings = np.repeat(loadings, n, axis=0)
        loadings[:, columns] = read[:, 1 : 1 + k].transpose(2, 0, 1)
        by_inner = read[:, 1 + k + free[free >= library.n_terms] - library.n_terms]
        direct = np.zeros((*expected.shape, by_inner.shape[1]))
        direct[:, columns] = by_inner.transpose(2, 0, 1)

    gap = problem.first_mean - fit.states.T[starts]
    opening, cov = problem.first_prior
    if problem.n_effects:
        cov, effects = cov.copy(), np.arange(k - problem.n_effects, k)
        cov[:, effects, effects] = fit.effect_variance
    if len(states := shapes.initial.places) and record.opens.any():
        # The state is g(s) for a draw s of the prior, and g is linear near the fit.
        runs = np.flatnonzero(record.opens)
        nodes, stated = starts[runs], (runs[:, None], states)
        read = values_at(shapes.tape, points[:, nodes], inner, shapes.initial.nodes)
        opening = opening.copy()
        opening[stated] = read[:, 1 : 1 + k].transpose(2, 0, 1)
        gap, cov = np.einsum("rij,rj->ri", opening, gap), opening @ cov @ opening.transpose(0, 2, 1)
        gap[stated] += (read[:, 0] - fit.states[states][:, nodes]).T
        by_inner = read[:, 1 + k + free[free >= library.n_terms] - library.n_terms]
        first = np.zeros((len(starts), k, by_inner.shape[1]))
        first[stated] = by_inner.transpose(2, 0, 1)

    residual, process = record.values - expected, fit.process * problem.stochastic
    noise = fit.noise[None] if record.scales is None else fit.noise * record.scales
    seen = Observed(record.steps, residual, loadings, noise, process, gap, cov)
    return seen, direct, first, opening
