"""Suggest other sets of terms, from the linearised problem over the whole library."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.regression import adjustable, regress
from lanolem.ode.terms import subsets

_DENSEST = 20  # cubic and lower terms in one equation, to start a backward elimination from


class Proposal(NamedTuple):
    """A start for a refit."""

    change: float  # in cost against its parent, as the linear problem predicts it
    start: Fit


class _Subset(NamedTuple):
    """A choice among some of the library's terms, with their swept matrix: see `subsets`."""

    terms: Ints
    matrix: Floats
    active: Bools
    penalty: Floats
    movable: Bools
    change: float = 0.0

    def narrowed(self, keep: Bools) -> "_Subset":
        """A copy with only the active terms and those in `keep`, which is cheaper to sweep."""
        return self.within(keep | self.active)

    def within(self, keep: Bools) -> "_Subset":
        """A copy with only the terms in `keep`. The other active ones stay, and adapt to them."""
        rows = np.flatnonzero(np.append(keep, True))
        matrix = self.matrix.take(rows, axis=0).take(rows, axis=1)
        parts = self.active[keep], self.penalty[keep], self.movable[keep]
        return _Subset(self.terms[keep], matrix, *parts, self.change)

    def descended(self, target: Bools, among: Bools, limit: int) -> "_Subset":
        """The local optimum reached from `target`, adding only terms from `among`."""
        subset, target = self.narrowed(among), target[among | self.active]
        change = subsets.descend(
            subset.matrix, subset.active, subset.movable, subset.penalty, target, limit
        )
        return subset._replace(change=self.change + change)

    def neighbours(self, limit: int, count: int) -> list["_Subset"]:
        """The best sets one move away, in order."""
        changes, moves = subsets.best_moves(
            self.matrix, self.active, self.movable, self.penalty, limit, count
        )
        found = []
        for change, move in zip(changes, moves, strict=True):
            if np.isfinite(change):
                moved = np.zeros(len(self.terms), bool)
                moved[move[move >= 0]] = True
                subset = self.narrowed(moved)
                for j in np.flatnonzero(moved[moved | self.active]):
                    subsets.toggle(subset.matrix, subset.active, subset.penalty, int(j))
                found.append(subset._replace(change=self.change + change))
        return found


class Neighbourhood:
    """The linear problem around one fit, in which any set of terms can be scored at once."""

    @np.errstate(all="ignore")
    def __init__(
        self, problem: Problem, fit: Fit, offered: Bools, *, stochastic: bool, wider: float = 1.0
    ) -> None:
        """`stochastic` is as for `regress`, and `wider` as for `Library.trial_widths`."""
        library = problem.library
        free = np.flatnonzero((offered | fit.support) & adjustable(problem, fit))
        gram = regress(problem, fit, linearised(problem, fit), free, stochastic=stochastic).gram
        present, rates = fit.support[free], fit.rates[free]
        widths, extra = np.where(
            present, library.widths(free, rates), library.trial_widths(free, wider)
        )
        # From the change of the rates to the rates themselves, in units of their priors.
        gram[:-1, -1] = gram[-1, :-1] = gram[:-1, :-1] @ rates - gram[:-1, -1]
        scale = np.append(widths, 1.0)
        matrix = gram * np.outer(scale, scale) + np.eye(len(scale))
        penalty, active = library.savings(fit.support)[free] + extra, np.zeros(len(free), bool)
        for j in np.flatnonzero(present):
            subsets.toggle(matrix, active, penalty, int(j))
        self._here = _Subset(
            free, matrix, active, penalty, ~library.required[free] & (free < library.n_terms)
        )
        self._fit, self._held = fit, fit.size - int(present.sum())  # less the inner parameters
        self._equation, self._degree = library.equation[free], library.degree[free]
        self._library = library
        self._widths = np.zeros(len(fit.rates))
        self._widths[free] = widths

    def near(self, limit: int, count: int) -> list[Proposal]:
        """The best sets that one addition, removal or swap gives, with at most `limit` terms."""
        return self._proposals(self._here.neighbours(limit - self._held, count), limit)

    def far(self, limit: int, count: int) -> list[Proposal]:
        """Local optima from several starts, and `count` neighbours of the best, in order."""
        here, room = self._here, limit - self._held
        required, everything = ~here.movable, np.ones(len(here.terms), bool)
        optima = [
            here.descended(target, everything, room)
            for target in (here.active, required, required | (self._degree <= 1))
        ]
        for equation in np.unique(self._equation[here.movable]):  # each afresh, empty and dense
            inside = self._equation == equation
            dense = 3 if np.count_nonzero(inside & (self._degree <= 3)) <= _DENSEST else 2
            optima.append(here.descended(required | (here.active & ~inside), inside, room))
            optima.append(
                here.descended(here.active | (inside & (self._degree <= dense)), inside, room)
            )
        best = min(optima, key=lambda subset: subset.change)
        return self._proposals(optima + best.neighbours(room, count), limit)

    def everywhere(self, limit: int, guess: Bools) -> list[Proposal]:
        """One set, with each equation at its best optimum from here, `guess` or afresh."""
        here, room, everything = self._here, limit - self._held, np.ones(len(self._equation), bool)
        target = here.active.copy()
        for equation in np.unique(self._equation[here.movable]):
            inside = self._equation == equation
            subset = here.within(inside)
            starts = (
                subset.active,
                guess[subset.terms] | ~subset.movable,
                ~subset.movable,
                inside[inside],
            )
            best = min(
                (subset.descended(start, inside[inside], room) for start in starts),
                key=lambda subset: subset.change,
            )
            target[inside] = best.active
        optima = (here.descended(start, everything, room) for start in (here.active, target))
        return self._proposals([min(optima, key=lambda subset: subset.change)], limit)

    def smaller(self) -> list[Proposal]:
        """The best set that has at least one term fewer, if a term may go."""
        here = self._here
        best = here.descended(here.active, np.ones(len(here.terms), bool), here.active.sum() - 1)
        drops = here.narrowed(here.active).neighbours(0, 1)
        exact = best.active.sum() == here.active.sum() - 1
        return self._proposals([best] if exact else drops, self._fit.size - 1)

    def _proposals(self, found: list[_Subset], limit: int) -> list[Proposal]:
        proposals = []
        for subset in found:
            chosen = subset.terms[subset.active]
            if np.isfinite(subset.change) and len(chosen) + self._held <= limit:
                support, rates = self._fit.support.copy(), self._fit.rates.copy()
                support[self._here.terms], rates[self._here.terms] = False, 0.0
                support[chosen] = True
                rates[chosen] = subset.matrix[:-1, -1][subset.active] * self._widths[chosen]
                # The linear problem knows the inner parameters only nearby.
                inner = slice(self._library.n_terms, None)
                rates[inner] = rates[inner].clip(*self._fit.rates[inner] + [[-0.5], [0.5]])
                support = self._library.completed(support)
                start = replace(self._fit, support=support, rates=rates, cost=np.inf)
                proposals.append(Proposal(subset.change, start))
        return sorted(proposals, key=lambda proposal: proposal.change)
