"""The linear rival: a linear dynamical system, fitted by EM.

It is s⁺ = A s + noise and y = C s + offset + noise. A penalty on the nuclear norm of A regularises
it towards fewer states. The number of states and the penalty are chosen on held-out measurements,
by the same kind of error that the case study scores.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lanolem.common.arrays import Floats
from lanolem.formulas.polynomial import monomial_powers
from lanolem.inference.kalman import Posterior, Rows, kalman_filter, kalman_smoother
from lanolem.model.state_space import Model, polynomial_model
from lanolem.study.cases.validation import forecast_error, split

ORDERS = (2, 3, 4, 6, 8, 12)
PENALTIES = (0.0, 1.0, 10.0)
_MAX_ITERATIONS = 60
_TOLERANCE = 0.05  # nats of penalised log-likelihood
_WINDOW = 24  # rows in the delay vectors that give the first states
_FLOOR = 1e-9  # keeps matrices of unit scale invertible


def fit(values: Floats, order: int, penalty: float = 0.0) -> Model:
    """The model of one run at unit steps, in which whole rows may be missing."""
    model, objective = _start(values, order), -np.inf
    for _ in range(_MAX_ITERATIONS):
        posterior = kalman_smoother(model.space, _rows(values))
        last, objective = objective, penalised_likelihood(model, posterior, penalty)
        if not objective > last + _TOLERANCE:
            break
        model = maximise(model, posterior, values, penalty)
    return model


def fill(values: Floats) -> tuple[Floats, dict[str, float]]:
    """The smoothed series, and the settings that best fill two more gaps like the real one."""
    measured = np.flatnonzero(~np.isnan(values).any(axis=1))
    length = min(len(values) - len(measured), len(measured) // 4)
    centres = (len(measured) // 4, 3 * len(measured) // 4)
    trials = [measured[centre - length // 2 :][:length] for centre in centres]

    def smoothed(data: Floats, order: int, penalty: float) -> Floats:
        model = fit(data, order, penalty)
        return _columns(model, kalman_smoother(model.space, _rows(data)).means)

    def error(settings: tuple[int, float]) -> float:
        total = 0.0
        for rows in trials:
            masked = values.copy()
            masked[rows] = np.nan
            total += float(np.mean((smoothed(masked, *settings) - values)[rows] ** 2))
        return total if np.isfinite(total) else np.inf

    order, penalty = min(product(ORDERS, PENALTIES), key=error)
    return smoothed(values, order, penalty), {"n_states": order, "penalty": penalty}


def forecast(values: Floats, steps: int) -> tuple[Floats, dict[str, float]]:
    """The next rows, and the number of states that best forecasts the last of the given ones."""
    n_fitted, origins = split(len(values), steps)

    def error(order: int) -> float:
        forecasts = _forecasts(fit(values[:n_fitted], order), values, origins, steps)
        return forecast_error(forecasts, values, origins)

    order = min(ORDERS, key=error)
    return _forecasts(fit(values, order), values, [len(values) - 1], steps)[0], {"n_states": order}


def penalised_likelihood(model: Model, posterior: Posterior, penalty: float) -> float:
    """What EM raises."""
    return posterior.log_likelihood - penalty * float(np.linalg.norm(_transition(model), "nuc"))


def maximise(model: Model, posterior: Posterior, values: Floats, penalty: float) -> Model:
    """The M step."""
    means, covs, k = posterior.means, posterior.covs, len(model.rates)
    before = covs[:-1].sum(axis=0) + means[:-1].T @ means[:-1]
    after = covs[1:].sum(axis=0) + means[1:].T @ means[1:]
    across = (posterior.gains[:-1] @ covs[1:]).sum(axis=0).T + means[1:].T @ means[:-1]
    # ‖A‖_* ≤ tr(A W Aᵀ) / 2 + constant, with W = (AᵀA)^(−1/2) at the present A. Minimising that
    # bound gives A · before + penalty · Q A W = across.
    _, singular, right = np.linalg.svd(_transition(model))
    weight = right.T / (singular + _FLOOR) @ right
    system = np.kron(np.eye(k), before) + penalty * np.kron(model.process_cov, weight)
    transition = np.linalg.solve(system, across.ravel()).reshape(k, k)
    shocks = after - 2 * transition @ across.T + transition @ before @ transition.T

    seen = ~np.isnan(values).any(axis=1)
    regressors = np.column_stack([means[seen], np.ones(seen.sum())])
    spread = np.pad(covs[seen].sum(axis=0), (0, 1))
    reading = np.linalg.solve(regressors.T @ regressors + spread, regressors.T @ values[seen]).T
    residuals = values[seen] - regressors @ reading.T
    return polynomial_model(
        kind="map",
        powers=model.listed,
        step=model.step,
        initial_mean=model.initial_mean,
        initial_cov=model.initial_cov,
        rates=_rates(transition),
        process_cov=(shocks + shocks.T) / (2 * (len(means) - 1)) + _FLOOR * np.eye(k),
        loadings=reading[:, :k],
        offset=reading[:, k],
        noise_cov=np.diag(np.diag(residuals.T @ residuals + reading @ spread @ reading.T))
        / seen.sum(),
    )


def _start(values: Floats, order: int) -> Model:
    """Regressions on the principal components of delay vectors, scaled to unit variance."""
    offset, d = np.nanmean(values, axis=0), values.shape[1]
    width = max(min(_WINDOW, len(values) // 8), order)
    windows = sliding_window_view(values - offset, width, axis=0)
    whole = ~np.isnan(windows).any(axis=(1, 2))
    delays = (windows[whole] / np.nanstd(values, axis=0)[:, None]).reshape(-1, d * width)
    states = np.linalg.svd(delays, full_matrices=False)[0][:, :order] * np.sqrt(len(delays))
    adjacent = np.diff(np.flatnonzero(whole)) == 1
    earlier, later = states[:-1][adjacent], states[1:][adjacent]
    transition = np.linalg.lstsq(earlier, later)[0].T
    middle = windows[whole, :, width // 2]
    loadings = np.linalg.lstsq(states, middle)[0].T
    return polynomial_model(
        kind="map",
        powers=monomial_powers(order, 1),
        rates=_rates(transition),
        step=1.0,
        loadings=loadings,
        offset=offset,
        process_cov=np.cov((later - earlier @ transition.T).T) + _FLOOR * np.eye(order),
        noise_cov=np.diag(np.var(middle - states @ loadings.T, axis=0) + _FLOOR * middle.var(0)),
        initial_mean=np.zeros(order),
        initial_cov=np.eye(order),
    )


def _forecasts(model: Model, values: Floats, origins: Sequence[int], steps: int) -> Floats:
    filtered = kalman_filter(model.space, _rows(values)).means
    times = np.arange(steps + 1.0)
    return np.array([_columns(model, model.simulate(filtered[row], times)[1:]) for row in origins])


def _rows(values: Floats) -> Rows:
    intervals = np.append(np.nan, np.ones(len(values) - 1))
    return Rows(
        np.array(values, order="C"), intervals, np.zeros((len(values), 1, 3)), np.isnan(intervals)
    )


def _columns(model: Model, states: Floats) -> Floats:
    return states @ model.loadings.T + model.offset


def _transition(model: Model) -> Floats:
    return np.eye(len(model.rates)) + model.rates[:, 1:]


def _rates(transition: Floats) -> Floats:
    return np.pad(transition - np.eye(len(transition)), ((0, 0), (1, 0)))
