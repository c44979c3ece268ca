"""Narrow a large library to a shortlist, one equation at a time.

With the other states held at the fit's, an equation is a regression on one column, whatever the
number of states. Their errors then act as more process noise. That is too rough to decide on a
term, but it tells which few deserve a place in the joint problem.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.common.running import Runner
from lanolem.compiling.decorators import kernel
from lanolem.ode.fit.collocation import integrals
from lanolem.ode.fit.library import Library
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.observation import observe
from lanolem.ode.fit.problem import Fit, Problem, noisy_states
from lanolem.ode.fit.regression import adjustable
from lanolem.ode.terms.sparse import SparseRegression

# Q over the squared size of the derivatives. The large terms show at the first, and each level
# hands its terms on to the next.
_LEVELS = (0.3, 0.01, 0.0)
WIDER = 4.0  # see `Library.trial_widths`


class Screened(NamedTuple):
    shortlist: Bools  # (P,)
    start: Fit  # with the best terms of each equation
    cost: float  # which compares only with that of another screen around the same fit


class SingleEquations:
    """The linear problem of each equation, with the other states held."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit, self.linear = problem, fit, linearised(problem, fit)
        self.memory: dict[object, Floats] = {}
        """Functions of the fit's states that one equation has computed, for the others."""
        seen = observe(problem, fit, self.linear.points, np.zeros(0, np.int64))[0]
        weights = np.where(np.isnan(seen.residual), 0.0, 1 / seen.noise)[:, None]
        precision = (weights @ seen.loadings**2)[:, 0].T
        pull = ((weights * np.nan_to_num(seen.residual)[:, None]) @ seen.loadings)[:, 0].T
        unseen = ~precision.any(axis=1)  # A hidden state is taken as measured where it is.
        precision[unseen] = precision[~unseen].mean(axis=0)
        self._noise, self._residual = 1 / precision, np.nan_to_num(pull / precision)

        jacobian, steps = self.linear.middle_jacobian, problem.record.steps
        diagonal = np.einsum("iit->it", jacobian)
        if problem.record.is_map:
            jacobian = self.linear.jacobian
            self._decay = np.einsum("iit->it", jacobian).copy()
        else:
            self._decay = np.exp(np.minimum(diagonal * steps, 1.0))
        coupling = np.einsum("ijt,ijt->ij", jacobian, jacobian) / len(steps)
        np.fill_diagonal(coupling, 0.0)
        self.leak = coupling @ (1 / precision.mean(axis=1)) + problem.process_floor
        """(k,) the process noise that the errors of the other states amount to."""

    def whitened(self, equation: int, process: float, areas: Floats) -> tuple[Floats, float]:
        """The one-step errors that (n, m) areas would explain, and last those that are there.

        Also returns the log-determinant of their covariance.
        """
        out, problem = np.zeros((len(areas), areas.shape[1] + 1)), self.problem
        rows = (self._residual, self._noise, self._decay, self.linear.defect)
        packed = np.array([problem.record.steps, *(row[equation] for row in rows)])
        return out, _filter(packed, areas, process, problem.first_variance[equation], out)


@kernel
def _filter(rows: Floats, areas: Floats, process: float, first: float, out: Floats) -> float:
    """A Kalman filter of one state: see `smoother.whiten`."""
    steps, residual, noise, decay, defect = rows[0], rows[1], rows[2], rows[3], rows[4]
    n, m = areas.shape
    mean, variance, log_det = np.zeros(m + 1), first, 0.0
    for t in range(n):
        if t == 0 or steps[t - 1] == 0:
            mean.fill(0.0)
            variance = first
        else:
            factor = decay[t - 1]
            for j in range(m):
                mean[j] = factor * mean[j] + areas[t - 1, j]
            mean[m] = factor * mean[m] - defect[t - 1]
            variance = factor**2 * variance + steps[t - 1] * process
        if noise[t] < np.inf:
            total = variance + noise[t]
            weight, kept, error = total**-0.5, noise[t] / total, residual[t] - mean[m]
            for j in range(m):
                out[t, j] = weight * mean[j]
                mean[j] *= kept
            out[t, m], mean[m] = weight * error, residual[t] - kept * error
            variance, log_det = variance * kept, log_det + np.log(total)
    return log_det


