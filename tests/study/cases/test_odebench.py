"""ODEBench: its systems, its data and scores, and the two rivals."""

import numpy as np
import pandas as pd
import pytest
from dysts import flows
from scipy.integrate import solve_ivp
from sklearn.metrics import r2_score

from lanolem import LaNoLemODE
from lanolem.study.cases import methods, odebench
from lanolem.study.cases.catalog import cases_of, listed
from lanolem.study.data.flows import DIGITS, Flow, count_numbers, read_equations
from lanolem.study.jobs.config import read_config
from lanolem.study.methods.baselines.smoothing import smooth

TIMES = np.linspace(0, 10, 150)


def task(system, **keys):
    usual = {"system": system, "noise": 0, "dropped": 0, "seed": 0, "start": 0, "points": 150}
    return odebench.open_task(listed("odebench")[system] | usual | keys, [])


def swing(start):
    """A pendulum that is not one of ODEBench's."""
    rates = lambda t, s: [s[1], -3 * np.sin(s[0]) - 0.2 * s[1]]  # noqa: E731
    return solve_ivp(rates, (0, 10), start, t_eval=TIMES, rtol=1e-10, atol=1e-12).y.T


def test_every_system_runs_from_both_starts_and_the_sizes_are_those_published():
    runs = {name: task(name).runs for name in listed("odebench")}
    assert [name for name, both in runs.items() if not np.isfinite(both).all()] == []
    assert np.bincount([both[0].shape[1] for both in runs.values()]).tolist() == [0, 23, 28, 10, 2]
    assert len(cases_of("odebench", read_config([]))) == 126 * 6


def test_systems_agree_with_closed_forms_and_with_dysts():
    for run, start in zip(task("logistic_growth", start=1).runs, (21, 7.3), strict=True):
        exact = 74.3 / (1 + (74.3 / start - 1) * np.exp(-0.79 * TIMES))
        assert run[:, 0] == pytest.approx(exact, rel=1e-6)
    points = np.random.default_rng(0).normal(size=(5, 3))
    aizawa = flows.Aizawa(parameters=flows.Aizawa().params | {"c": 0.65})  # dysts has 0.6
    for name, theirs in (("aizawa", aizawa), ("lorenz_28", flows.Lorenz())):
        ours = Flow(read_equations(listed("odebench")[name]["equations"])).rates(points, TIMES[:5])
        rates = [theirs._rhs.py_func(*point, 0, *theirs.param_list) for point in points]
        assert ours == pytest.approx(np.array(rates), abs=1e-3)


def test_the_noise_is_proportional_and_half_the_rows_are_dropped():
    whole, half = (task("lorenz_12", noise=0.05, dropped=share) for share in (0, 0.5))
    assert np.std(whole.arguments[0] / whole.runs[0]) == pytest.approx(0.05, rel=0.1)
    kept = np.isin(TIMES, half.arguments[1])
    assert kept.sum() == 75 and 25 < kept[:75].sum() < 50
    np.testing.assert_array_equal(half.arguments[0], whole.arguments[0][kept])


def test_the_scores_are_the_variance_weighted_r2_of_closed_form_runs():
    own, speed = task("harmonic_oscillator"), np.sqrt(2.2)
    scores = odebench.score({"equations": ["x' = y", "y' = -2.2 x"]}, own, {})
    cos, sin = np.cos(speed * TIMES), np.sin(speed * TIMES)
    for name, true in zip(("reconstruction_r2", "generalisation_r2"), own.runs, strict=True):
        x, v = true[0]
        run = np.c_[x * cos + v / speed * sin, v * cos - x * speed * sin]
        assert scores[name] == pytest.approx(r2_score(true, run, multioutput="variance_weighted"))
    blowing = odebench.score({"equations": ["x' = x^2"]}, task("exponential_growth"), {})
    assert blowing["reconstruction_r2"] == -np.inf


def test_numbers_are_counted_as_a_reader_would():
    formulas = read_equations(["x' = 2 x^3 - y", "y' = x^1.5/(4 + x) + 7"])
    assert list(map(count_numbers, formulas)) == [1, 3]


@pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
def test_our_printed_equations_run_as_the_estimator_does():
    known = ["parameters g, c", "x' = y", "y' = -g*sin(x) - c*y"]
    noisy = swing([2, 0]) + np.random.default_rng(0).normal(0, 0.05, (150, 2))
    estimator, start = LaNoLemODE(known=known).fit(noisy, TIMES), np.array([-1.0, 1.0])
    run = Flow(read_equations(estimator.equations(DIGITS))).run(start, TIMES)
    assert run == pytest.approx(estimator.simulate(start, TIMES), abs=1e-4)


@pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
def test_leaving_out_the_laws_leaves_the_families():
    draining = (3 - 0.25 * TIMES[::3, None]) ** 2
    fit = methods.odebench_no_laws(
        draining + np.random.default_rng(0).normal(0, 0.01, (50, 1)), TIMES[::3]
    )
    assert fit["law"] is None and "sqrt(x)" in fit["equations"][0]


@pytest.mark.parametrize(("noise", "error"), [(0, 1e-3), (0.05, 0.15)])
def test_the_smoother_finds_a_derivative_at_uneven_times(noise, error):
    random = np.random.default_rng(0)
    times = np.sort(random.choice(TIMES, 75, replace=False))
    slopes = smooth(np.c_[np.sin(times) + random.normal(0, noise, 75)], times).slopes[:, 0]
    assert np.sqrt(np.mean((slopes - np.cos(times)) ** 2)) < error


@pytest.mark.parametrize("rival", [methods.odebench_sindy, methods.odebench_operon])
def test_each_rival_finds_a_pendulum_that_holds_from_another_start(rival):
    noisy = swing([2, 0]) * np.random.default_rng(0).normal(1, 0.01, (150, 2))
    flow, other = Flow(read_equations(rival(noisy, TIMES)["equations"])), swing([-1, 1])
    assert r2_score(other, flow.run(other[0], TIMES)) > 0.99


def test_a_failed_fit_counts_against_its_method(tmp_path):
    scores = {"sindy": [0.95, 0.9, -np.inf, np.nan], "operon": [np.nan] * 4}
    runs = pd.DataFrame(
        {"system": f"s{number}", "number": number, "variables": 1, "noise": 0.01, "dropped": 0.5}
        | {"method": method, "reconstruction_r2": value, "fit_seconds": 1.0, "reason": ""}
        | {"status": "failed" if np.isnan(value) else "ok"}
        for method, values in scores.items()
        for number, value in enumerate(values)
    )
    odebench.write_tables(runs, tmp_path)
    text = (tmp_path / "reconstruction.md").read_text()
    assert "| 1% noise, 50% dropped |" in text
    assert text.endswith("| SINDy | **25.0%** |\n| Operon | 0.0% |\n")
    assert pd.read_csv(tmp_path / "fits.csv")["failed"].tolist() == [1, 4]
    assert odebench.draw_runs(runs).axes[0].lines[0].get_ydata().tolist() == [25]
