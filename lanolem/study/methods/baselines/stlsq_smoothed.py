"""STLSQ after pysindy's default smoother, alone and as an ensemble (Fasel et al., 2022)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pysindy
from scipy.signal import savgol_filter

from lanolem.errors import InputError
from lanolem.study.methods.baselines import optimizers
from lanolem.study.methods.baselines.regression import (
    ALPHAS,
    DEGREES,
    BaselineFit,
    CompleteRun,
    complete_runs,
    differentiate,
)

# The Savitzky–Golay filter of pysindy's SmoothedFiniteDifference.
WINDOW = 11
_ORDER = 3


def fit(
    values: Any,
    times: Any,
    inputs: Any = None,
    *,
    degrees: Sequence[int] = DEGREES,
    alphas: Sequence[float] = ALPHAS,
    threshold: float = optimizers.THRESHOLD,
    window: int = WINDOW,
    n_models: int = 20,
    seed: int = 0,
) -> tuple[BaselineFit, BaselineFit]:
    """The fit with the lowest corrected AIC, and the ensemble at its degree and ridge strength.

    The ensemble is the median over `n_models` resamples of the rows, which `seed` draws.
    """
    whole = complete_runs(values, times, inputs)
    runs = [_smoothed(run, window) for run in whole if len(run.times) >= window]
    if not runs:
        raise InputError(f"The smoother needs a run with {window} rows that miss no cell.")
    member = partial(optimizers.STLSQ, threshold=threshold)
    single = optimizers.search(member, runs, degrees, alphas)
    ensemble = pysindy.EnsembleOptimizer(
        member(alpha=single.settings["alpha"]), bagging=True, n_models=n_models
    )
    with optimizers.seeded(seed):
        rates = optimizers.solve(ensemble, differentiate(runs, int(single.settings["degree"])))
    return single, replace(single, rates=rates)


def _smoothed(run: CompleteRun, window: int) -> CompleteRun:
    """As in pysindy, the monomials take the smoothed values, and the inputs as they are."""
    values = savgol_filter(run.values, window, _ORDER, axis=0)
    inputs = run.variables[:, values.shape[1] :]
    return CompleteRun(run.times, values, np.hstack([values, inputs]))
