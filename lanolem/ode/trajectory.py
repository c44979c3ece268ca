"""Fit states, rates and noise levels together, for one choice of terms."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dposv

from lanolem.arrays import Floats, Ints
from lanolem.ode import elimination
from lanolem.ode.collocation import Linearised
from lanolem.ode.problem import PRECISION, Fit, Problem
from lanolem.ode.regression import Regression, adjustable, linearised, regress

# The cost, in χ² units, of each factor e by which a process noise exceeds its floor. Of two
# models that fit alike, the one that is a plain ODE has the shorter description.
_PROCESS_CHARGE = 0.5
# The same for each factor e by which a measurement claims to be precise. On a short record the
# likelihood alone often peaks at no measurement noise at all.
_NOISE_CHARGE = 1.0
# A step is trusted while it misjudges the derivatives by less than this share of their size.
_TRUSTED_ERROR = 0.1
_HALVINGS = 6
# After a bad step, Levenberg's damping rises by the first factor, in units of the rates' prior.
# It checks the directions that the data hardly constrains. A good step lowers it by the second.
_DAMPING, _RELIEF = 10.0, 3.0
# MacKay's fixed point for a variance creeps, so steps that keep their direction grow this much.
_ACCELERATION, _TOP_PACE = 1.6, 6.0
_LARGEST_NOISE_STEP = np.log(20.0)
# A fit is given up when it trails by more than this many of its latest improvements.
_PATIENCE = 4.0
COUNT = [0]


@np.errstate(all="ignore")  # a wild proposal may overflow, and then gets an infinite cost
def refit(
    problem: Problem,
    start: Fit,
    *,
    bound: float = np.inf,
    tolerance: float = 0.3,
    iterations: int = 25,
    learn_noise: bool = True,
    learn_rates: bool = True,
) -> Fit:
    """Minimise the cost by Gauss-Newton steps, from `start` and with its terms.

    The cost is the Laplace approximation to the evidence, with states and rates integrated out,
    plus the charges for the terms. The loop stops when a step changes it by less than `tolerance`
    and moves the fitted values by a χ² of at most ten times that, or when it cannot get below
    `bound`. A fit that breaks down has an infinite cost.
    """
    library, record = problem.library, problem.record
    free = np.flatnonzero(start.support & adjustable(problem, start) & learn_rates)
    charges = library.charge[start.support].sum()
    size, equation = elimination.size_of(len(start.states)), library.equation[free]
    fit, linear = start, linearised(problem, start)
    levels = _NoiseLevels(problem, len(free))
    previous, length, damping, best = np.inf, 1.0, 0.0, replace(start, cost=np.inf)
    for iteration in range(iterations):
        COUNT[0] += 1
        regression = regress(problem, fit, linear, free, stochastic=learn_noise)
        change, cost, promise = _solve(problem, regression.gram, free, fit.rates[free], damping)
        noise_cost = levels.cost(fit)
        cost += charges + problem.weight * noise_cost
        if not np.isfinite(cost):
            break
        correction = elimination.correct(
            size, linear, regression.seen, regression.gains, equation, regression.areas, change
        )
        gain, previous = previous - cost, cost
        # The first costs are those of a trajectory that does not obey the equations yet.
        overshot = gain < -tolerance and iteration > 2
        length = max(length / 2, 0.25) if overshot else min(1.5 * length, 1.0)
        moved = _advance(problem, fit, linear, free, change, correction, length)
        if moved is None:
            break
        fit, linear, taken = moved
        if overshot or taken < length:
            damping = max(_DAMPING * damping, _DAMPING)
        elif iteration > 2:
            damping = damping / _RELIEF if damping > 1 else 0.0
        shift = fit.loadings @ correction.states
        unsettled = np.einsum("ct,ct->c", shift, shift) @ (1 / fit.noise)
        unsettled *= problem.weight * record.cells.mean() / len(record.steps)
        settled = abs(gain) < tolerance and unsettled < 10 * tolerance
        # Until then the cost is a forecast, and must not be allowed to win on that alone.
        doubt = 0.0 if settled else unsettled / 10 + min(abs(gain), 1e9) + promise
        tight = not problem.deterministic or (fit.process < 2 * problem.process_floor).all()
        if (tight and (settled or cost + doubt < best.cost)) or not learn_noise:
            misfit = float(regression.gram[-1, -1] - promise) / problem.weight + noise_cost
            best = replace(
                fit, cost=cost + doubt, misfit=misfit, innovations=correction.innovations
            )
        hopeless = (
            iteration > 1
            and cost + promise * (not problem.deterministic) - _PATIENCE * abs(gain) > bound
        )
        if tight and (settled or hopeless):
            break
        if learn_noise:
            fit = levels.update(fit, regression, correction)
        fit = with_fitted_loadings(problem, fit)
    return _unit_scale(problem, best) if learn_rates else best


def _solve(
    problem: Problem, gram: Floats, free: Ints, rates: Floats, damping: float
) -> tuple[Floats, float, float]:
    """The best change of the rates, the cost with the rates integrated out, and its fall."""
    if not len(free):
        return np.zeros(0), float(gram[0, 0]), 0.0
    (prior, extra), sign = problem.library.widths(free, rates), problem.library.sign[free]
    matrix = gram[:-1, :-1] * np.outer(prior, prior)
    matrix.flat[:: len(free) + 1] += 1.0
    scaled = rates / prior
    slope = gram[:-1, -1] * prior + scaled
    factor, change, failed = dposv(matrix, -slope)
    if failed or not np.isfinite(change).all():
        return change, np.inf, 0.0
    log_det = 2 * np.log(factor.diagonal()).sum()
    if damping:
        factor, change, _ = dposv(matrix + damping * np.eye(len(free)), -slope)
    if (sign * (scaled + change) < 0).any():
        change = _within_signs(np.triu(factor), change, scaled, sign)
    promise = -float(change @ (2 * slope + matrix @ change))
    cost = gram[-1, -1] + scaled @ scaled + extra.sum() + log_det
    return change * prior, float(cost) - promise, promise


def _within_signs(factor: Floats, best: Floats, rates: Floats, sign: Ints) -> Floats:
    """The change nearest to `best`, in the problem's own metric, that keeps the known signs."""
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    bounds = np.where(sign > 0, -rates, -np.inf), np.where(sign < 0, -rates, np.inf)
    return np.asarray(lsq_linear(factor, factor @ best, bounds, method="bvls").x)


