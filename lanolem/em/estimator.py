"""The estimator of Fujiwara, Matsubara and Sakurai (AAAI 2025)."""

from collections.abc import Sequence
from math import comb, inf
from typing import Any, Literal

from lanolem.common.findings import Finding, note
from lanolem.common.wording import counted
from lanolem.data import limits
from lanolem.data.series import Series, as_series
from lanolem.em.iteration import Trial
from lanolem.em.options import PENALTIES, Options, check_options
from lanolem.em.problem import pose
from lanolem.em.search import search
from lanolem.em.selection import select
from lanolem.errors import FitError, InputError
from lanolem.model.estimator import Estimator
from lanolem.model.result import Fitted, Result
from lanolem.model.settings import check_count

_PAPER_STRENGTHS = (0.0, 1.0, 10.0, 50.0, 100.0, 500.0)
# The sparse step costs the cube of the number of coefficients. The first limit admits ten states
# at degree 2 or five at degree 4, and leaves larger libraries out of a choice among degrees. The
# second, for the lowest degree asked for, admits ten states at degree 3.
_MAX_OPTIONAL_COEFFICIENTS = 700
_MAX_COEFFICIENTS = 3000
# n_states="auto" counts up to this, and stops once this many counts in a row bring no gain.
_MAX_AUTO_STATES = 10
_PATIENCE = 2


class LaNoLem(Estimator):
    """A latent polynomial map, fitted by EM with an elastic net and chosen by description length.

    The model is s(t + 1) = A s + F φ(s, inputs) + b + N(0, Γ), measured as C s + u + N(0, R).
    It predicts well one step ahead. To find the true terms, or for uneven times, use `LaNoLemODE`.

    Parameters
    ----------
    n_states : int, "auto" or None
        The number of states k, at most the number of columns d. With None or d, the states are
        the columns. With fewer, C and u are learned too. "auto" chooses by description length.
    degree : int or several
        The polynomial orders to choose among.
    penalty : "elastic-net", "l1" or "none"
        The paper's LaNoLem, LaNoLem-L (λ₂ = 0) and LaNoLem-N (λ₁ = λ₂ = 0).
    l1, l2 : float or several
        The values of λ₁ and λ₂ to choose among.
    constant : "auto", True or False
        Whether to learn b. "auto" fits each candidate both ways and keeps the shorter description.
    solver : "active-set" or "proximal-gradient"
        For the sparse step. The first is exact. The second is the paper's, capped at 1,000 steps.
    max_iter, tol : int, float
        EM stops after `max_iter` updates, when the penalised negative log-likelihood moves by less
        than `tol`, or when it has risen six times running. The best iterate is kept.
    prune : bool
        Whether to drop a candidate early once it has too many terms to win, and to search a
        record of over 2,000 rows on its first 1,000.
    n_jobs : int
        Threads, or -1 for every core. The result is the same at any value.

    Examples
    --------
    >>> from lanolem import LaNoLem
    >>> paper = LaNoLem(degree=2, l1=(0, 1), l2=0).fit(data)
    >>> paper.predict(data).shape
    (200, 2)
    """

    def __init__(
        self,
        *,
        n_states: int | Literal["auto"] | None = None,
        degree: int | Sequence[int] = (2, 3, 4),
        penalty: Literal["elastic-net", "l1", "none"] = "elastic-net",
        l1: float | Sequence[float] = _PAPER_STRENGTHS,
        l2: float | Sequence[float] = _PAPER_STRENGTHS,
        constant: bool | Literal["auto"] = "auto",
        solver: Literal["active-set", "proximal-gradient"] = "active-set",
        max_iter: int = 100,
        tol: float = 0.01,
        prune: bool = True,
        n_jobs: int | None = 1,
    ) -> None:
        self.n_states = n_states
        self.degree = degree
        self.penalty = penalty
        self.l1 = l1
        self.l2 = l2
        self.constant = constant
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.prune = prune
        self.n_jobs = n_jobs

    def _fit(self, series: Series) -> Result:
        return select(series, *self._search(series))

    def _search(self, series: Series) -> tuple[list[Trial], list[Finding]]:
        """All the trials, and notes on the degrees that were left out."""
        options = check_options(self.get_params())
        if series.std is not None:
            raise InputError("LaNoLem takes no standard deviations. Use LaNoLemODE (--method ode).")
        for name, cells in zip(series.input_names, series.inputs.T, strict=True):
            if cells.min() == cells.max():
                raise InputError(
                    f"Input {name!r} is constant (always {cells[0]:g}), so LaNoLem cannot tell it "
                    "from the constant term. Leave it out, or use LaNoLemODE (--method ode)."
                )
        d, n_inputs = len(series.names), len(series.input_names)
        trials: list[Trial] = []
        notes, shortest, misses = [], inf, 0
        for problem in pose(series, self._state_counts(d, n_inputs, options.degrees[0])):
            if misses >= _PATIENCE and not problem.direct:
                continue
            lowest, *higher = options.degrees
            sizes = {degree: _size(problem.k, n_inputs, degree) for degree in higher}
            kept = [degree for degree in higher if sizes[degree] <= _MAX_OPTIONAL_COEFFICIENTS]
            notes += [
                note(
                    "degree-left-out",
                    f"Degree {degree} was left out for {counted(problem.k, 'state')}, where it "
                    f"has {size:,} coefficients. To fit it, ask for that degree alone.",
                    degree=degree,
                    n_states=problem.k,
                )
                for degree, size in sizes.items()
                if degree not in kept
            ]
            trials += search(problem, [lowest, *kept], options)
            previous, shortest = shortest, min(trial.mdl for trial in trials)
            misses = 0 if shortest < previous else misses + 1
        return trials, notes

    def _state_counts(self, d: int, n_inputs: int, degree: int) -> list[int]:
        if isinstance(self.n_states, str) and self.n_states == "auto":
            counts = list(range(1, min(d, _MAX_AUTO_STATES) + 1))
        elif self.n_states is None:
            counts = [d]
        else:
            counts = [check_count("n_states", self.n_states, ', None or "auto"')]
        k = counts[0]
        if k > d:
            raise InputError(
                f"n_states is {k}, but LaNoLem takes no more states than the "
                f"{counted(d, 'column')}. For hidden states, use LaNoLemODE (--method ode)."
            )
        limits.check_library(k, n_inputs, degree)
        if (size := _size(k, n_inputs, degree)) > _MAX_COEFFICIENTS:
            raise InputError(
                f"{counted(k, 'state')} and {counted(n_inputs, 'input')} at degree {degree} give "
                f"{size:,} candidate coefficients, and LaNoLem's limit is {_MAX_COEFFICIENTS:,}. "
                "Lower the degree (--degree) or the number of states (--states)."
            )
        affordable = (
            n for n in counts[1:] if _size(n, n_inputs, degree) <= _MAX_OPTIONAL_COEFFICIENTS
        )
        return [k, *affordable]


