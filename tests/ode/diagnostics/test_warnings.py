"""Intervals, evidence, rivals and warnings."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lanolem import FitWarning, InputError, LaNoLemODE


@pytest.fixture(scope="module")
def lorenz(systems, noisy, fit):
    clean, times = systems["lorenz"].sample()
    return noisy(clean, 0.05), times, fit(noisy(clean, 0.05), times)


def test_good_data_raises_no_doubt(lorenz):
    estimator = lorenz[2]
    assert estimator.warnings_ == []
    assert (estimator.summary().evidence_bits > 10).all()
    assert (estimator.rivals().extra_bits > 0).all()


def test_standard_errors_match_the_scatter_over_repeated_noise(systems, noisy, fit):
    system = systems["predator"]
    clean, times = system.sample(200, per_period=40)
    structure = ["x' = ? x + ? x*y", "y' = ? y + ? x*y"]
    tables = [fit(noisy(clean, 0.2, s), times, known=structure).summary() for s in range(40)]
    true = np.array([1.1, -0.4, -0.6, 0.2])
    scores = np.array([(table.coefficient - true) / table.std_error for table in tables])
    assert 0.8 < np.sqrt(np.mean(scores**2)) < 1.2


def test_max_terms_picks_from_the_path(lorenz, fit):
    values, times, estimator = lorenz
    path = estimator.path().set_index("n_terms")
    assert set(range(8)) <= set(path.index)
    assert path.mdl.idxmin() == 7
    short = fit(values, times, max_terms=6)
    assert np.count_nonzero(short.coefficients()) == 6
    assert short.mdl_ == pytest.approx(path.mdl[6], abs=5)


def test_max_terms_below_what_is_known(lorenz):
    with pytest.raises(InputError, match=r"max_terms is 1.*requires 2"):
        LaNoLemODE(max_terms=1, known="x' has x, y").fit(lorenz[0])


@pytest.mark.parametrize("seed", range(4))
def test_white_noise_gives_no_non_linear_term(seed, fit, found):
    estimator = fit(np.random.default_rng(seed).normal(seed % 2 * 5, 1, size=(300, 3)))
    assert not estimator.coefficients()[:, estimator.powers_.sum(axis=1) > 1].any()
    assert "mostly-noise" in found(estimator)


def test_a_short_record_is_named(systems, noisy, found):
    clean, times = systems["lorenz"].sample(120, per_period=400)
    with pytest.warns(FitWarning) as caught:
        estimator = LaNoLemODE().fit(noisy(clean, 0.05), times)
    assert [str(warning.message) for warning in caught] == estimator.warnings_
    assert found(estimator)["tie"]["is_brief"]


def test_terms_that_the_trajectory_cannot_tell_apart(noisy, fit, found):
    times = np.arange(400) * 0.1
    circle = np.column_stack([np.cos(times), np.sin(times), 2 * np.cos(times)])
    assert "tie" in found(fit(noisy(circle, 0.02), times))


def test_a_precise_record_of_no_polynomial_stays_short(fit, found):
    times = np.arange(1000) * 0.05
    swing = solve_ivp(
        lambda _, s: [s[1], -np.sin(s[0]) - 0.02 * np.tanh(5 * s[1])],
        (0, times[-1]),
        [2.6, 0],
        t_eval=times,
        rtol=1e-10,
        atol=1e-10,
    )
    estimator = fit(swing.y.T, times)
    assert np.count_nonzero(estimator.coefficients()) <= 8
    assert estimator.coefficients()[1, 1] == pytest.approx(-1, rel=0.08)
    assert estimator.findings_[0].code == "no-polynomial"
    assert "sin(x)" in found(estimator)["no-polynomial"]["terms"]


def test_a_free_run_that_blows_up(noisy, fit, found):
    times = np.linspace(0, 0.9, 300)
    estimator = fit(noisy(1 / (1 - times)[:, None], 0.01), times)  # x' = x², infinite at 1
    assert estimator.coefficients()[0, 2] == pytest.approx(1, rel=0.01)
    assert "blow-up" in found(estimator)


def test_an_interrupt_leaves_the_earlier_fit_and_no_thread(lorenz, fit, monkeypatch):
    import threading

    values, times, _ = lorenz
    estimator = fit(values[:200], times[:200], n_jobs=2)
    before, threads = estimator.coefficients(), threading.active_count()

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("lanolem.ode.terms.proposals.Neighbourhood.far", interrupt)
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(values, times)
    assert np.array_equal(estimator.coefficients(), before)
    assert threading.active_count() <= threads


def test_faint_pushes_are_named_as_a_slight_drift(systems, noisy, fit, found):
    system, (clean, times) = systems["lorenz"], systems["lorenz"].sample()
    knots = np.random.default_rng(0).normal(0, 1.0, 40)

    def pushed(time, state):
        push = np.interp(time, np.linspace(0, times[-1], len(knots)), knots)
        return np.add(system.field(state), [0, 0, push])

    values = solve_ivp(pushed, (0, times[-1]), clean[0], t_eval=times, rtol=1e-9, atol=1e-9).y.T
    estimator = fit(noisy(values, 0.03), times)
    system.assert_found(estimator)
    assert found(estimator)["drift"] == {"states": ["z"]}
