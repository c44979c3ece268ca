"""pysindy's optimizers with a leaner ridge solve.

pysindy solves each of its thousands of small ridge problems through scikit-learn, whose input
checks take nine tenths of the time. These subclasses solve the same normal equations directly
and leave the algorithms to pysindy.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pysindy
from scipy.linalg.lapack import dposv
from sklearn.linear_model import ridge_regression

from lanolem.common.arrays import Floats
from lanolem.study.methods.baselines.regression import (
    BaselineFit,
    CompleteRun,
    Regression,
    differentiate,
    lowest_aic,
    settings_grid,
)

THRESHOLD = 0.1  # pysindy's default for STLSQ


def _ridge(library: Floats, targets: Floats, alpha: float) -> Floats:
    library, targets = np.asarray(library), np.asarray(targets)
    gram = library.T @ library
    gram.flat[:: len(gram) + 1] += alpha
    _, solution, failed = dposv(gram, library.T @ targets)
    if failed or len(library) < len(gram):
        return ridge_regression(library, targets, alpha)
    return solution.T


class STLSQ(pysindy.STLSQ):
    """Sequentially thresholded least squares."""

    def _regress(self, x: Floats, y: Floats, dim: int, sparse_sub: Any) -> Floats:
        return _ridge(x, y, self.alpha)


class SSR(pysindy.SSR):
    """Stepwise sparse regression."""

    def _regress(self, x: Floats, y: Floats) -> Floats:
        return np.atleast_2d(_ridge(x, y, self.alpha))


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, which pysindy draws from, and hand it back untouched."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def solve(optimizer: pysindy.BaseOptimizer, problem: Regression) -> Floats:
    """The rates that a pysindy optimizer finds."""
    with warnings.catch_warnings():
        # A grid is bound to hold settings that remove every term; the score judges those.
        warnings.simplefilter("ignore")
        return np.asarray(optimizer.fit(problem.library, problem.targets).coef_)


def search(
    optimizer: Callable[..., STLSQ | SSR],
    runs: Sequence[CompleteRun],
    degrees: Sequence[int],
    alphas: Sequence[float],
) -> BaselineFit:
    """Run `optimizer(alpha=...)` at every setting, and keep the lowest corrected AIC."""
    problem = differentiate(runs, max(degrees))
    fits = (
        BaselineFit(solve(optimizer(alpha=settings["alpha"]), part), part.powers, settings)
        for part, settings in settings_grid(problem, degrees, alphas)
    )
    return lowest_aic(problem, fits)