def _size(k: int, n_inputs: int, degree: int) -> int:
    return k * comb(k + n_inputs + degree, degree)


def fit_penalties(
    estimator: LaNoLem, X: Any, t: Any = None, u: Any = None
) -> dict[str, LaNoLem | FitError]:
    """A fitted copy of `estimator` for each penalty, or the error that its fit would raise.

    The results equal those of three separate fits. Where the smaller grids are parts of the
    elastic net's, as the paper's are, one search serves them all. Warnings are left in `warnings_`.
    """
    series = as_series(X, t, u, find_time=True)
    copies = {name: LaNoLem(**{**estimator.get_params(), "penalty": name}) for name in PENALTIES}
    grids: dict[str, Options] = {name: check_options(copies[name].get_params()) for name in copies}
    widest = grids["elastic-net"]
    nested = widest.l1[0] == widest.l2[0] == 0 and estimator.n_states != "auto"
    shared = copies["elastic-net"]._search(series) if nested else None
    fits: dict[str, LaNoLem | FitError] = {}
    for name, copy in copies.items():
        trials, notes = shared or copy._search(series)
        inside = [
            trial for trial in trials if trial.l1 in grids[name].l1 and trial.l2 in grids[name].l2
        ]
        try:
            result = select(series, inside, notes)
        except FitError as error:
            fits[name] = error
        else:
            copy._fitted = Fitted(result, series.layout, result.model.last_state(series))
            fits[name] = copy
    return fits
