"""Hidden states, inputs, and what the user knows."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def lorenz_xz(systems, noisy):
    clean, times = systems["lorenz"].sample(500, per_period=55)
    return pd.DataFrame(noisy(clean[:, [0, 2]], 0.05), index=times, columns=["x", "z"])


def test_lorenz_from_two_columns(lorenz_xz, fit, found):
    estimator = fit(lorenz_xz, n_states=3)
    rates = estimator.coefficients()
    assert estimator.state_names_ == ["x", "z", "h1"]
    assert np.count_nonzero(rates) <= 9
    true = [(-11 - 1201**0.5) / 2, -8 / 3, (-11 + 1201**0.5) / 2]
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(rates[:, 1:4])), true, rtol=0.1)
    hidden = estimator.smooth(lorenz_xz).states[:, 2]
    assert np.sqrt(np.mean(hidden**2)) == pytest.approx(1, rel=0.02)
    assert rates[0, 3] > 0
    assert found(estimator)["hidden-states"] == {"states": ["h1"]}


@pytest.mark.parametrize("name", ["van der Pol", "duffing", "predator"])
def test_an_oscillator_from_one_column(name, systems, noisy, fit):
    clean, times = systems[name].sample(430, per_period=60)
    estimator = fit(noisy(clean[:400, 0], 0.05), times[:400], n_states=2)
    error = estimator.forecast(30).mean[:, 0] - clean[400:, 0]
    assert np.mean(error**2) < 0.1 * clean[400:, 0].var()


def test_auto_finds_a_hidden_state_and_invents_none(systems, noisy, fit):
    clean, times = systems["van der Pol"].sample(300, per_period=50)
    values = noisy(clean, 0.05)
    assert fit(values[:, 0], times, n_states="auto").state_names_ == ["x", "h1"]
    assert fit(values, times, n_states="auto").state_names_ == ["x", "y"]


@pytest.mark.parametrize("link", [1.0, -1000.0])
def test_a_known_rate_sets_the_hidden_unit(link, systems, noisy, fit):
    clean, times = systems["duffing"].sample(400)
    values = noisy(clean[:, 0], 0.03)
    estimator = fit(values, times, n_states=2, known=f"x' = {link} h1")
    assert estimator.coefficients()[0, 2] == link
    velocity = link * estimator.smooth(values, times).states[:, 1]
    np.testing.assert_allclose(velocity, clean[:, 1], atol=0.1)


def test_a_forced_oscillator_answers_an_input_that_it_never_saw(systems, noisy, fit):
    system, times = systems["forced"], np.arange(800) * 0.08

    def seen(t):
        return np.sin(0.7 * t) + np.sin(1.9 * t + 1)

    def unseen(t):
        return 1.5 * np.tanh(3 * np.sin(0.4 * t))

    estimator = fit(noisy(system.run(times, drive=seen), 0.1), times, seen(times))
    system.assert_found(estimator)
    response = system.run(times, drive=unseen)
    error = estimator.simulate(system.start, times, unseen(times)) - response
    assert np.mean(error**2) < 0.01 * response.var()


def test_a_driven_chain_that_is_no_polynomial_is_fitted_for_simulation(fit):
    def levels(drive):
        out, upper, lower = [], 1.0, 1.0
        for flow in drive:
            out.append(lower)
            for _ in range(4):
                spill = 0.02 * np.sqrt(upper)
                upper = min(upper + 0.02 * flow - spill, 1.6)
                lower += spill - 0.02 * np.sqrt(lower)
        return np.array(out)

    steps = np.arange(600)
    first = 1.1 + 0.4 * np.sin(0.021 * steps) + 0.3 * np.sin(0.057 * steps)
    second = 1.1 + 0.4 * np.cos(0.03 * steps) + 0.25 * np.sin(0.08 * steps)
    noise = 0.002 * np.random.default_rng(0).normal(size=600)
    estimator = fit(levels(first) + noise, 1.0, first, n_states=2)
    true = levels(second)
    start = estimator.smooth(true[:10], 1.0, second[:10]).states[0]
    error = estimator.simulate(start, steps, second)[:, 0] - true
    assert np.sqrt(np.mean(error**2)) < 0.25 * true.std()


@pytest.fixture(scope="module")
def swing(systems, noisy):
    clean, times = systems["duffing"].sample(300, per_period=40)
    return pd.DataFrame(noisy(clean, 0.05) * [1, 100], index=times, columns=["x", "v"])


def rate(estimator, state, term):
    row = estimator.state_names_.index(state)
    return estimator.coefficients()[row, estimator.get_feature_names().index(term)]


def test_terms_that_must_and_must_not_be_there(swing, fit):
    estimator = fit(swing, known=["v' has x*v", "v' lacks x^3"])
    assert rate(estimator, "v", "x v") != 0
    assert rate(estimator, "v", "x^3") == 0


def test_known_values_are_kept_exactly_and_have_no_error(swing, fit):
    estimator = fit(swing, known=["x' = 0.01 v", "v'[x^3] = -60"])
    assert list(estimator.coefficients()[0][estimator.coefficients()[0] != 0]) == [0.01]
    assert rate(estimator, "v", "x^3") == -60
    assert rate(estimator, "v", "x") == pytest.approx(-100, rel=0.02)
    errors = estimator.summary().set_index(["equation", "term"]).std_error
    assert errors["v", "x^3"] == 0 < errors["v", "x"]


def test_a_sign_holds_even_against_the_data(swing, fit, found):
    assert rate(fit(swing, known="v'[v] < 0"), "v", "v") == pytest.approx(-0.08, rel=0.1)
    wrong = fit(swing, known=["x' = 0.01 v", "v' = ? x + ? v + ? x^3", "v'[v] > 0"])
    assert rate(wrong, "v", "v") == 0
    assert found(wrong)["other-sign"] == {"terms": ["v'[v]"]}


def test_a_known_noise_level_is_not_refitted(swing, fit):
    assert fit(swing, known="noise[v] = 4.2").noise_std_[1] == pytest.approx(4.2, rel=1e-12)


def test_everything_known(swing, fit):
    estimator = fit(swing, known=["x' = 0.01 v", "v' = -100 x - 0.08 v - 60 x^3"])
    assert np.count_nonzero(estimator.coefficients()) == 4
    assert estimator.warnings_ == []
