"""The continuous-time estimator."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from math import comb
from threading import current_thread
from typing import Any, Literal

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.common.progress import progress
from lanolem.data.series import Series
from lanolem.errors import InputError
from lanolem.formulas.declarations import Declarations, read_declarations
from lanolem.formulas.knowledge import Knowledge, parse_knowledge
from lanolem.model.estimator import Estimator
from lanolem.model.result import Candidate, Result
from lanolem.model.settings import check_count, check_degrees, check_jobs
from lanolem.ode.checks.diagnosis import Diagnosis
from lanolem.ode.fit.preparation import prepare
from lanolem.ode.search import outcome
from lanolem.ode.search.descent import Runner
from lanolem.ode.search.selection import Selection, select

_HIGHEST_DEGREE = 4
_HIGHEST_WITH_HIDDEN = 3  # quartic terms let a hidden state mimic almost anything
# The default degree falls until the library is no larger than this, and has data for each term.
_LARGEST_LIBRARY, _CELLS_PER_TERM = 900, 3
_MOST_HIDDEN, _MOST_STATES = 2, 10  # that "auto" tries
_SHORT_RECORD = 200  # rows


class LaNoLemODE(Estimator):
    """Sparse polynomial differential equations, s′ = W φ(s, u) + process noise.

    States, coefficients and both noise levels are fitted together, and the terms are chosen by
    description length. There is nothing to tune.

    Parameters
    ----------
    n_states : int, "auto" or None
        The number of states, k. None gives each column its own. With fewer, the columns are
        linear in the states. With more, the others are hidden. "auto" chooses.
    degree : int, sequence of int or None
        The highest degree on offer. A term costs more bits the higher its degree, so the search
        chooses among the lower ones itself. None offers 4, or less where the library is large.
    max_terms : int or None
        Take the best model with at most this many terms, over all the equations.
    known : str, sequence of str or None
        What is known already: facts such as "x' = v" or "v'[v] < 0", or a whole model in formulas
        with named parameters. `docs/models.md` describes the language.
    n_jobs : int
        The number of threads, or -1 for one on each core. The result does not depend on it.
    """

    def __init__(
        self,
        *,
        n_states: int | Literal["auto"] | None = None,
        degree: int | Sequence[int] | None = None,
        max_terms: int | None = None,
        known: str | Sequence[str] | None = None,
        n_jobs: int = 1,
    ) -> None:
        self.n_states = n_states
        self.degree = degree
        self.max_terms = max_terms
        self.known = known
        self.n_jobs = n_jobs

    def _fit(self, series: Series) -> Result:
        declared = read_declarations(self.known, series.names, series.input_names)
        counts = self._state_counts(series, declared)
        first = self._knowledge(series, declared, counts[0])
        # A stated model can cross a gap, and its initial values and shifts hold for a whole run.
        whole = first.system is not None and (
            bool(first.system.initial or first.system.per_run) or len(series.times) < _SHORT_RECORD
        )
        prepared = prepare(series, first.noise_std, whole_runs=whole)
        with _runner(check_jobs(self.n_jobs)) as run:
            found: list[Selection] = []
            for k in counts:
                knowledge = first if k == counts[0] else self._knowledge(series, declared, k)
                found.append(select(prepared, knowledge, self.max_terms, run))
                bits = _compared(found)
                # Too few states may tie with fewer still. Past the columns, one failure is enough.
                if np.argmin(bits) < len(found) - (1 if k > declared.n_states else 2):
                    break

        winner = int(np.argmin(bits))
        selection = found[winner]
        model = outcome.as_model(selection, series.step)
        mdl = outcome.description_length(selection)
        others = tuple(
            Candidate(mdl + extra, other.n_terms, {"n_states": float(k)})
            for k, other, extra in zip(counts, found, bits - bits[winner], strict=False)
            if k != counts[winner]
        )
        diagnosis = Diagnosis(selection, model, series)
        return Result(
            model=model,
            state_names=selection.states.knowledge.names.states,
            mdl=mdl,
            candidates=outcome.candidates(selection, mdl) + others,
            evidence=outcome.evidence_bits(selection, model),
            warnings=diagnosis.warnings(),
            notes=tuple(diagnosis.notes()),
            by_run=outcome.run_values(selection, series),
        )

    def _state_counts(self, series: Series, declared: Declarations) -> list[int]:
        d = declared.n_states
        if self.n_states != "auto":
            return [d if self.n_states is None else int(self.n_states)]
        if not declared.texts and not declared.origins:
            return list(range(1, min(d + _MOST_HIDDEN, _MOST_STATES) + 1))
        # Statements name the columns, and perhaps hidden states, so those must exist.
        counts = list(range(d, d + _MOST_HIDDEN + 1))
        while len(counts) > 1:
            try:
                first = self._knowledge(series, declared, counts[0])
            except InputError:
                del counts[0]
            else:  # With every equation whole, another state could act on nothing.
                return counts if (first.allowed & ~first.required).any() else counts[:1]
        return counts

    def _knowledge(self, series: Series, declared: Declarations, k: int) -> Knowledge:
        variables = k + len(series.input_names)
        if self.degree is None:
            degree = _HIGHEST_WITH_HIDDEN if k > len(series.names) else _HIGHEST_DEGREE
            room = min(_LARGEST_LIBRARY, np.isfinite(series.values).sum() / _CELLS_PER_TERM)
            while degree > 2 and k * comb(variables + degree, degree) > room:
                degree -= 1
        else:
            degree = max(check_degrees(self.degree))
        knowledge = parse_knowledge(declared, k, degree, series.clock.name)
        required = knowledge.n_terms
        if self.max_terms is not None and check_count("max_terms", self.max_terms) < required:
            raise InputError(
                f"max_terms is {self.max_terms}, but what is known requires {required} terms."
            )
        return knowledge


def _compared(found: list[Selection]) -> Floats:
    """The bits of each number of states, with cells weighted as the best of them requires."""
    weight = min(found, key=outcome.description_length).problem.weight
    return np.array([outcome.description_length(selection, weight) for selection in found])


@contextmanager
def _runner(threads: int) -> Iterator[Runner]:
    """Give a `map` that shows progress, and that leaves no work behind after Ctrl-C."""
    pool, caller = ThreadPoolExecutor(threads), current_thread()
    with progress("Trying models") as bar:

        def run(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            parallel = threads > 1 and len(items) > 1 and current_thread() is caller
            results = []
            for result in (pool.map if parallel else map)(function, items):
                results.append(result)
                bar.update()
            return results

        try:
            yield run
        finally:
            pool.shutdown(cancel_futures=True)
