"""Estimate what a large model costs without some of its terms, where refits would take too long.

An equation that loses a term makes up for it with process noise. So the linear problem is solved
at several levels of Q, and each equation takes the level that suits it, at its share of the price.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.common.running import Runner
from lanolem.ode.fit.collocation import Linearised
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.regression import adjustable, regress

_LEVELS = (0.0, 1e-4, 3e-3, 0.03, 0.3, 3.0)  # of Q, over the squared size of the derivatives


class _Level(NamedTuple):
    """The best rates at one Q, in units of their priors."""

    process: Floats
    cost: float
    rates: Floats
    cov: Floats


class _Drop(NamedTuple):
    """Some terms gone from one equation."""

    change: float
    gone: list[int]
    level: _Level


class BackwardElimination:
    """The models that lack some terms of a fit."""

    def __init__(self, problem: Problem, fit: Fit, run: Runner) -> None:
        library = problem.library
        self.fit, self._library = fit, library
        self._free = free = np.flatnonzero(fit.support & adjustable(problem, fit))
        self._widths, extra = library.widths(free, fit.rates[free])
        self._penalties = library.savings(fit.support)[free] + extra
        self._optional: list[int] = np.flatnonzero(
            ~library.required[free] & (free < library.n_terms)
        ).tolist()
        levels = _LEVELS[:1] if problem.deterministic else _LEVELS
        self._levels: list[_Level] = run(
            partial(self._solved, problem, linearised(problem, fit)), levels
        )
        costs, self._rates, self._covs = (
            np.array([level[part] for level in self._levels]) for part in (1, 2, 3)
        )
        self._prices = np.maximum(costs - costs[0], 0.0)

    def evidence(self) -> Floats:
        """(P,) how much the cost rises without each optional term; NaN for the others."""
        evidence = np.full(len(self.fit.support), np.nan)
        evidence[self._free[self._optional]] = [self._drop([j]).change for j in self._optional]
        return evidence

    def path(self) -> list[Fit]:
        """One model of each smaller size. Each has lost the term that was missed least."""
        equations = self._library.equation[self._free]
        left = {e: [j for j in self._optional if equations[j] == e] for e in set(equations)}
        done = {e: _Drop(0.0, [], self._levels[0]) for e in left}

        def following(e: int) -> _Drop:
            gone = done[e].gone
            drops = (self._drop([*gone, j]) for j in left[e] if j not in gone)
            return min(drops, key=lambda drop: drop.change)

        ahead, fit, path = {e: following(e) for e in left if left[e]}, self.fit, []
        while ahead:
            e = min(ahead, key=lambda e: ahead[e].change - done[e].change)
            change, done[e] = ahead[e].change - done[e].change, ahead.pop(e)
            fit = self._without(fit, e, np.flatnonzero(equations == e), done[e], change)
            path.append(fit)
            if len(done[e].gone) < len(left[e]):
                ahead[e] = following(e)
        return path

    def _solved(self, problem: Problem, linear: Linearised, level: float) -> _Level:
        fit, widths = self.fit, self._widths
        fit = replace(fit, process=np.maximum(fit.process, level * problem.speed**2))
        gram = regress(problem, fit, linear, self._free, stochastic=False).gram
        matrix = gram[:-1, :-1] * np.outer(widths, widths) + np.eye(len(widths))
        rates, cov = fit.rates[self._free] / widths, np.asarray(np.linalg.inv(matrix), np.float64)
        slope = gram[:-1, -1] * widths + rates
        cost = gram[-1, -1] - slope @ cov @ slope + np.linalg.slogdet(matrix)[1]
        return _Level(fit.process, cost / len(fit.process), rates - cov @ slope, cov)

    def _drop(self, gone: list[int]) -> _Drop:
        covs, rates = self._covs[:, np.array(gone)[:, None], gone], self._rates[:, gone]
        pulls = np.linalg.solve(covs, rates[..., None])[..., 0]
        changes = (rates * pulls).sum(axis=1) + np.linalg.slogdet(covs)[1] + self._prices
        best = int(np.argmin(changes))
        return _Drop(float(changes[best] - self._penalties[gone].sum()), gone, self._levels[best])

    def _without(self, fit: Fit, equation: int, inside: Ints, drop: _Drop, change: float) -> Fit:
        level, gone = drop.level, drop.gone
        pull = np.linalg.solve(level.cov[np.ix_(gone, gone)], level.rates[gone])
        rates, support, process = fit.rates.copy(), fit.support.copy(), fit.process.copy()
        rates[self._free[inside]] = ((level.rates - level.cov[:, gone] @ pull) * self._widths)[
            inside
        ]
        support[self._free[gone]], rates[self._free[gone]] = False, 0.0
        process[equation] = level.process[equation]
        return replace(
            fit,
            support=self._library.completed(support),
            rates=rates,
            process=process,
            cost=fit.cost + change,
            misfit=fit.misfit + change,
        )
