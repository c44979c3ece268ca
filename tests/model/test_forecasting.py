"""Forecasts at any times and of any run, against closed forms."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lanolem import Estimate, InputError, LaNoLemMap, LaNoLemODE, load

DECAY = ["parameters k > 0 per run", "x' = -k*x"]
TIMES, RATES = np.linspace(0, 4, 30), (0.3, 0.5, 0.8)


@pytest.fixture(scope="module")
def decays():
    random = np.random.default_rng(0)
    runs = [5 * np.exp(-rate * TIMES) + random.normal(0, 0.01, 30) for rate in RATES]
    return LaNoLemODE(known=DECAY).fit(runs, TIMES[1])


@pytest.mark.parametrize("run", range(3))
def test_each_run_goes_on_at_its_own_rate(run, decays):
    times = np.array([4.01, 4.7, 4.7, 9])
    ahead = decays.forecast(t=times, run=run)
    np.testing.assert_array_equal(ahead.times, times)
    np.testing.assert_allclose(ahead.mean[:, 0], 5 * np.exp(-RATES[run] * times), rtol=0.03)


def test_times_on_the_steps_give_the_same_forecast_as_steps(decays):
    by_steps = decays.forecast(6)
    by_times = decays.forecast(t=by_steps.times[[1, 5]])
    np.testing.assert_allclose(by_times.mean, by_steps.mean[[1, 5]])
    np.testing.assert_allclose(by_times.std, by_steps.std[[1, 5]])


def test_dates_are_times():
    days = pd.date_range("2024-03-01", periods=40)
    values = pd.Series(9 * np.exp(-0.05 * np.arange(40)), days) + np.tile([0.01, -0.01], 20)
    ahead = (
        LaNoLemODE(known="x' = ? x")
        .fit(values.rename("x"))
        .forecast(t=[pd.Timestamp("2024-04-20")])
    )
    assert ahead.times[0] == pd.Timestamp("2024-04-20")
    assert ahead.mean[0, 0] == pytest.approx(9 * np.exp(-2.5), rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either steps or"),
        ({"steps": 2, "t": [5]}, "either steps or"),
        ({"t": [3, 5]}, "must rise from the end of the run, at 4"),
        ({"t": [6, 5]}, "t"),
        ({"t": [1e12]}, "the limit is"),
        ({"steps": 2, "run": 3}, "had 3 runs"),
        ({"steps": 2, "run": -1}, "run must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message, decays):
    with pytest.raises(InputError, match=message):
        decays.forecast(**arguments)


def test_a_map_forecasts_whole_steps_only():
    values = 0.9 ** np.arange(30) + np.tile([1e-3, -1e-3, 0], 10)
    with warnings.catch_warnings(action="ignore"):
        estimator = LaNoLemMap(known="x[n+1] = ? x").fit(values)
    assert estimator.forecast(t=[33]).mean[0, 0] == pytest.approx(0.9**33, rel=0.05)
    with pytest.raises(InputError, match="steps of 1"):
        estimator.forecast(t=[31.5])


def test_a_model_of_an_earlier_format_has_only_its_last_run():
    stored = load(Path(__file__).parents[1] / "released" / "data" / "v2-stated.json")
    assert stored.verdict_ is None
    with pytest.raises(InputError, match="only its last run"):
        stored.forecast(2, run=0)


def test_a_forecast_never_lies_outside_its_band():
    mean, std = np.array([[-700.0], [3.0]]), np.ones((2, 1))
    lower, upper = Estimate(mean, std, mean, np.arange(2), std, np.zeros(1)).band()
    assert ((lower <= mean) & (mean <= upper)).all()


@pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
def test_the_band_of_early_growth_holds_the_plateau_that_a_rival_predicts():
    days = np.arange(16.0)
    clean = 100 / (1 + 99 * np.exp(-0.45 * days))
    values = clean[:8] + np.random.default_rng(1).normal(0, 0.6, 8)
    lower, upper = LaNoLemODE(terms="auto").fit(values, 1.0).forecast(8).band()
    assert ((lower[:, 0] < clean[8:]) & (clean[8:] < upper[:, 0])).all()
