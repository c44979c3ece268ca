"""Update the noise levels and the loadings, between steps in the states and the rates."""

from dataclasses import replace

import numpy as np

from lanolem.ode.fit import elimination
from lanolem.ode.fit.problem import PRECISION, Fit, Problem
from lanolem.ode.fit.regression import Regression

# The cost, in χ² units, of each factor e by which a process noise exceeds its floor. Of two
# models that fit alike, the one that is a plain ODE has the shorter description.
_PROCESS_CHARGE = 0.5
# The same for each factor e by which a measurement claims to be precise. On a short record the
# likelihood alone often peaks at no measurement noise at all.
_NOISE_CHARGE = 1.0
# MacKay's fixed point for a variance creeps, so steps that keep their direction grow this much.
_ACCELERATION, _TOP_PACE = 1.6, 6.0
_LARGEST_NOISE_STEP = np.log(20.0)


class NoiseLevels:
    """Moves each variance toward its most likely value, which is its cost over its freedom."""

    def __init__(self, problem: Problem, n_rates: int) -> None:
        self._problem = problem
        shifts = np.full(problem.n_shifts, PRECISION**2)
        self._floor = np.concatenate([problem.noise_floor, problem.process_floor, shifts])
        self._learned = np.concatenate([~problem.noise_known, problem.wanders, shifts > 0])
        self._left = max(1 - n_rates / problem.record.cells.sum(), 0.1)  # the rates use the rest
        self._pace = np.ones(len(self._floor))
        self._last = np.zeros(len(self._floor))

    def cost(self, fit: Fit) -> float:
        """What the priors on the levels charge."""
        problem = self._problem
        process = np.log(fit.process / problem.process_floor) @ problem.wanders
        noise = np.log(problem.column_variance / fit.noise)[~problem.noise_known].sum()
        cost = float(_PROCESS_CHARGE * process + _NOISE_CHARGE * noise)
        if problem.n_shifts:  # a half-Cauchy prior on each spread between runs
            cost += float(np.sum(2 * np.log1p(fit.shift_variance) - np.log(fit.shift_variance)))
        return cost

    def update(self, fit: Fit, regression: Regression, correction: elimination.Correction) -> Fit:
        """The fit with the levels that this step's residuals suggest."""
        freedom, d = regression.freedom, len(fit.noise)
        cost = np.concatenate([correction.noise_cost, correction.process_cost])
        room = self._left * np.concatenate([freedom.noise, freedom.process])
        room[d:] += _PROCESS_CHARGE
        cost[:d] += _NOISE_CHARGE
        if self._problem.deterministic:
            cost[d:] = 0.0
        if count := self._problem.n_shifts:
            starts = self._problem.record.starts
            variance, opening = fit.shift_variance, regression.opening[:, :, -count:]
            pulls = np.einsum("riz,ri->rz", opening, correction.pull[starts])
            known = np.einsum("riz,rij,rjz->z", opening, freedom.information[starts], opening)
            cost = np.append(cost, variance * (pulls**2).sum(axis=0) + 1)
            room = np.append(room, variance * known + 2 * variance / (1 + variance))
        ratios = self._problem.shared_noise
        if ratios is not None:  # every column goes to the same level, with one prior for all
            level = (cost[:d] - _NOISE_CHARGE * (1 - 1 / d)) @ (fit.noise / ratios) / room[:d].sum()
            cost[:d] = room[:d] * level * ratios / fit.noise
        step = np.log((cost + 1e-12) / (np.abs(room) + 1e-12))
        faster = np.minimum(self._pace * _ACCELERATION, _TOP_PACE)
        self._pace, self._last = np.where(step * self._last > 0, faster, 1.0), step
        step = np.minimum(np.maximum(self._pace * step, -_LARGEST_NOISE_STEP), _LARGEST_NOISE_STEP)
        old = np.concatenate([fit.noise, fit.process, fit.shift_variance])
        new = np.where(self._learned, np.maximum(old * np.exp(step), self._floor), old)
        end = d + len(fit.process)
        return replace(fit, noise=new[:d], process=new[d:end], shift_variance=new[end:])


def with_fitted_loadings(problem: Problem, fit: Fit) -> Fit:
    """Regress each mixed column on the states."""
    if not len(problem.mixed):
        return fit
    values = problem.record.values[:, problem.mixed]
    seen = np.isfinite(values)
    design = np.vstack([fit.states, np.ones(len(values))])
    pairs = (design[:, None] * design).reshape(-1, len(values))
    grams = (pairs @ seen).T.reshape(-1, len(design), len(design))
    moments = (design @ np.where(seen, values, 0.0)).T
    solution = np.einsum("cij,cj->ci", np.linalg.pinv(grams, hermitian=True), moments)
    loadings, offset = fit.loadings.copy(), fit.offset.copy()
    loadings[problem.mixed], offset[problem.mixed] = solution[:, :-1], solution[:, -1]
    return replace(fit, loadings=loadings, offset=offset)
