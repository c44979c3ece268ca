"""The SINDy rival for hidden variables: pysindy's STLSQ on delay coordinates.

The coordinates are the leading principal components of a sliding window. They average out much of
the noise, which raw delays would pass on to the derivatives and to the forecast's start.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lanolem.common.arrays import Floats
from lanolem.errors import FitError
from lanolem.model.state_space import polynomial_model
from lanolem.study.cases.validation import forecast_error, split
from lanolem.study.methods.baselines import optimizers
from lanolem.study.methods.baselines.regression import Regression, complete_runs, differentiate

WINDOWS = (6, 12, 24, 48)
RANKS = (2, 3, 4, 5)
DEGREES = (1, 2, 3)
# For regressors and derivatives of unit length.
THRESHOLDS = (0.01, 0.05, 0.2)
_RIDGE = 1e-4


def forecast(values: Floats, steps: int) -> tuple[Floats, dict[str, float]]:
    """The next rows, by the settings that best forecast the last of the given ones.

    Settings whose final forecast blows up give way to the next best.
    """
    n_fitted, origins = split(len(values), steps)
    grid = list(product(DEGREES, THRESHOLDS))
    errors = {}
    for window, rank in product(WINDOWS, RANKS):
        if 2 * window < n_fitted:
            trials = _forecasts(values, n_fitted, window, rank, grid, origins, steps)
            for setting, forecasts in zip(grid, trials, strict=True):
                errors[window, rank, *setting] = forecast_error(forecasts, values, origins)
    last = [len(values) - 1]
    for window, rank, degree, threshold in sorted(errors, key=errors.__getitem__):
        (final,) = _forecasts(values, len(values), window, rank, [(degree, threshold)], last, steps)
        if np.isfinite(final).all():
            chosen = {"window": window, "n_states": rank, "degree": degree, "threshold": threshold}
            return final[0], chosen
    raise FitError("The forecast blows up at every setting.")


def _forecasts(
    values: Floats,
    n_fitted: int,
    window: int,
    rank: int,
    grid: Sequence[tuple[int, float]],
    origins: Sequence[int],
    steps: int,
) -> Iterator[Floats]:
    """For each degree and threshold, fit the first rows and forecast from each origin."""
    offset, scale = values[:n_fitted].mean(axis=0), values[:n_fitted].std(axis=0)
    # Vector i ends at row i + window − 1, so no coordinate looks ahead.
    vectors = sliding_window_view((values - offset) / scale, window, axis=0)
    vectors, fitted = vectors.reshape(len(vectors), -1), n_fitted - window + 1
    _, singular, right = np.linalg.svd(vectors[:fitted], full_matrices=False)
    spread = singular[:rank] / np.sqrt(fitted)
    states = vectors @ right[:rank].T / spread
    loadings = scale[:, None] * right[:rank, window - 1 :: window].T * spread
    runs = complete_runs(states[:fitted], np.arange(fitted), None)
    problem = differentiate(runs, max(degree for degree, _ in grid))
    times, unit = np.arange(steps + 1.0), np.eye(rank)
    for degree, threshold in grid:
        part = problem.up_to(degree)
        # Only its free run is used, so the covariances play no part.
        model = polynomial_model(
            kind="flow",
            powers=part.powers,
            rates=_sparse_rates(part, threshold),
            step=1.0,
            loadings=loadings,
            offset=offset,
            process_cov=unit,
            noise_cov=np.diag(scale**2),
            initial_mean=np.zeros(rank),
            initial_cov=unit,
        )
        paths = [model.simulate(states[row - window + 1], times)[1:] for row in origins]
        yield np.array(paths) @ loadings.T + offset


def _sparse_rates(problem: Regression, threshold: float) -> Floats:
    columns, targets = (np.linalg.norm(m, axis=0) for m in (problem.library, problem.targets))
    scaled = Regression(problem.library / columns, problem.targets / targets, problem.powers)
    rates = optimizers.solve(optimizers.STLSQ(threshold, _RIDGE, unbias=False), scaled)
    return rates * targets[:, None] / columns