def _advance(
    problem: Problem,
    fit: Fit,
    linear: Linearised,
    free: Ints,
    change: Floats,
    correction: elimination.Correction,
    length: float,
) -> tuple[Fit, Linearised, float] | None:
    """Take as much of the step as the linearisation still describes.

    The test is on the defects, not on the cost: with little process noise, the cost punishes
    second-order defects that the next step removes for free.
    """
    record = problem.record

    def magnitude(defect: Floats) -> float:
        return float(np.square(defect * record.inverse_steps).mean(axis=1) @ problem.speed**-2)

    repair = correction.defect - linear.defect
    for _ in range(_HALVINGS):
        rates = fit.rates.copy()
        rates[free] += length * change
        trial = replace(fit, rates=rates, states=fit.states + length * correction.states)
        moved = linearised(problem, trial)
        error = magnitude(moved.defect - linear.defect - length * repair)
        if error < _TRUSTED_ERROR**2 or error < magnitude(length / 2 * repair):
            return trial, moved, length
        length /= 2
    return None


def _unit_scale(problem: Problem, fit: Fit) -> Fit:
    """Give each hidden state of arbitrary scale the root mean square of 1 that the priors assume."""
    hidden = problem.library.gauged
    if not len(hidden):
        return fit
    scale = np.sqrt(np.mean(fit.states[hidden] ** 2, axis=1))
    return rescaled(problem, fit, np.where(scale > 1e-3, scale, 1.0))


def rescaled(problem: Problem, fit: Fit, scale: Floats) -> Fit:
    """The same model, with the hidden states `library.gauged` divided by `scale`."""
    divisor = np.ones(len(fit.states))
    divisor[problem.library.gauged] = scale
    return replace(
        fit,
        rates=fit.rates * np.prod(scale[:, None] ** problem.library.gauge, axis=0),
        states=fit.states / divisor[:, None],
        process=np.maximum(fit.process / divisor**2, problem.process_floor),
    )


class _NoiseLevels:
    """Moves R and Q toward their most likely values: each is its cost over its freedom."""

    def __init__(self, problem: Problem, n_rates: int) -> None:
        self._problem = problem
        self._floor = np.concatenate([problem.noise_floor, problem.process_floor])
        self._learned = np.concatenate([~problem.noise_known, np.ones(len(problem.speed), bool)])
        self._left = max(1 - n_rates / problem.record.cells.sum(), 0.1)  # the rates use the rest
        self._pace = np.ones(len(self._floor))
        self._last = np.zeros(len(self._floor))

    def cost(self, fit: Fit) -> float:
        """What the priors on the levels charge."""
        problem = self._problem
        process = np.log(fit.process / problem.process_floor).sum()
        noise = np.log(PRECISION**-2 * problem.noise_floor / fit.noise)[~problem.noise_known].sum()
        return float(_PROCESS_CHARGE * process + _NOISE_CHARGE * noise)

    def update(self, fit: Fit, regression: Regression, correction: elimination.Correction) -> Fit:
        freedom, d = regression.freedom, len(fit.noise)
        cost = np.concatenate([correction.noise_cost, correction.process_cost])
        room = self._left * np.concatenate([freedom.noise, freedom.process])
        room[d:] += _PROCESS_CHARGE
        cost[:d] += _NOISE_CHARGE
        if self._problem.deterministic:
            cost[d:] = 0.0
        step = np.log((cost + 1e-12) / (np.abs(room) + 1e-12))
        faster = np.minimum(self._pace * _ACCELERATION, _TOP_PACE)
        self._pace, self._last = np.where(step * self._last > 0, faster, 1.0), step
        step = np.minimum(np.maximum(self._pace * step, -_LARGEST_NOISE_STEP), _LARGEST_NOISE_STEP)
        old = np.concatenate([fit.noise, fit.process])
        new = np.where(self._learned, np.maximum(old * np.exp(step), self._floor), old)
        return replace(fit, noise=new[:d], process=new[d:])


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
