"""Search for shaped terms, one equation after another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lanolem.formulas.families import Template
from lanolem.formulas.tree import Formula
from lanolem.ode.fit.problem import Fit
from lanolem.ode.fit.tapes import Shapes
from lanolem.ode.search import beam
from lanolem.ode.search.columns import Whitened
from lanolem.ode.search.descent import Search
from lanolem.ode.search.extension import Extension, extended, term_charge, translated, with_terms
from lanolem.ode.search.misfit import cell_weight
from lanolem.ode.search.shapes import Shape, shapes_on_offer
from lanolem.ode.search.states import States

_SWEEPS = 4
_REFITS, _REACH = 8, 25.0  # proposals for an equation, and by how much one may trail on paper
# Proposals are made with Q at least this many times its floor, and at these shares of the fit's.
_LEAST_SLACK, _SLACKS = 1e3, (0.3, 0.03, 1.0, 0.1)
_MOST_SHAPED = 400  # terms in the library
_SAME, _WORTH_A_SWEEP = 4.0, 25.0  # in χ² units
_LONG = 1_000  # values in a column


class Shaper:
    """Keeps the shapes on offer, and those that have entered the library."""

    def __init__(
        self,
        states: States,
        search: Search,
        templates: Sequence[Template],
        own: Sequence[tuple[Formula, int]],
        variables: set[Formula] | None = None,
    ) -> None:
        """With `variables`, only the shapes of those states and inputs are on offer."""
        self.states, self.extension = states, Extension()
        self._shapes = shapes_on_offer(
            states, search.problem.record, search.best.states, templates, own
        )
        if variables is not None:
            self._shapes = [shape for shape in self._shapes if shape.formula.symbols & variables]
        self._tapes: dict[Shape, Shapes] = {}

    def improved(
        self,
        search: Search,
        *,
        sweeps: int | None = None,
        depth: int = 3,
        equations: Sequence[int] | None = None,
    ) -> Search:
        """Sweep over the open equations, until a sweep changes nothing."""
        equations = self.states.knowledge.open_equations if equations is None else equations
        long = search.problem.record.cells.max() > _LONG
        for sweep in range(sweeps or _SWEEPS):
            before, was_doubtful = search.best.cost, search.is_doubtful
            shaped = self.extension.present(search.problem.library, search.best)
            for equation in equations:
                if np.isfinite(search.best.cost) and len(self.extension.terms) < _MOST_SHAPED:
                    search = self._renewed(search, equation, _SLACKS[sweep], depth)
            same = shaped == self.extension.present(search.problem.library, search.best)
            if same and search.best.cost > before - _SAME and (sweep or not was_doubtful):
                break
            # Under a misfit that stays, cells count for less, and so does what a sweep gains.
            weight = cell_weight(search)
            if (
                weight < 1
                and (before - search.best.cost) * weight < _WORTH_A_SWEEP
                and (sweep or long)
            ):
                break
            if len(equations) == 1 and not search.is_doubtful and sweep:
                break
        return search

    def _renewed(self, search: Search, equation: int, slack: float, depth: int) -> Search:
        problem, fit, extension = search.problem, search.best, self.extension
        library = problem.library
        process = np.maximum(slack * fit.process, _LEAST_SLACK * problem.process_floor)
        slackened = replace(problem, wanders=np.arange(len(process)) < self.states.count)
        view = Whitened(
            self.states,
            slackened,
            replace(search.noisy(fit), process=process),
            equation,
            min(search.top_degree, 3),
            self._tapes,
        )
        if not np.isfinite(view.target).all() or not np.isfinite(view.monomials).all():
            return search
        shaped = extension.present(library, fit)
        elsewhere = {term.instance for term in shaped if term.equation != equation}
        parts: list[beam.Part] = []
        for term in shaped:
            values, borrowed = (
                fit.rates[extension.inner(library, term.instance)],
                term.instance in elsewhere,
            )
            charge = 0.0 if borrowed else term.instance.shape.charge
            repeated = any(
                part.term.instance == term.instance and part.term.equation == equation
                for part in parts
            )
            is_free = bool(len(values)) and not borrowed and not repeated
            prior = 1.5 * library.prior[extension.entry(library, term)]
            parts.append(beam.Part(term, tuple(values), is_free, prior, charge * (not repeated)))
        known = list(
            {part.term.instance: part for part in parts if part.term.instance in elsewhere}.values()
        )
        own = [
            p._replace(charge=p.charge + term_charge(self.states, p.term.multiplier))
            for p in parts
            if p.term.equation == equation
        ]
        present = beam.Choice(tuple(np.flatnonzero(fit.support[view.entries]).tolist()), tuple(own))
        choices = beam.propose(view, self._shapes, known, present, depth)
        choices = [
            choice
            for choice in choices
            if choice.cost < view.cost(present.monomials if not own else ()) + _REACH
        ]
        choices = _varied([choice for choice in choices if choice.key != present.key])
        if not choices:
            return search

        priors = {part.term: part.prior / 1.5 for choice in choices for part in choice.parts}
        library, self.extension = extended(self.states, library, extension, priors)
        search = search.widened(
            replace(problem, library=library), lambda old: translated(old, library)
        )
        starts = [self._start(search, view, choice) for choice in choices]
        fits = search.consider(starts, bound=search.best.cost + _SAME, iterations=30)
        best = min(fits, key=lambda own: own.cost)
        if best.cost < search.best.cost + _REACH:
            search.descend(best, search.top_degree)
        return search

    def _start(self, search: Search, view: Whitened, choice: beam.Choice) -> Fit:
        library, extension = search.problem.library, self.extension
        entries = [
            *view.entries[list(choice.monomials)],
            *(extension.entry(library, part.term) for part in choice.parts),
        ]
        assert choice.rates is not None
        start = with_terms(search.best, library, entries, choice.rates, view.equation)
        for part in choice.parts:
            start.rates[extension.inner(library, part.term.instance)] = part.values
        return start


def _varied(choices: list[beam.Choice]) -> list[beam.Choice]:
    """The best few, and the best with each number of shapes, which the true score may prefer."""
    by_count = {len(choice.parts): choice for choice in reversed(choices)}
    simple = sorted((c for c in choices if len(c.parts) == 1), key=lambda c: c.cost)[:3]
    return list(
        {own.key: own for own in (*choices[: _REFITS - 3], *by_count.values(), *simple)}.values()
    )
