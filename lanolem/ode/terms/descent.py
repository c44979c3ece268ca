"""Descend to the set of terms with the shortest description.

The linear problem around a fit proposes other sets, and a refit gives each its true cost. What is
refitted never depends on the order in which threads finish.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from lanolem.common.arrays import Bools, Floats
from lanolem.common.running import Runner
from lanolem.ode.effort import Effort
from lanolem.ode.fit.gauss_newton import refit
from lanolem.ode.fit.library import SHAPED
from lanolem.ode.fit.problem import NOTICEABLE, Fit, Problem, with_slack
from lanolem.ode.library.extension import translated
from lanolem.ode.terms.proposals import Neighbourhood, Proposal

_TERMS_PER_STATE = 12  # more than anyone can read; it bounds the search on misfit records
_TEMPERED_DEGREE = 3  # Under a misfit, higher powers only ever fit a few extreme rows.
# A second view of each fit has this share of its Q, where weak terms stand out, but at least
# `NOTICEABLE` times the floor, below which the linear problem misjudges large moves.
_TIGHTER = 0.05
_RESTART = 30.0  # a refit starts this far above the floor of Q, from where Q can still rise
# Deviances: what a proposal may lose on paper and still be tried, what counts as the same optimum,
# and what is too far behind to be worth a thorough look.
_REACH, SAME, _BEHIND = 6.0, 4.0, 30.0
_BATCHES = (2, 3)  # proposals taken from each list; the second batch only if the first fails
_STEPS = 20
RIVALS = 6  # so many sets should be known beside the best
_ROUGHLY = {"tolerance": 2.0, "iterations": 8}  # for rivals, which are mostly far behind
_RIVAL_SLACK = 0.1


class TermSearch:
    """The best fit found so far for each set of terms."""

    def __init__(self, problem: Problem, effort: Effort, run: Runner) -> None:
        self.problem, self.effort, self.run = problem, effort, run
        degree = problem.library.degree
        self.top_degree = int(degree.max(initial=0, where=degree < SHAPED))
        if problem.weight < 1:
            self.top_degree = min(self.top_degree, _TEMPERED_DEGREE)
        self.limit = _TERMS_PER_STATE * len(problem.speed) + int(problem.library.required.sum())
        self.n_refits = 0
        self._fits: dict[bytes, Fit] = {}
        self._attempts: Counter[bytes] = Counter()
        self._expanded: dict[tuple[bytes, int], float] = {}

    @property
    def ranked(self) -> list[Fit]:
        """All the fits, best first."""
        return sorted(self._fits.values(), key=lambda fit: fit.cost)

    @property
    def seeds(self) -> list[Fit]:
        """The best few, from which a changed problem starts."""
        return self.ranked[: self.effort.seeds]

    @property
    def best(self) -> Fit:
        return min(self._fits.values(), key=lambda fit: fit.cost)

    @property
    def path(self) -> list[Fit]:
        """The best fit of each size."""
        return list({f.size: f for f in reversed(self.ranked) if np.isfinite(f.cost)}.values())

    def is_fitted(self, fit: Fit) -> bool:
        """Whether a fit's cost is more than an estimate."""
        return self._attempts[fit.key] > 0

    def fork(self) -> Self:
        """A copy that can search on without changing this one."""
        fork = copy(self)
        fork._fits, fork._attempts = dict(self._fits), self._attempts.copy()
        fork._expanded, fork.n_refits = dict(self._expanded), 0
        return fork

    def anew(self, problem: Problem) -> Self:
        """An empty search of a changed problem."""
        return type(self)(problem, self.effort, self.run)

    def widened(self, problem: Problem) -> Self:
        """The same search in a larger library, where every fit keeps its cost."""
        wider = self.anew(problem)
        wider.n_refits = self.n_refits
        for old in self._fits.values():
            fit = translated(old, problem.library)
            wider._fits[fit.key], wider._attempts[fit.key] = fit, self._attempts[old.key]
            for degree in range(self.top_degree + 1):
                if (old.key, degree) in self._expanded:
                    wider._expanded[fit.key, degree] = self._expanded[old.key, degree]
        return wider

    def consider(self, starts: Sequence[Fit], **options: Any) -> list[Fit]:
        """Refit the starts, and return the best known fit with the terms of each."""

        def refitted(start: Fit) -> Fit:
            process = np.maximum(start.process, _RESTART * self.problem.process_floor)
            return refit(self.problem, replace(self.with_noise(start), process=process), **options)

        for fit in self.run(refitted, starts):
            self.keep(fit)
        self.n_refits += len(starts)
        return [self._fits[start.key] for start in starts]

    def keep(self, fit: Fit) -> None:
        """Take in a fit to this problem."""
        if not self._attempts[fit.key] or fit.cost < self._fits[fit.key].cost:
            self._fits[fit.key] = fit
        self._attempts[fit.key] += 1

    def with_noise(self, fit: Fit) -> Fit:
        """Undo a collapse of R. A poor model blames everything on Q, and R is slow to regrow."""
        problem = self.problem
        if problem.shared_noise is not None:
            return fit
        least = np.maximum(problem.noise_guess / 2, problem.noise_floor)
        noise = np.where(problem.noise_known, problem.noise_guess, fit.noise.clip(least))
        return replace(fit, noise=noise)

    def started(self, blank: Fit, support: Bools, slack: float) -> Fit:
        """An unscored fit with these terms, and with Q held at this share of the derivatives."""
        start = replace(blank, support=support, process=slack * self.problem.speed**2)
        if support.any():
            start = refit(self.problem, start, iterations=5, learn_noise=False)
        return replace(start, cost=np.inf)

    def climb(self, fit: Fit, degree: int) -> Fit:
        """Descend among the terms up to `degree`, and then, if that went well, among all."""
        fit = self.descend(fit, degree)
        return self.descend(fit) if fit.cost < self.best.cost + _BEHIND else fit

    def descend(self, fit: Fit, degree: int = SHAPED, steps: int = _STEPS) -> Fit:
        """Move to better sets of terms, up to `degree`, until none is proposed."""
        degree = min(degree, self.top_degree)
        for _ in range(0 if self.problem.library.required.all() else steps):
            if np.isfinite(fit.cost):
                if self._expanded.get((fit.key, degree), np.inf) < fit.cost + SAME:
                    break
                self._expanded[fit.key, degree] = fit.cost
            better = self._step(fit, degree)
            if not better.cost < fit.cost:
                break
            fit = better
        return fit

    def fill_path(self) -> None:
        """Find a good model of each size, from the best one down to the required terms alone."""
        offered = self.problem.library.degree <= min(self.top_degree, 2)
        for size in range(self.best.size, 0, -1):
            fit = next((each for each in self.path if each.size == size), None)
            if fit is None:
                return
            start = with_slack(self.problem, fit, _RIVAL_SLACK)
            around = Neighbourhood(self.problem, start, offered, stochastic=False)
            self.consider([proposal.start for proposal in around.smaller()], **_ROUGHLY)

    def add_rivals(self) -> None:
        """Make sure that the sets nearest to the best are scored, however far behind they are."""
        best, offered = self.best, self.problem.library.degree <= self.top_degree
        # A term that is swapped in has to be allowed as large a rate as the one that it replaces.
        wider = np.abs(best.rates / self.problem.library.prior).max(initial=2.0) / 2
        if wider < 2 and sum(fit.cost < best.cost + _BEHIND for fit in self.ranked) > RIVALS:
            return
        around = Neighbourhood(self.problem, best, offered, stochastic=True, wider=wider)
        starts = (start for _, start in around.near(self.limit, RIVALS))
        self.consider([start for start in starts if start.key not in self._fits], iterations=8)

    def evidence(self, fit: Fit) -> Floats:
        """(P,) how much the cost rises without each term; NaN for absent and required terms."""
        library, loose = self.problem.library, with_slack(self.problem, fit, _RIVAL_SLACK)
        optional = np.flatnonzero(fit.support & ~library.required & (library.equation >= 0))
        kept = np.arange(len(fit.support)) != optional[:, None]
        starts = [
            replace(loose, support=library.completed(fit.support & row), rates=fit.rates * row)
            for row in kept
        ]
        known = {key for key, other in self._fits.items() if np.isfinite(other.cost)}
        self.consider([start for start in starts if start.key not in known], **_ROUGHLY)
        evidence = np.full(len(fit.support), np.nan)
        evidence[optional] = [self._fits[start.key].cost - fit.cost for start in starts]
        return evidence

    def _step(self, fit: Fit, degree: int) -> Fit:
        """The best of the fits that are proposed around this one."""
        met = dict.fromkeys([fit.key] if np.isfinite(fit.cost) else [])
        offered = self.problem.library.degree <= degree
        lists = [iter(proposals) for proposals in self._proposals(fit, offered)]
        for count in _BATCHES:
            starts = [start for each in lists for start in self._fresh(fit, each, met, count)]
            self.consider(starts, bound=fit.cost + SAME)
            known = (self._fits[key] for key in met if key in self._fits)
            best = min(known, key=lambda other: other.cost, default=fit)
            if best.cost < fit.cost or fit.cost > self.best.cost + _BEHIND:
                break
        return best

    def _proposals(self, fit: Fit, offered: Bools) -> list[list[Proposal]]:
        """Lists of other sets, each best first."""

        def lists(view: tuple[Problem, Fit, bool]) -> list[list[Proposal]]:
            problem, centre, is_optimum = view
            around = Neighbourhood(problem, centre, offered, stochastic=is_optimum)
            near = [around.near(self.limit, sum(_BATCHES) + 1)] if is_optimum else []
            return [around.far(self.limit, _BATCHES[-1]), *near]

        return [proposals for found in self.run(lists, self._views(fit)) for proposals in found]

    def _views(self, fit: Fit) -> list[tuple[Problem, Fit, bool]]:
        """The fit as it is and with a tighter Q, and whether each is at its optimum."""
        problem, centre, scored = self.problem, self.with_noise(fit), bool(np.isfinite(fit.cost))
        least = (NOTICEABLE if scored else 1.0) * problem.process_floor
        tighter = replace(centre, process=np.maximum(_TIGHTER * fit.process, least))
        return [(problem, centre, scored), (problem.with_process_noise(), tighter, False)]

    def _fresh(
        self, parent: Fit, proposals: Iterator[Proposal], met: dict[bytes, None], count: int
    ) -> list[Fit]:
        """The next proposals that are worth a refit. Known terms get one more try at most."""
        starts: list[Fit] = []
        for change, start in proposals:
            if change > _REACH:
                break
            known = self._fits.get(start.key)
            promising = known is None or (
                self._attempts[start.key] < 2 and known.cost > parent.cost + max(change, 0) + SAME
            )
            if promising and start.key not in met:
                starts.append(start)
            met[start.key] = None
            if len(starts) == count:
                break
        return starts
