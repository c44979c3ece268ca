"""Free runs, forecasts, and how prediction and smoothing stand up to hard data."""

from dataclasses import replace

import numpy as np
import pytest

from lanolem.data.series import as_series
from lanolem.formulas.polynomial import monomial_powers
from lanolem.model.state_space import LastState


def start_at(mean, cov, inputs=()):
    return LastState(0.0, np.array(mean, float), np.array(cov, float), np.array(inputs, float))


@pytest.mark.parametrize("stride", [1, 50])
def test_free_run_agrees_with_scipy_at_any_step(chaotic, stride):
    model, clean, _ = chaotic("lorenz", 301)
    run = model.simulate(clean[0], 0.01 * np.arange(0, 301, stride))
    np.testing.assert_allclose(run, clean[::stride], atol=1e-5)


@pytest.mark.parametrize(("kind", "expected"), [("flow", [0, 1, 4]), ("map", [0, 0, 2])])
def test_inputs_are_lines_for_a_flow_and_held_for_a_map(make_model, kind, expected):
    integrator = make_model([[0, 0, 1]], monomial_powers(2, 1), kind=kind, step=1)
    run = integrator.simulate([0], np.arange(3.0), np.array([[0], [2], [4]]))
    np.testing.assert_allclose(run[:, 0], expected)


def test_blow_up_is_nan_from_there_on(make_model):
    model, times = make_model([[0, 0, 1]], monomial_powers(1, 2)), np.arange(0.05, 2, 0.1)
    run = model.simulate([1 / 0.95], times)[:, 0]
    np.testing.assert_allclose(run, np.where(times < 1, 1 / (1 - times), np.nan), rtol=1e-6)
    ahead = model.forecast(start_at([0.95], [[1e-8]]), 20)
    assert np.isfinite(ahead.std[:10]).all()
    assert np.isinf(ahead.std[10:]).all()


def test_stiff_decay_is_stable(make_model):
    model = make_model([[0, -500]], monomial_powers(1, 1), process_cov=[[1000]], initial_cov=[[4]])
    unmeasured = replace(as_series(np.arange(9.0), 0.1), values=np.full((9, 1), np.nan))
    # The stationary variance is q / 2λ = 1.
    np.testing.assert_allclose(model.smooth(unmeasured).std[1:], 1, rtol=0.1)


def test_forecast_band_of_a_linear_map_is_the_closed_form(make_model):
    model = make_model([[0, -1]], monomial_powers(1, 1), kind="map", process_cov=[[2]])
    ahead = model.forecast(start_at([3], [[0.5]]), 150)
    decay = 0.9 ** np.arange(1, 151)
    variance = 0.5 * decay**2 + 0.2 * (1 - decay**2) / (1 - 0.81)
    np.testing.assert_allclose(ahead.mean[:, 0], 3 * decay)
    np.testing.assert_allclose(ahead.std[:, 0], np.sqrt(variance), rtol=0.1)
    np.testing.assert_allclose(ahead.measurement_std**2, ahead.std**2 + 1)
    np.testing.assert_array_equal(model.forecast(start_at([3], [[0.5]]), 9).std, ahead.std[:9])


def test_uncertain_rates_widen_forecast_and_smoother(make_model):
    # x' = 2 ± 0.1, so the error grows as 0.1 × the time from where x is pinned down.
    model = make_model([[2, 0]], monomial_powers(1, 1), rate_cov=[[0.01]], initial_cov=[[1e8]])
    ahead = model.forecast(start_at([0], [[0]]), 10)
    np.testing.assert_allclose(ahead.std[:, 0], 0.1 * ahead.times, rtol=0.1)
    times = 0.1 * np.arange(101)
    std = model.smooth(as_series(2 * times, times)).std[:, 0]
    np.testing.assert_allclose(std**2, 1 / 101 + (0.1 * (times - 5)) ** 2, rtol=1e-4)


def test_chaotic_forecast_band_covers_the_truth_and_levels_off(chaotic):
    model, clean, y = chaotic("lorenz", 2000, 0.1)
    ahead = model.forecast(model.last_state(as_series(y[:300], 0.01)), 1700)
    assert np.mean(np.abs(ahead.mean - clean[300:]) < 1.96 * ahead.std) > 0.9
    spread = clean.std(axis=0)
    assert (ahead.std[0] < 0.05 * spread).all()
    assert (np.abs(np.log(ahead.std[-300:].mean(axis=0) / (np.sqrt(2) * spread))) < 0.3).all()


