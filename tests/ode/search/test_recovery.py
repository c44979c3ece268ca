"""The true terms come back from awkward data."""

import numpy as np
import pytest

EACH = pytest.mark.parametrize("name", ["lorenz", "predator", "van der Pol", "duffing"])


@EACH
def test_a_third_of_the_cells_missing_and_no_complete_row(name, systems, noisy, fit):
    clean, times = systems[name].sample(600)
    values, (n, d) = noisy(clean, 0.03), clean.shape
    values[np.arange(n), np.random.default_rng(1).integers(d, size=n)] = np.nan
    systems[name].assert_found(fit(values, times))


@EACH
def test_times_drawn_at_random(name, systems, noisy, fit):
    times = np.sort(np.random.default_rng(2).uniform(0, 8 * systems[name].period, 500))
    systems[name].assert_found(fit(noisy(systems[name].run(times), 0.03), times))


@EACH
def test_a_hundred_runs_of_about_ten_points(name, systems, noisy, fit):
    system, rng = systems[name], np.random.default_rng(3)
    visited, _ = system.sample(400)
    times = [np.arange(n) * system.period / 40 for n in rng.integers(8, 13, 100)]
    runs = [system.run(t, rng.choice(visited) * rng.uniform(0.8, 1.2)) for t in times]
    values = np.split(noisy(np.vstack(runs), 0.03), np.cumsum([len(t) for t in times])[:-1])
    system.assert_found(fit(values, times))


@EACH
def test_twelve_points_a_period(name, systems, noisy, fit):
    clean, times = systems[name].sample(200, per_period=12)
    systems[name].assert_found(fit(noisy(clean, 0.01), times), error=0.01)


@pytest.mark.parametrize("per_period", [20, 80])
@EACH
def test_no_noise(name, per_period, systems, fit, found):
    estimator = fit(*systems[name].sample(400, per_period))
    systems[name].assert_found(estimator, error=1e-4)
    assert "patterned-errors" not in found(estimator)


@EACH
def test_units_change_the_coefficients_as_algebra_says(name, systems, noisy, fit):
    clean, times = systems[name].sample()
    values, units = noisy(clean, 0.03), np.array([1e-3, 1e4, 7.0])[: clean.shape[1]]
    systems[name].assert_found(fit(values, times))
    # In units that agree, a named law may tie two columns, or give them one noise level.
    values = values * 30.0 ** np.arange(len(units))
    plain, scaled = fit(values, times), fit(values * units, times * 3600)
    factor = units[:, None] / np.prod(units**plain.powers_, axis=1) / 3600
    np.testing.assert_allclose(scaled.coefficients(), plain.coefficients() * factor, rtol=1e-7)
    np.testing.assert_allclose(scaled.noise_std_, plain.noise_std_ * units, rtol=1e-6)
    assert len(scaled.warnings_) == len(plain.warnings_)


def test_long_gaps(systems, noisy, fit):
    clean, times = systems["lorenz"].sample(900)
    values = noisy(clean, 0.03)
    values[200:400] = values[600:620] = values[700:850, 1] = np.nan
    systems["lorenz"].assert_found(fit(values, times))


def test_half_of_the_signal_is_noise(systems, noisy, fit):
    clean, times = systems["predator"].sample()
    estimator = fit(noisy(clean, 0.5), times)
    systems["predator"].assert_found(estimator, error=0.1)
    np.testing.assert_allclose(estimator.noise_std_, 0.5 * clean.std(axis=0), rtol=0.1)


def test_one_state(systems, noisy, fit):
    clean, times = systems["logistic"].sample(400)
    systems["logistic"].assert_found(fit(noisy(clean, 0.03), times))


def test_ten_states(systems, noisy, fit):
    letters = "abcdefghij"

    def pair(i, j):
        return "".join(sorted(letters[i % 10] + letters[j % 10]))

    equations = [  # Lorenz's ring of 1996
        {"": 8, letters[i]: -1, pair(i + 1, i - 1): 1, pair(i - 2, i - 1): -1} for i in range(10)
    ]
    start = np.random.default_rng(4).normal(2, 3, 10)
    ring = type(systems["lorenz"])(equations, start, 1.6, letters)
    clean, times = ring.sample(500)
    ring.assert_found(fit(noisy(clean, 0.03), times))


def test_a_long_record_is_fitted_whole(systems, noisy, fit, found):
    clean, times = systems["predator"].sample(12_000, per_period=400)
    estimator = fit(noisy(clean, 0.1), times)
    systems["predator"].assert_found(estimator, error=0.005)
    assert found(estimator)["sample"]["fitted"] == 24_000


def test_process_noise_and_the_damping_that_it_hides(fit):
    rng, step, decay, strength = np.random.default_rng(5), 0.05, 1.0, 0.7
    kept, state = np.exp(-decay * step), np.zeros(2000)
    kicks = strength * np.sqrt((1 - kept**2) / (2 * decay)) * rng.normal(size=len(state))
    for i in range(1, len(state)):  # the exact transition of an Ornstein-Uhlenbeck process
        state[i] = kept * state[i - 1] + kicks[i]
    estimator = fit(state + 0.1 * rng.normal(size=len(state)), step)
    (row,) = estimator.summary().itertuples()
    assert row.term == "x"
    assert row.lower < -decay < row.upper < 0
    assert estimator.noise_std_[0] == pytest.approx(0.1, rel=0.15)
    assert estimator._result.model.process_cov[0, 0] == pytest.approx(strength**2, rel=0.15)


def test_fewer_states_than_columns(systems, noisy, fit):
    clean, times = systems["predator"].sample()
    rng = np.random.default_rng(6)
    columns = clean @ rng.normal(size=(2, 6)) + rng.normal(size=6)
    values = noisy(columns, 0.1)
    estimator = fit(values, times, n_states="auto")
    assert estimator.loadings_.shape == (6, 2)
    errors = (estimator.smooth(values, times).mean - columns) / columns.std(axis=0)
    assert np.sqrt(np.mean(errors**2)) < 0.02


def test_threads_do_not_change_the_result(systems, noisy, fit):
    clean, times = systems["lorenz"].sample()
    one, three = (fit(noisy(clean, 0.3), times, n_jobs=n) for n in (1, 3))
    assert np.array_equal(one.coefficients(), three.coefficients())
    assert one.candidates_.equals(three.candidates_)


def test_two_columns_that_are_nearly_all_noise(systems, noisy, fit):
    clean, times = systems["lorenz"].sample()
    systems["lorenz"].assert_found(fit(noisy(clean, np.array([0.1, 5, 5])), times), error=0.5)
