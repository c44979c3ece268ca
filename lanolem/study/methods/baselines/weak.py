"""pysindy's weak-form SINDy, which integrates against test functions and takes no derivative.

pysindy leaves the window, the degree and the threshold to its user. Here each equation takes the
setting with the lowest extended BIC (Chen and Chen, 2008), with columns and targets scaled to unit
length so that one set of thresholds serves any units.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import pysindy
from scipy import sparse

from lanolem.common.arrays import Floats
from lanolem.errors import InputError
from lanolem.formulas.polynomial import evaluate, monomial_powers
from lanolem.study.methods.baselines import optimizers
from lanolem.study.methods.baselines.regression import (
    DEGREES,
    BaselineFit,
    CompleteRun,
    Regression,
    complete_runs,
)

# Half-widths in samples. On 500 rows they are half, once and twice pysindy's default.
HALF_WIDTHS = (12, 25, 50)
THRESHOLDS = tuple(np.geomspace(0.01, 0.7, 8))
ALPHAS = (1e-6, 0.01)
# Twice pysindy's default number of windows on 500 rows, and a cap that bounds the time.
_WINDOWS_PER_ROW = 0.4
_MAX_WINDOWS = 2000
_MIN_ROWS = 8


def fit(
    values: Any,
    times: Any,
    inputs: Any = None,
    *,
    degrees: Sequence[int] = DEGREES,
    half_widths: Sequence[int] = HALF_WIDTHS,
    thresholds: Sequence[float] = THRESHOLDS,
    alphas: Sequence[float] = ALPHAS,
    seed: int = 0,
) -> BaselineFit:
    """Choose each equation's window, degree, threshold and ridge strength by extended BIC.

    `seed` places the windows. The settings returned are the median over the equations.
    """
    runs = [run for run in complete_runs(values, times, inputs) if len(run.times) >= _MIN_ROWS]
    if not runs:
        raise InputError(f"The weak form needs a run with {_MIN_ROWS} rows that miss no cell.")
    n_rows = sum(len(run.times) for run in runs)
    # A window covers at most a quarter of a run, so that there are several distinct ones.
    widest = max(2, max(len(run.times) for run in runs) // 8)
    best: dict[int, tuple[float, Floats, dict[str, float]]] = {}
    for half_width in sorted({min(width, widest) for width in half_widths}):
        problem = integrate(runs, max(degrees), half_width, seed)
        grid = list(product(thresholds, alphas))
        # Overlapping windows repeat one another: about one in each half-width is news.
        n_independent = n_rows / half_width
        for degree in degrees:
            for equation, score, rates, settings in _scored(problem, degree, grid, n_independent):
                if equation not in best or score < best[equation][0]:
                    best[equation] = (score, rates, {**settings, "half_width": half_width})
    _, rows, chosen = zip(*(best[equation] for equation in sorted(best)), strict=True)
    settings = {name: float(np.median([each[name] for each in chosen])) for name in chosen[0]}
    return BaselineFit(np.array(rows), problem.powers, settings)


def integrate(runs: Sequence[CompleteRun], degree: int, half_width: int, seed: int) -> Regression:
    """The weak form: −∫ x ψ' dt = rates @ ∫ monomials ψ dt, with a row for each window ψ."""
    powers = monomial_powers(runs[0].variables.shape[1], degree)
    density = min(_WINDOWS_PER_ROW, _MAX_WINDOWS / sum(len(run.times) for run in runs))
    library, targets = [], []
    for run in runs:
        n_rows = len(run.times)
        step = (run.times[-1] - run.times[0]) / (n_rows - 1)
        grid = tuple(np.round((run.times - run.times[0]) / step, 6))
        width = min(half_width, n_rows // 3)
        weights, slopes = _windows(grid, width, max(1, round(density * n_rows)), seed)
        library.append(step * (weights @ evaluate(powers, run.variables)))
        targets.append(-(slopes @ run.values))
    return Regression(np.vstack(library), np.vstack(targets), powers)


@lru_cache(maxsize=16)
def _windows(
    grid: tuple[float, ...], half_width: int, n_windows: int, seed: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """pysindy's quadrature weights for ψ and ψ', as matrices that every setting shares."""
    with optimizers.seeded(seed), warnings.catch_warnings():
        warnings.simplefilter("ignore", pysindy.utils._axes.AxesWarning)
        library = pysindy.WeakPDELibrary(
            spatiotemporal_grid=np.array(grid), K=n_windows, H_xt=half_width + 0.5
        )
    columns = [np.asarray(indices[0]) for indices in library.inds_k]
    layout = (np.concatenate(columns), np.cumsum([0, *map(len, columns)]))
    weights, slopes = (
        sparse.csr_array(
            (np.concatenate([np.asarray(row) for row in rows]), *layout),
            shape=(n_windows, len(grid)),
        )
        for rows in (library.fullweights0, library.fulltweights)
    )
    return weights, slopes


def _scored(
    problem: Regression, degree: int, grid: Sequence[tuple[float, float]], n_independent: float
) -> Iterator[tuple[int, float, Floats, dict[str, float]]]:
    """Each distinct equation that STLSQ finds over `grid`, with its extended BIC per window."""
    part = problem.up_to(degree)
    n_terms = len(part.powers)
    column_norms, target_norms = (
        np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny)
        for matrix in (part.library, part.targets)
    )
    library, targets = part.library / column_norms, part.targets / target_norms
    # The triangular factor poses the same least-squares problems in fewer rows.
    basis, triangle = np.linalg.qr(library)
    reduced = Regression(triangle, basis.T @ targets, part.powers)
    every_term = np.ones((targets.shape[1], n_terms))
    term_price = np.log(n_independent) + 2 * np.log(n_terms)
    seen = set()
    for threshold, alpha in grid:
        optimizer = optimizers.STLSQ(threshold, alpha, unbias=False, initial_guess=every_term)
        for equation, found in enumerate(optimizers.solve(optimizer, reduced)):
            terms = np.flatnonzero(found)
            if (equation, *terms) in seen:
                continue
            seen.add((equation, *terms))
            weights = np.linalg.lstsq(triangle[:, terms], reduced.targets[:, equation])[0]
            misfit = np.sum((targets[:, equation] - library[:, terms] @ weights) ** 2)
            score = (
                np.log(max(misfit, np.finfo(float).eps)) + len(terms) * term_price / n_independent
            )
            rates = np.zeros(len(problem.powers))
            rates[terms] = weights * target_norms[equation] / column_norms[terms]
            # No term is no equation, and too many terms can interpolate the windows.
            usable = 0 < len(terms) <= n_independent / 2
            settings = {"degree": degree, "threshold": threshold, "alpha": alpha}
            yield equation, score if usable else np.inf, rates, settings
