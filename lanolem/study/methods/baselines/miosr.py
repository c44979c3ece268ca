"""Mixed-integer optimised sparse regression (Bertsimas and Gurnee, 2023), with no Gurobi.

It minimises ‖x' − Θw‖² + α‖w‖² under a limit on the number of terms, as pysindy's MIOSR does,
and always reaches the optimum.
"""

from collections.abc import Iterator, Sequence
from math import comb
from typing import Any

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.errors import InputError
from lanolem.study.methods.baselines.best_subsets import best_subsets
from lanolem.study.methods.baselines.regression import (
    ALPHAS,
    DEGREES,
    BaselineFit,
    Regression,
    complete_runs,
    differentiate,
    lowest_aic,
    settings_grid,
)

# About a second's search for one equation, if no branch can be cut. Five terms of degree 4 in
# five variables fit within it.
_MAX_SUBSETS = 3e8


def fit(
    values: Any,
    times: Any,
    inputs: Any = None,
    *,
    degrees: Sequence[int] = DEGREES,
    alphas: Sequence[float] = ALPHAS,
    max_terms: int = 5,
    total_terms: int | None = None,
) -> BaselineFit:
    """Choose the degree, ridge strength and each equation's 1..`max_terms` terms by corrected AIC.

    `total_terms` instead limits the terms of all equations together; the paper used pysindy's
    default of 5. A degree with too many subsets to search exactly is left out.
    """
    runs = complete_runs(values, times, inputs)
    size = max_terms if total_terms is None else total_terms
    if size < 1:
        raise InputError(f"MIOSR needs at least 1 term, not {size}.")
    n_variables = runs[0].variables.shape[1]
    degrees = [p for p in degrees if comb(comb(n_variables + p, p), size) <= _MAX_SUBSETS]
    if not degrees:
        raise InputError(
            f"MIOSR cannot search {size} terms in {n_variables} variables exactly. "
            "Use fewer columns or terms, or a lower degree."
        )
    problem = differentiate(runs, max(degrees))
    fits = (
        BaselineFit(rates, part.powers, settings)
        for part, settings in settings_grid(problem, degrees, alphas)
        for rates in _models(part, settings["alpha"], size, shared=total_terms is not None)
    )
    return lowest_aic(problem, fits)


def _models(problem: Regression, alpha: float, size: int, shared: bool) -> Iterator[Floats]:
    """The best model with `size` terms in all if `shared`, else the best of each total size."""
    gram = problem.library.T @ problem.library + alpha * np.eye(len(problem.powers))
    # cheapest[total] = the cost and the equations so far of the best model with that many terms.
    cheapest: dict[int, tuple[float, list[Floats]]] = {0: (0.0, [])}
    for target in problem.targets.T:
        moments = problem.library.T @ target
        equations = np.zeros((size + 1, len(gram)))
        for equation, terms in zip(equations[1:], best_subsets(gram, moments, size), strict=True):
            equation[terms] = np.linalg.solve(gram[np.ix_(terms, terms)], moments[terms])
        costs = np.sum((target - equations @ problem.library.T) ** 2, axis=1)
        if shared:
            costs += alpha * np.sum(equations**2, axis=1)
        extended: dict[int, tuple[float, list[Floats]]] = {}
        for total, (cost, rows) in cheapest.items():
            for count in range(0 if shared else 1, size + 1):
                if (
                    total + count not in extended
                    or cost + costs[count] < extended[total + count][0]
                ):
                    extended[total + count] = (cost + costs[count], [*rows, equations[count]])
        cheapest = extended
    for total in [size] if shared else sorted(cheapest):
        yield np.array(cheapest[total][1])
