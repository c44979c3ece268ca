"""pysindy's sequentially thresholded least squares (Brunton, Proctor and Kutz, 2016)."""

from collections.abc import Sequence
from functools import partial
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
    threshold: float = optimizers.THRESHOLD,
) -> BaselineFit:
    """Choose the degree and ridge strength by corrected AIC, at pysindy's default threshold."""
    optimizer = partial(optimizers.STLSQ, threshold=threshold)
    return optimizers.search(optimizer, complete_runs(values, times, inputs), degrees, alphas)