@pytest.mark.parametrize("row", [0, 50, 199])
def test_prediction_uses_only_earlier_rows(chaotic, row):
    model, _, y = chaotic("lorenz", 200)
    changed = y.copy()
    changed[row:] += 1e3
    before, after = (model.predict(as_series(data, 0.01)) for data in (y, changed))
    np.testing.assert_array_equal(before[: row + 1], after[: row + 1])


@pytest.mark.parametrize("kind", ["map", "flow"])
@pytest.mark.parametrize("outlier", [1e3, 1e12, 1e140])
def test_prediction_recovers_from_an_outlier(chaotic, kind, outlier):
    model, clean, y = chaotic("halvorsen", 400)
    if kind == "map":
        model = replace(model, kind=kind, process_cov=np.eye(3))
    y[100] = outlier
    series = as_series(y, model.step)
    predicted = model.predict(series)
    assert np.isfinite(predicted).all()
    assert np.isfinite(model.smooth(series).std).all()
    assert np.mean((predicted - clean)[300:] ** 2) < model.noise_cov[0, 0]


def test_likelihood_of_a_diverging_filter(make_model):
    model = make_model([[0, 0, 1]], monomial_powers(1, 2), initial_mean=[50])
    assert model.log_likelihood(as_series(50 + np.arange(9.0), 0.1)) == -np.inf


def test_flow_regains_a_lost_track(chaotic):
    model, clean, y = chaotic("lorenz", 900, 0.3)
    spliced = np.r_[0:300, 500:900]
    errors = model.predict(as_series(y[spliced], 0.01)) - clean[spliced]
    assert np.mean(errors[400:] ** 2) < 0.2 * model.noise_cov[0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_two_periods_of_halvorsen_are_filled_at_half_noise(chaotic, seed):
    model, clean, y = chaotic("halvorsen", 600, 0.5, seed)
    gap = slice(200, 400)
    y[gap] = np.nan
    estimate = model.smooth(as_series(y, model.step))
    errors = (estimate.mean - clean)[gap]
    assert np.mean(errors**2) < 0.01 * clean.var(axis=0).mean()
    assert np.mean(np.abs(errors) < 3 * estimate.std[gap]) > 0.9


def test_a_gap_too_long_to_bridge_gets_an_honest_band(chaotic):
    model, clean, y = chaotic("lorenz", 2600, 0.2)
    y[200:2400] = np.nan
    estimate = model.smooth(as_series(y, 0.01))
    errors, middle = estimate.mean - clean, slice(1200, 2000)
    assert np.mean(errors[2400:] ** 2) < 0.05 * model.noise_cov[0, 0]
    assert 0.5 < np.mean(errors[middle] ** 2) / np.mean(estimate.std[middle] ** 2) < 2


def test_the_sides_of_an_immense_gap_are_smoothed_as_separate_runs(chaotic):
    model, _, y = chaotic("lorenz", 400)
    times = 0.01 * np.r_[0:200, 10**9 : 10**9 + 200]
    apart = model.smooth(as_series([y[:200], y[200:]], 0.01))
    np.testing.assert_allclose(model.smooth(as_series(y, times)).mean, apart.mean, atol=1e-4)


def test_members_that_escape_leave_the_forecast_band_finite(make_model):
    # x' = −x + x² rests at 0, and blows up once noise has pushed it past 1.
    model = make_model(
        [[0, -1, 1]], monomial_powers(1, 2), process_cov=[[0.3]], initial_cov=[[0.16]]
    )
    std = model.forecast(start_at([0], [[0]]), 300).std
    assert 0.3 < std[50:].min() < std.max() < 0.8  # The data's own spread is 0.4.


def test_smoother_follows_data_that_its_rates_cannot(chaotic):
    model, clean, y = chaotic("lorenz", 1000, 0.05)
    estimate = replace(model, values=1.02 * model.values).smooth(as_series(y, 0.01))
    assert np.mean((estimate.mean - clean) ** 2) < 0.2 * model.noise_cov[0, 0]


def test_smoother_recovers_a_hidden_state(chaotic):
    model, clean, y = chaotic("lorenz", 400, 0.05)
    seen = [0, 2]
    partial = replace(
        model, loadings=np.eye(3)[seen], offset=np.zeros(2), noise_cov=model.noise_cov[:2, :2]
    )
    states = partial.smooth(as_series(y[:, seen], 0.01)).states
    assert np.abs(states - clean)[:, 1].mean() < 0.02 * clean[:, 1].std()
