"""What the baselines share: the regression of derivatives on monomials, and the choice by AIC."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.errors import FitError, InputError
from lanolem.formulas.polynomial import evaluate, monomial_powers

# The paper's 18 settings.
ALPHAS = (0.0, 1e-5, 1e-3, 0.01, 0.05, 0.2)
DEGREES = (2, 3, 4)
# A second-order difference needs this many rows.
_STENCIL = 3


@dataclass(frozen=True)
class BaselineFit:
    """Equations x' = rates @ monomials(x, u), and the settings that the method chose."""

    rates: Floats  # (d, terms)
    powers: Ints  # (terms, d + inputs)
    settings: dict[str, float]


@dataclass(frozen=True)
class CompleteRun:
    """The complete rows of one run."""

    times: Floats
    values: Floats
    variables: Floats  # the values, then the inputs


@dataclass(frozen=True)
class Regression:
    """The problem targets ≈ library @ rates.T."""

    library: Floats  # (n, terms)
    targets: Floats  # (n, d)
    powers: Ints

    def up_to(self, degree: int) -> "Regression":
        """The same problem without the monomials above `degree`."""
        n_terms = comb(self.powers.shape[1] + degree, degree)
        return Regression(self.library[:, :n_terms], self.targets, self.powers[:n_terms])


def complete_runs(values: Any, times: Any, inputs: Any) -> list[CompleteRun]:
    """Drop each row with a missing cell, which SINDy cannot use.

    It takes one run's arrays, or a list of each. The workflow has checked them already.
    """
    if not isinstance(values, list | tuple):
        values, times, inputs = [values], [times], None if inputs is None else [inputs]
    runs = []
    for index, (table, run_times) in enumerate(zip(values, times, strict=True)):
        measured = np.column_stack([np.asarray(table, dtype=float)])
        given = [] if inputs is None else [np.asarray(inputs[index], dtype=float)]
        variables = np.column_stack([measured, *given])
        rows = ~np.isnan(variables).any(axis=1)
        if rows.sum() >= _STENCIL:
            runs.append(
                CompleteRun(
                    np.asarray(run_times, dtype=float)[rows], measured[rows], variables[rows]
                )
            )
    if not runs:
        raise InputError(f"SINDy needs a run with at least {_STENCIL} rows that miss no cell.")
    return runs


def differentiate(runs: Sequence[CompleteRun], degree: int) -> Regression:
    """Regress second-order finite differences, pysindy's default, on monomials up to `degree`."""
    powers = monomial_powers(runs[0].variables.shape[1], degree)
    library = evaluate(powers, np.vstack([run.variables for run in runs]))
    targets = np.vstack([np.gradient(run.values, run.times, axis=0, edge_order=2) for run in runs])
    return Regression(library, targets, powers)


def settings_grid(
    problem: Regression, degrees: Sequence[int], alphas: Sequence[float]
) -> Iterator[tuple[Regression, dict[str, float]]]:
    """Each degree's problem with each ridge strength."""
    for degree in degrees:
        part = problem.up_to(degree)
        for alpha in alphas:
            yield part, {"degree": degree, "alpha": alpha}


def corrected_aic(problem: Regression, rates: Floats) -> float:
    """n ln(MSE) + 2k + 2(k + 1)(k + 2) / (n − k − 2), for n rows and k terms."""
    n, k = len(problem.targets), np.count_nonzero(rates)
    residuals = problem.targets - problem.library[:, : rates.shape[1]] @ rates.T
    mse = np.mean(residuals**2)
    if n <= k + 2 or not np.isfinite(mse):
        return np.inf
    correction = 2 * (k + 1) * (k + 2) / (n - k - 2)
    return float(n * np.log(max(mse, np.finfo(float).tiny)) + 2 * k + correction)


def lowest_aic(problem: Regression, fits: Iterable[BaselineFit]) -> BaselineFit:
    """The first fit with the lowest corrected AIC."""
    scored = [(corrected_aic(problem, fit.rates), fit) for fit in fits]
    score, best = min(scored, key=lambda pair: pair[0])
    if score == np.inf:
        raise FitError(f"Every setting keeps too many terms for {len(problem.targets)} rows.")
    return best
