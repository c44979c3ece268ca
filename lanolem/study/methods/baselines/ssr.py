"""pysindy's stepwise sparse regression (Boninsegna, Nüske and Clementi, 2018)."""

from collections.abc import Sequence
from typing import Any

from lanolem.study.methods.baselines import optimizers
from lanolem.study.methods.baselines.regression import ALPHAS, DEGREES, BaselineFit, complete_runs


def fit(
    values: Any,
    times: Any,
    inputs: Any = None,
    *,
    degrees: Sequence[int] = DEGREES,
    alphas: Sequence[float] = ALPHAS,
) -> BaselineFit:
    """Choose the degree and ridge strength by corrected AIC."""
    return optimizers.search(optimizers.SSR, complete_runs(values, times, inputs), degrees, alphas)