def screened(problem: Problem, fit: Fit, offered: Bools, run: Runner) -> Screened:
    """Search each equation alone, among the terms on offer and those of the fit."""
    library, alone = problem.library, SingleEquations(problem, fit)
    offered = (offered | fit.support) & adjustable(problem, fit)
    offered[library.n_terms :] = False
    entries = np.flatnonzero(offered)
    shapes, firsts = np.unique(library.shape[entries], return_index=True)
    terms, record = library.terms(entries[firsts], fit.rates), problem.record
    areas = np.ascontiguousarray(
        integrals(alone.linear, record.steps, terms, record.is_map)[..., 0]
    )
    penalties = library.savings(fit.support)

    def searched(equation: int) -> _Choice:
        inside = entries[library.equation[entries] == equation]
        columns = np.searchsorted(shapes, library.shape[inside])
        whole = np.array_equal(columns, np.arange(len(shapes)))
        return _best(
            alone, equation, inside, areas if whole else areas.take(columns, 1), penalties[inside]
        )

    shortlist, support = fit.support.copy(), fit.support.copy()
    rates, process, cost = fit.rates.copy(), fit.process.copy(), 0.0
    equations = np.unique(library.equation[offered & ~library.required]).tolist()
    for equation, choice in zip(equations, run(searched, equations), strict=True):
        inside = offered & (library.equation == equation)
        shortlist[choice.shortlist] = True
        cost += choice.cost - penalties[choice.terms].sum()
        if np.isfinite(choice.cost):
            support[inside], rates[inside] = False, 0.0
            support[choice.terms], rates[choice.terms] = True, choice.rates
            process[equation] = choice.process
    support = library.completed(support)
    start = replace(fit, support=support, rates=rates, process=process, cost=np.inf)
    return Screened(shortlist, start, cost + library.penalties(support))


def first_guess(problem: Problem, blank: Fit, degree: int, run: Runner) -> Fit:
    """The better of two starts: with any terms, and with only those of a rate per head.

    Terms are cheap once others of their kind are there, so neither start leads to the other.
    """
    library = problem.library
    offers = (library.degree <= degree, _per_head(library) & (library.degree <= degree))
    found = (screened(problem, blank, offered, run) for offered in offers)
    return min(found, key=lambda each: each.cost).start


def _per_head(library: Library) -> Bools:
    """(P,) the linear and quadratic terms that hold the state of their own equation."""
    return np.asarray(
        (library.degree <= 2) & (library.shapes.nodes[library.shape, 1 + library.equation] >= 0)
    )


class _Choice(NamedTuple):
    """The best terms of one equation."""

    cost: float
    terms: Ints
    rates: Floats
    process: float
    shortlist: Ints


@np.errstate(all="ignore")
def _best(
    alone: SingleEquations, equation: int, entries: Ints, areas: Floats, penalties: Floats
) -> _Choice:
    problem, fit, library = alone.problem, alone.fit, alone.problem.library
    present, movable = fit.support[entries], ~library.required[entries]
    widths, extra = library.trial_widths(entries, WIDER)
    # Terms that nearly cancel help only together. So one start has all the linear ones, and one
    # all those of a rate per head.
    dense = [library.degree[entries] <= 1, _per_head(library)[entries]]
    scale = widths * problem.weight**0.5
    thorough = bool(noisy_states(problem, fit)[equation] and np.isfinite(fit.cost))
    regression = SparseRegression(scale, penalties + extra, movable, present, dense)
    best, seen = _Choice(np.inf, entries[:0], np.zeros(0), 0.0, entries[:0]), present.copy()
    for level in _LEVELS:
        process = level * problem.speed[equation] ** 2 + alone.leak[equation]
        rows, log_det = alone.whitened(equation, process, areas)
        rows[:, -1] += rows[:, np.flatnonzero(present)] @ fit.rates[entries[present]]
        rows[:, -1] *= problem.weight**0.5
        if not np.isfinite(rows[:, -1]).all():
            continue
        cost, rates, next_best = regression.solved(rows, thorough=thorough)
        active, cost = regression.active, cost + problem.weight * log_det
        if cost < best.cost:
            seen |= active
            best = _Choice(
                cost, entries[active], rates * widths[active], process, entries[next_best]
            )
    return best._replace(shortlist=np.union1d(best.shortlist, entries[seen]))
