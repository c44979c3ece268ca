"""The filter and smoother against pykalman, plain NumPy, finite differences and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pykalman import KalmanFilter
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from lanolem.data.series import as_series
from lanolem.formulas.polynomial import evaluate, monomial_powers
from lanolem.inference.kalman import kalman_filter, kalman_smoother
from lanolem.model.rows import as_rows


def positive(random, size):
    factor = random.normal(size=(size, size))
    return factor @ factor.T / size + 0.1 * np.eye(size)


def rows_of(series):
    return as_rows(series, "linear", [])


@pytest.fixture
def linear(make_model):
    """A map of two states and one input, seen through four columns with correlated noise."""
    random = np.random.default_rng(1)
    return make_model(
        np.array([[0.3, -0.5, 2.0, 1.0], [-0.2, -2.0, -0.4, 0.5]]),
        monomial_powers(3, 1),
        kind="map",
        loadings=random.normal(size=(4, 2)),
        offset=random.normal(size=4),
        process_cov=positive(random, 2),
        noise_cov=positive(random, 4),
        initial_mean=random.normal(size=2),
        initial_cov=positive(random, 2),
    )


def test_linear_map_agrees_with_pykalman(linear):
    random = np.random.default_rng(2)
    y, u = random.normal(size=(60, 4)), random.normal(size=60)
    y[20:27] = np.nan
    theirs = KalmanFilter(
        transition_matrices=np.eye(2) + 0.1 * linear.rates[:, 1:3],
        transition_offsets=0.1 * (linear.rates[:, 0] + np.outer(u[:-1], linear.rates[:, 3])),
        transition_covariance=0.1 * linear.process_cov,
        observation_matrices=linear.loadings,
        observation_offsets=linear.offset,
        observation_covariance=linear.noise_cov,
        initial_state_mean=linear.initial_mean,
        initial_state_covariance=linear.initial_cov,
    )
    series, masked = as_series(y, 0.1, u), np.ma.masked_invalid(y)
    filtered = kalman_filter(linear.space, rows_of(series))
    smoothed = kalman_smoother(linear.space, rows_of(series))
    means, covs = theirs.smooth(masked)
    np.testing.assert_allclose(filtered.means, theirs.filter(masked)[0], atol=1e-10)
    np.testing.assert_allclose(smoothed.means, means, atol=1e-10)
    np.testing.assert_allclose(smoothed.covs, covs, atol=1e-10)
    assert linear.log_likelihood(series) == pytest.approx(theirs.loglikelihood(masked))


def test_missing_cells_agree_with_conditioning_the_joint_gaussian(linear, make_model):
    random, n = np.random.default_rng(3), 25
    model = make_model(linear.rates[:, :3], linear.listed[:3, :2])
    model = replace(linear, system=model.system, values=model.values, listed=model.listed)
    y = np.where(random.random((n, 4)) < 0.4, np.nan, random.normal(size=(n, 4)))
    transition = np.eye(2) + 0.1 * model.rates[:, 1:]
    # All the states at once solve (I − shift ⊗ A) s = drift + shocks.
    spread = np.linalg.inv(np.eye(2 * n) - np.kron(np.eye(n, k=-1), transition))
    shocks = np.kron(np.eye(n), 0.1 * model.process_cov)
    shocks[:2, :2] = model.initial_cov
    reader = np.kron(np.eye(n), model.loadings) @ spread
    drift = np.r_[model.initial_mean, np.tile(0.1 * model.rates[:, 0], n - 1)]
    mean, cov = reader @ drift + np.tile(model.offset, n), reader @ shocks @ reader.T
    seen = ~np.isnan(y.ravel())
    joint = (cov + np.kron(np.eye(n), model.noise_cov))[seen][:, seen]
    gain = cov[:, seen] @ np.linalg.inv(joint)

    series = as_series(y, 0.1)
    estimate = model.smooth(series)
    np.testing.assert_allclose(estimate.mean.ravel(), mean + gain @ (y.ravel() - mean)[seen])
    np.testing.assert_allclose(estimate.std.ravel() ** 2, np.diag(cov - gain @ cov[seen]))
    expected = multivariate_normal(mean[seen], joint).logpdf(y.ravel()[seen])
    assert model.log_likelihood(series) == pytest.approx(expected)


def test_linear_flow_at_uneven_times_agrees_with_its_exact_discretisation(make_model):
    random = np.random.default_rng(4)
    drift, noise = np.array([[-0.1, 2.0], [-2.0, -0.3]]), positive(random, 2)
    model = make_model(np.c_[[0, 0], drift], monomial_powers(2, 1), process_cov=noise)
    steps = np.r_[random.uniform(0.01, 0.3, 20), 15.0, random.uniform(0.01, 0.3, 20)]
    # Van Loan's block exponential holds both the transition and the gathered noise.
    blocks = [expm(h * np.block([[-drift, noise], [0 * drift, drift.T]])) for h in steps]
    y = random.normal(size=(42, 2))
    mean, cov, expected = np.zeros(2), np.eye(2), []
    for row, block in zip(y, [np.eye(4), *blocks], strict=True):
        transition = block[2:, 2:].T
        mean, cov = transition @ mean, transition @ (cov @ transition.T + block[:2, 2:])
        expected.append(mean)
        gain = cov @ np.linalg.inv(cov + np.eye(2))
        mean, cov = mean + gain @ (row - mean), cov - gain @ cov
    predicted = model.predict(as_series(y, np.cumsum(np.r_[0, steps])))
    # The trapezoid rule gets the noise of a sub-step of 0.3 right to a few percent.
    np.testing.assert_allclose(predicted, expected, atol=0.02)


@pytest.mark.parametrize("kind", ["map", "flow"])
@pytest.mark.parametrize("steps", [1, 7])
def test_jacobian_agrees_with_finite_differences(make_model, kind, steps):
    random = np.random.default_rng(5)
    powers = monomial_powers(4, 4)
    rates = random.normal(size=(3, len(powers))) * (random.random((3, len(powers))) < 0.3)
    start, inputs = 0.3 * random.normal(size=3), 0.3 * random.normal(size=(2, 1))
    model = make_model(
        rates, powers, kind=kind, step=0.05, initial_mean=start, noise_cov=1e-14 * np.eye(3)
    )
    times, nudges = np.array([0, 0.05 * steps]), 1e-5 * np.eye(3)
    ends = [model.simulate(start + nudge, times, inputs)[1] for nudge in (*nudges, *-nudges)]
    jacobian = (np.array(ends[:3]) - ends[3:]).T / 2e-5
    # With nothing measured and no process noise, the covariance moves as F P Fᵀ.
    prior = positive(random, 3)
    layout = as_series(random.random((9, 3)), u=random.random(9)).layout
    rows = rows_of(as_series(np.ones((2, 3)), times, inputs, layout))._replace(
        values=np.full((2, 3), np.nan)
    )
    moved = kalman_smoother(model.space._replace(initial_cov=prior), rows).covs[1]
    np.testing.assert_allclose(moved, jacobian @ prior @ jacobian.T, atol=1e-6)


def test_nonlinear_map_agrees_with_a_plain_extended_filter(chaotic):
    flow, _, y = chaotic("lorenz", 100)
    model = replace(flow, kind="map", process_cov=np.eye(3))

    def move(state):
        return state + model.step * model.rates @ evaluate(model.listed, state[None])[0]

    mean, cov, expected = model.initial_mean, model.initial_cov, []
    for row in y:
        expected.append(mean)
        gain = cov @ np.linalg.inv(cov + model.noise_cov)
        mean, cov = mean + gain @ (row - mean), cov - gain @ cov
        jacobian = np.array([move(mean + e) - move(mean - e) for e in np.eye(3)]).T / 2
        mean, cov = move(mean), jacobian @ cov @ jacobian.T + model.step * model.process_cov
    np.testing.assert_allclose(model.predict(as_series(y, model.step)), expected, atol=1e-8)


def test_runs_are_independent(chaotic):
    model, _, y = chaotic("lorenz", 200)
    runs = [y[:120], y[150:]]
    together, apart = as_series(runs, 0.01), [as_series(run, 0.01) for run in runs]
    np.testing.assert_array_equal(model.predict(together), np.vstack([*map(model.predict, apart)]))
    assert model.log_likelihood(together) == pytest.approx(sum(map(model.log_likelihood, apart)))


def test_absent_rows_are_missing_rows(chaotic):
    flow, _, y = chaotic("lorenz", 200)
    keep = np.r_[0:80, 110:200]
    holed = np.full_like(y, np.nan)
    holed[keep] = y[keep]
    for model in (flow, replace(flow, kind="map", process_cov=np.eye(3))):
        absent = model.smooth(as_series(y[keep], keep * 0.01))
        missing = model.smooth(as_series(holed, 0.01))
        np.testing.assert_allclose(absent.mean, missing.mean[keep], atol=1e-2)


@pytest.mark.parametrize("noise", [0.5, 1e-9])
@pytest.mark.parametrize("columns", [[0, 1, 2], [0]])
def test_covariances_stay_positive_without_process_noise(chaotic, noise, columns):
    model, clean, y = chaotic("lorenz", 600, noise)
    seen = np.full_like(y, np.nan)
    seen[:, columns] = y[:, columns]
    rows = rows_of(replace(as_series(y, 0.01), values=seen))
    covs = kalman_smoother(model.space, rows, path=np.ascontiguousarray(clean)).covs
    np.testing.assert_array_equal(covs, covs.swapaxes(1, 2))
    assert np.linalg.eigvalsh(covs).min() > 0


@pytest.mark.parametrize("kind", ["map", "flow"])
def test_units_change_results_exactly_as_algebra_says(chaotic, kind):
    model, _, y = chaotic("lorenz", 300, 0.1)
    y[100:130] = y[::3, 1] = np.nan
    model = replace(model, kind=kind, process_cov=0.1 * np.eye(3))
    units, pace = np.array([1e7, 1.0, 1e-7]), 3600.0
    square = np.outer(units, units)
    rates = model.rates * units[:, None] / np.prod(units**model.listed, axis=1) / pace
    converted = replace(
        model,
        values=rates[rates != 0],
        step=model.step * pace,
        process_cov=model.process_cov * square / pace,
        noise_cov=model.noise_cov * square,
        initial_mean=model.initial_mean * units,
        initial_cov=model.initial_cov * square,
    )

    def results(model, series):
        smoothed, ahead = model.smooth(series), model.forecast(model.last_state(series), 20)
        return np.vstack(
            [model.predict(series), smoothed.mean, smoothed.std, ahead.mean, ahead.std]
        )

    np.testing.assert_allclose(
        results(converted, as_series(y * units, converted.step)) / units,
        results(model, as_series(y, model.step)),
        atol=1e-7,
    )
