"""Bad cells, noise laws, inputs and runs that differ, all with the default settings."""

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp
from scipy.signal import lfilter

import lanolem
from lanolem import FitWarning, LaNoLemODE
from lanolem.data.noise import isolated


@pytest.fixture(scope="module")
def cycles(systems, noisy):
    clean, times = systems["predator"].sample(300, per_period=60)
    return clean, noisy(clean, 0.04), times


def test_clean_data_is_taken_as_it_is(systems, cycles, fit):
    _, values, times = cycles
    estimator = fit(values, times)
    plain = fit(values, times, noise="gaussian", interpolation="linear")
    assert estimator.outliers_.empty
    assert estimator.noise_law_ == ["constant", "constant"]
    assert estimator.warnings_ == []
    np.testing.assert_allclose(estimator.coefficients(), plain.coefficients(), rtol=1e-3)


def test_a_wild_cell_is_listed_and_later_calls_discount_it_too(systems, cycles, fit, tmp_path):
    clean, values, times = cycles
    values = values.copy()
    values[77, 1] *= 100
    estimator = fit(values, times)
    systems["predator"].assert_found(estimator, 0.02)
    (cell,) = estimator.outliers_.itertuples()
    assert (cell.row, cell.column, cell.value) == (77, "y", values[77, 1])
    assert cell.expected == pytest.approx(clean[77, 1], abs=0.1)
    estimator.save(tmp_path / "model.json")
    loaded = lanolem.load(tmp_path / "model.json")
    assert loaded.outliers_.equals(estimator.outliers_)
    assert np.abs(loaded.smooth(values, times).mean - clean).max() < 0.15


def test_the_spikes_of_the_dynamics_are_no_outliers(noisy, fit):
    times = np.arange(400) * 0.1
    clean = odeint(lambda s, _: [s[1], 5 * (1 - s[0] ** 2) * s[1] - s[0]], [2, 0], times)
    estimator = fit(noisy(clean, 0.03), times)
    assert estimator.outliers_.empty
    assert np.count_nonzero(estimator.coefficients()) == 4


def test_a_saturated_sensor_gives_bounds(systems, cycles, fit):
    clean, values, times = cycles
    ceiling = [np.quantile(values[:, 0], 0.88), np.inf]
    estimator = fit(np.minimum(values, ceiling), times)
    systems["predator"].assert_found(estimator, 0.02)
    peak = estimator.smooth(np.minimum(values, ceiling), times).mean[:, 0].max()
    assert peak == pytest.approx(clean[:, 0].max(), rel=0.03)


def test_proportional_noise_is_named(systems, cycles, fit):
    clean, _, times = cycles
    estimator = fit(clean * np.random.default_rng(1).normal(1, 0.15, clean.shape), times)
    systems["predator"].assert_found(estimator)
    assert estimator.noise_law_ == ["proportional", "proportional"]


def test_the_band_of_a_count_stays_above_zero(fit):
    times = np.arange(200) * 0.05
    counts = np.random.default_rng(2).poisson(300 * np.exp(-0.6 * times))
    estimator = fit(counts, times)
    assert estimator.noise_law_ == ["counts"]
    assert estimator.coefficients()[0, 1] == pytest.approx(-0.6, rel=0.04)
    lower, upper = estimator.forecast(60).band()
    assert lower.min() == 0
    assert 0 < upper.max() < 6


def test_correlated_noise_buys_no_terms(systems, cycles, fit):
    clean, values, times = cycles
    estimator = fit(clean + lfilter([0.6], [1, -0.8], values - clean, axis=0), times)
    systems["predator"].assert_found(estimator)
    assert estimator.noise_law_ == ["correlated", "correlated"]


def test_given_deviations_weigh_the_cells_as_least_squares_does():
    times, random = np.arange(40.0), np.random.default_rng(3)
    std = random.choice([0.02, 1.0], 40)
    values = 1 + 0.3 * times + random.normal(0, std)
    table = LaNoLemODE(known="parameters b\nx' = b").fit(values, times, std=std).parameters()
    (slope, _), cov = np.polyfit(times, values, 1, w=1 / std, cov="unscaled")
    assert table.value["b"] == pytest.approx(slope, abs=0.1 * cov[0, 0] ** 0.5)
    assert table.std_error["b"] == pytest.approx(cov[0, 0] ** 0.5, rel=0.1)


