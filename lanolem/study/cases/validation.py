"""How the rivals choose their settings: by forecasting the last of the training rows."""

from collections.abc import Sequence

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.errors import InputError

_HELD_OUT = 0.3  # of the study's 500 rows, one and a half periods
_ORIGINS = 12


def split(n_rows: int, steps: int) -> tuple[int, list[int]]:
    """The number of rows to fit, and the rows from which to forecast `steps` of the others."""
    n_fitted = n_rows - max(round(_HELD_OUT * n_rows), steps)
    if n_fitted < 2 * steps:
        raise InputError(f"{n_rows} rows are too few to try out forecasts of {steps} steps.")
    origins = np.linspace(n_fitted - 1, n_rows - 1 - steps, _ORIGINS).round().astype(int)
    return n_fitted, origins.tolist()


def normalised_error(estimate: Floats, target: Floats, variance: Floats) -> float:
    """The mean squared error, with each column's over its variance; infinite after a blow-up."""
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.mean((estimate - target) ** 2 / variance)
    return float(error) if np.isfinite(error) else np.inf


def forecast_error(forecasts: Floats, values: Floats, origins: Sequence[int]) -> float:
    """The normalised error of forecasts (origins, steps, d) against the measured values."""
    rows = np.add.outer(origins, np.arange(1, forecasts.shape[1] + 1))
    return normalised_error(forecasts, values[rows], values.var(axis=0))
