"""Smooth one column without a model, to start the states and guess the noise."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.formulas.system import System
from lanolem.formulas.tree import ZERO, state
from lanolem.ode.fit.gauss_newton import refit
from lanolem.ode.fit.library import Library
from lanolem.ode.fit.problem import PRECISION, Fit, Problem
from lanolem.ode.fit.record import Record
from lanolem.ode.fit.tapes import record_shapes

_START_ROUGHNESS = 1e-3  # Q / R: smooths over about a dozen steps
# A spline takes a coarsely sampled oscillation for noise. Second differences bound the noise from
# above, so a spline that leaves more is fitted again, with the noise at the bound. "More" is by
# this factor, or by this margin over the square root of the number of values.
_TOO_SMOOTH, _MARGIN = 2.0, 6.0


class Spline(NamedTuple):
    """A cubic smoothing spline at the nodes."""

    level: Floats
    slope: Floats
    noise: float  # the variance left around it
    problem: Problem
    fit: Fit


@cache
def _integrator() -> Library:
    """level′ = slope, slope′ = noise."""
    none = np.zeros(1, np.int64)
    return Library(
        shapes=record_shapes((state(1),), System((ZERO, ZERO), 0)),
        equation=none,
        shape=none,
        degree=none,
        prior=np.ones(1),
        penalty=np.zeros(1),
        required=np.ones(1, bool),
        known=np.ones(1),
        sign=none,
        gauge=np.zeros((0, 1), np.int64),
        gauged=np.zeros(0, np.int64),
    )


def smooth_column(column: Floats, steps: Floats, noise: float, scales: Floats) -> Spline:
    """The spline of greatest likelihood. `noise` is the column's variance, if it is known.

    `scales` are the cells' variances over that.
    """
    n, mean, variance = len(column), np.nanmean(column), np.nanvar(column)
    seen = column[np.isfinite(column)]
    floor = PRECISION**2 * variance
    even, weights = (scales == 1).all(), scales[np.isfinite(column)]
    guess = (
        noise
        if noise >= 0
        else np.mean(np.diff(seen, 2) ** 2 / np.convolve(weights, [1, 4, 1], "valid"))
    )
    guess = max(guess, floor)
    states = np.zeros((2, n))
    record = Record.undriven(column[:, None].copy(), steps, states)
    problem = Problem(
        record=replace(record, scales=None if even else scales[:, None].copy()),
        library=_integrator(),
        first_mean=np.array([mean, 0.0]),
        first_variance=np.array([4 * variance, variance]),
        speed=np.full(2, np.sqrt(variance)),
        noise_guess=np.array([guess]),
        noise_floor=np.array([floor]),
        noise_known=np.array([noise >= 0]),
        process_floor=np.array([1e-6 * floor, 1e-9 * guess]),
        stochastic=np.ones(2, bool),
    )
    start = Fit(
        support=np.ones(1, bool),
        rates=np.ones(1),
        states=states,
        loadings=np.array([[1.0, 0.0]]),
        offset=np.zeros(1),
        noise=problem.noise_guess,
        process=np.array([1e-6 * floor, _START_ROUGHNESS * guess]),
    )
    fit = refit(problem, start, tolerance=1e-3 * n, iterations=15)
    if fit.noise[0] > min(1 + _MARGIN / np.sqrt(len(seen)), _TOO_SMOOTH) * guess:
        start = replace(start, process=np.array([1e-6 * floor, guess]))
        problem = replace(problem, noise_known=np.ones(1, bool))
        fit = refit(problem, start, tolerance=1e-3 * n, iterations=15)
    return Spline(fit.states[0], fit.states[1], float(fit.noise[0]), problem, fit)