def test_an_on_and_off_input_is_held_and_acts_by_one_term(noisy, fit):
    switch, level = np.repeat(np.random.default_rng(4).integers(0, 2, 40), 6) * 1.0, [0.0]
    for on in switch[:-1]:
        level.append(3 * on + (level[-1] - 3 * on) * np.exp(-0.25))
    estimator = fit(noisy(np.array(level), 0.02), 1.0, switch)
    assert estimator.interpolation_ == "hold"
    assert np.count_nonzero(estimator.coefficients()) == 2
    assert estimator.derivatives([1.0], [0.5]) == pytest.approx(0.25 * (1.5 - 1), rel=0.03)


def test_runs_that_were_pasted_together_are_cut(systems, noisy, fit, found):
    times, predator = np.arange(60) * 0.15, systems["predator"]
    runs = [predator.run(times, start) for start in ([6, 1], [1, 5], [8, 4])]
    estimator = fit(noisy(np.vstack(runs), 0.02), 0.15)
    predator.assert_found(estimator)
    assert found(estimator)["jumps"] == {"rows": [60, 120]}


def test_runs_that_differ_widen_the_interval(noisy, fit, found):
    times, rates = np.linspace(0, 6, 25), 0.5 * np.exp(np.linspace(-0.4, 0.4, 8))
    runs = [noisy(10 * np.exp(-rate * times), 0.02, seed) for seed, rate in enumerate(rates)]
    estimator = fit(runs, times[1], n_states="auto")
    (term,) = estimator.summary().itertuples()
    assert term.coefficient == pytest.approx(-0.5, rel=0.05)
    assert term.std_error == pytest.approx(rates.std() / np.sqrt(8), rel=0.3)
    (spread,) = found(estimator)["runs-differ"]["spreads"].values()
    assert spread == pytest.approx(np.log(rates).std(), rel=0.3)


def test_an_approximation_says_when_a_run_leaves_its_data(noisy, fit, found):
    times = np.arange(300) * 0.05
    swing = odeint(lambda s, _: [s[1], -3 * np.sin(s[0]) - 0.1 * s[1]], [2.5, 0], times)
    estimator = fit(noisy(swing, 0.01), times)
    assert "sin(x)" in found(estimator)["no-polynomial"]["terms"]
    with pytest.warns(FitWarning, match="leaves the range of the data"):
        estimator.simulate([0, 4.5], times[:8])


@pytest.mark.parametrize("name", ["duffing", "predator"])
def test_a_loose_solvers_error_buys_no_term_and_is_named(name, systems, fit):
    system, times = systems[name], np.linspace(0, 40, 400)
    loose = solve_ivp(lambda _, s: system.field(s), (0, 40), system.start, t_eval=times).y.T
    estimator = fit(loose, times)
    system.assert_found(estimator)
    assert estimator.findings_[0].code == "solver-error"


def test_outliers_beyond_the_searched_sample_buy_no_terms(systems, fit):
    clean, times = systems["lorenz"].sample(6_000)
    random = np.random.default_rng(0)
    values = clean * random.normal(1, 0.05, clean.shape)
    wild = random.random(clean.shape) < 0.03
    values += wild * random.normal(0, 3 * clean.std(axis=0), clean.shape)
    estimator = fit(values, times)
    systems["lorenz"].assert_found(estimator, error=0.005)
    assert 0.85 < len(estimator.outliers_) / wild.sum() < 1.05


def test_outliers_that_lie_side_by_side_by_chance_are_no_stretch():
    scores = np.random.default_rng(0).normal(size=100_000)
    scores[[50, 51, 52, 53]] = 40, -35, 30, 36
    scores[90:97] = 30
    assert not isolated(scores, outliers=20)[50:54].any()
    among_many = isolated(scores, outliers=3_000)
    assert among_many[50:54].all()
    assert not among_many[92:95].any()
