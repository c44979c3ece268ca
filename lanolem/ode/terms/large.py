"""The search for terms among many states, where a refit costs their cube at every row.

Each equation is screened alone, all the equations change in one step, and rivals are estimated.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lanolem.common.arrays import Bools, Floats
from lanolem.common.running import Runner
from lanolem.ode.effort import Effort
from lanolem.ode.fit.problem import MANY_STATES, Fit, Problem
from lanolem.ode.terms.descent import RIVALS, TermSearch
from lanolem.ode.terms.elimination import BackwardElimination
from lanolem.ode.terms.proposals import Neighbourhood, Proposal
from lanolem.ode.terms.screening import WIDER, screened

_MANY_TERMS = 1_400
_TOLERANCE = 0.1  # of a fit's cost, for each state
_LEAST_MARGIN = 0.01


def term_search(problem: Problem, effort: Effort, run: Runner) -> TermSearch:
    """An empty search of the kind that suits the size of a problem."""
    states = len(problem.speed) - problem.n_effects
    if states >= MANY_STATES or problem.library.n_terms > _MANY_TERMS:
        return LargeSearch(problem, replace(effort, seeds=max(effort.seeds // 4, 1)), run)
    return TermSearch(problem, effort, run)


class LargeSearch(TermSearch):
    """A search that makes only a few refits."""

    _around: tuple[Fit, Neighbourhood] | None = None
    _eliminated: BackwardElimination | None = None

    def consider(self, starts: Sequence[Fit], **options: Any) -> list[Fit]:
        tolerance = _TOLERANCE * len(self.problem.speed)
        return super().consider(starts, **{"tolerance": tolerance} | options)

    def fill_path(self) -> None:
        self._estimate(self._elimination(self.best).path())

    def add_rivals(self) -> None:
        best = self.best
        if self._around is None or self._around[0] is not best:
            self._proposals(best, self.problem.library.degree <= self.top_degree)
        assert self._around is not None
        near = self._around[1].near(self.limit, RIVALS)
        self._estimate([replace(start, cost=best.cost + change) for change, start in near])

    def evidence(self, fit: Fit) -> Floats:
        return self._elimination(fit).evidence()

    def _proposals(self, fit: Fit, offered: Bools) -> list[list[Proposal]]:
        shortlist, guess, _ = screened(self.problem, self.with_noise(fit), offered, self.run)

        def proposed(view: tuple[Problem, Fit, bool]) -> list[Proposal]:
            problem, centre, is_optimum = view
            around = Neighbourhood(problem, centre, shortlist, stochastic=is_optimum, wider=WIDER)
            if is_optimum:
                self._around = fit, around
            return around.everywhere(self.limit, guess.support)

        return self.run(proposed, self._views(fit))

    def _elimination(self, fit: Fit) -> BackwardElimination:
        if self._eliminated is None or self._eliminated.fit is not fit:
            self._eliminated = BackwardElimination(self.problem, fit, self.run)
        return self._eliminated

    def _estimate(self, fits: Sequence[Fit]) -> None:
        """Keep fits whose cost is only a forecast, until a refit replaces it. None may win so."""
        least = self.best.cost + _LEAST_MARGIN
        for fit in fits:
            self._fits.setdefault(fit.key, replace(fit, cost=max(fit.cost, least)))
