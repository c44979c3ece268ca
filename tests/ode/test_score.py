"""The score pays for everything, and does not depend on units or on the route to a model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import odeint

TIMES = np.linspace(0, 12, 120)
LOGISTIC = ["parameters r, K > 0", "x' = r*x*(1 - x/K)"]
NAMING = ("terms", "law", "claims")


def growth(noise=3.0, seed=0):
    clean = 200 / (1 + 39 * np.exp(-0.9 * TIMES))
    return clean + np.random.default_rng(seed).normal(0, noise, len(TIMES))


def unnamed(estimator):
    return estimator.mdl_ - sum(estimator.mdl_items_.get(name, 0) for name in NAMING)


def test_the_items_sum_to_the_score_and_the_data_costs_its_likelihood(fit):
    estimator = fit(growth(), TIMES)
    assert sum(estimator.mdl_items_.values()) == pytest.approx(estimator.mdl_, abs=1e-9)
    errors = growth() - estimator.smooth(growth(), TIMES).mean[:, 0]
    bits = -stats.norm.logpdf(errors, scale=errors.std()).sum() / np.log(2)
    # The item also holds the run's first state, which takes about ten bits.
    assert 3 < estimator.mdl_items_["data"] - bits < 15


def test_an_outlier_costs_its_place_and_its_value(fit):
    wild, blank, rows = growth(), growth(), np.arange(5, 105, 10)
    wild[rows] += 150 * (-1) ** np.arange(10)
    blank[rows] = np.nan
    with_outliers, with_blanks = fit(wild, TIMES), fit(blank, TIMES)
    assert with_outliers.outliers_.row.tolist() == rows.tolist()
    extra = with_outliers.mdl_ - with_blanks.mdl_
    assert extra == pytest.approx(with_outliers.mdl_items_["outliers"], abs=3)
    # Ten places among 120, and ten values to within a unit among about a thousand.
    assert extra == pytest.approx(
        np.log2(float(stats.binom.pmf(10, 120, 0.5)) * 2.0**120) + 10 * 10, abs=20
    )


def test_jumps_and_noise_laws_are_paid_for(systems, noisy, fit):
    times, predator = np.arange(60) * 0.15, systems["predator"]
    runs = [noisy(predator.run(times, start), 0.02) for start in ([6, 1], [1, 5], [8, 4])]
    pasted, apart = fit(np.vstack(runs), 0.15), fit(runs, 0.15)
    assert pasted.mdl_items_["jumps"] > np.log2(180 * 179 / 2)
    assert "jumps" not in apart.mdl_items_
    first, second = (
        e.mdl_ - e.mdl_items_["law"] - e.mdl_items_.get("claims", 0) for e in (pasted, apart)
    )
    assert first - second == pytest.approx(pasted.mdl_items_["jumps"], abs=8)
    values = predator.run(np.arange(200) * 0.1) * np.random.default_rng(1).normal(1, 0.15, (200, 2))
    chosen, imposed = fit(values, 0.1), fit(values, 0.1, noise="proportional")
    assert chosen.noise_law_ == imposed.noise_law_
    assert chosen.mdl_ - imposed.mdl_ == pytest.approx(2 * 6.5, abs=3)


@pytest.mark.parametrize(("size", "unit"), [(6e23, 1), (1e-24, 1e24), (1e7, 1e-24)])
def test_units_change_no_choice_and_shift_the_score_by_their_logarithm(size, unit, fit):
    random, times = np.random.default_rng(4), np.linspace(0, 6, 15)
    rates = 0.6 * np.exp(random.normal(0, 0.3, 5))
    runs = [np.exp(-rate * times) * random.normal(1, 0.05, 15) for rate in rates]
    runs[2][6] += 2
    plain = fit(runs, times[1])
    scaled = fit([run * size for run in runs], times[1] * unit)
    assert (scaled.law_, scaled.noise_law_) == (plain.law_, plain.noise_law_)
    assert scaled.outliers_.row.tolist() == plain.outliers_.row.tolist() == [6]
    assert scaled.mdl_ - plain.mdl_ == pytest.approx(75 * np.log2(size), abs=0.5)


def test_a_law_costs_the_same_found_or_stated_but_for_its_name(fit):
    found, stated = fit(growth(), TIMES), fit(growth(), TIMES, known=LOGISTIC)
    assert found.law_ == "logistic growth"
    assert not set(NAMING) & set(stated.mdl_items_)
    assert unnamed(found) == pytest.approx(stated.mdl_, abs=0.3)
    assert found.mdl_ > stated.mdl_


def test_a_hidden_start_costs_and_smooths_as_a_declared_one(fit):
    hours = np.linspace(0, 20, 25)
    ready = 1 / (1 + 1e5 * np.exp(-1.2 * hours))
    clean = 8 + np.log(1 - ready) / 2.4
    values = clean + np.random.default_rng(2).normal(0, 0.08, 25)
    model = ["parameters k, r > 0", "hidden a", "x' = -k*a", "a' = r*a*(1 - a)"]
    left_open = fit(values, hours, known=model)
    declared = fit(values, hours, known=[*model, "parameters a0 > 0", "a(0) = a0"])
    assert left_open.mdl_ == pytest.approx(declared.mdl_, abs=2.5)
    for estimator in (left_open, declared):
        np.testing.assert_allclose(estimator.smooth(values, hours).mean[:, 0], clean, atol=0.12)


def test_a_wide_table_may_have_a_state_for_each_column(fit):
    random, times = np.random.default_rng(3), np.linspace(0, 5, 40)
    rates = np.linspace(0.3, 2.5, 11)
    runs = [random.uniform(-2, 2, 11) * np.exp(-rates * times[:, None]) for _ in range(12)]
    estimator = fit(
        [run + random.normal(0, 0.02, run.shape) for run in runs],
        times[1],
        n_states="auto",
        degree=1,
    )
    assert len(estimator.state_names_) == 11
    assert estimator.mdl_items_["claims"] < 15
    np.testing.assert_allclose(np.diag(estimator.coefficients()[:, 1:]), -rates, rtol=0.05)


def test_a_double_well_beats_the_decay_that_is_cheaper_to_name(fit):
    random, path = np.random.default_rng(5), [0.8]
    for kick in random.normal(0, 0.7 * 0.1, 15_000):
        path.append(path[-1] + 0.01 * (1.5 * path[-1] - path[-1] ** 3) + kick)
    values = np.array(path[::10]) + random.normal(0, 0.02, 1_501)
    np.testing.assert_allclose(fit(values, 0.1).coefficients()[0, :4], [0, 1.5, 0, -1], rtol=0.25)


def test_a_linear_system_under_a_step_keeps_its_large_linear_term(fit):
    times = np.arange(500) * 0.004
    force = 0.2 * (times >= 0.1)

    def rates(s, t):
        return [s[1], 3000 * (0.2 * (t >= 0.1) - s[0]) - 20 * s[1]]

    clean = odeint(rates, [0, 0], times, hmax=0.001)
    values = pd.DataFrame(
        clean + np.random.default_rng(0).normal(0, 0.01, (500, 2)) * clean.std(0), times
    )
    estimator = fit(values, u=force)
    assert (
        estimator.powers_[np.flatnonzero(estimator.coefficients().any(axis=0))].sum(axis=1).max()
        == 1
    )
