import numpy as np
import pandas as pd
import pytest

from lanolem import LaNoLemODE
from lanolem.io.dataset import load_dataset
from lanolem.report.holdout import HeldOut, hold_out, score, split
from lanolem.report.page import judge


def dataset(tmp_path, columns, **options):
    pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index_label="t")
    return load_dataset(tmp_path / "data.csv", **options)


def test_the_scored_model_sees_none_of_the_held_out_rows(awkward_pond, monkeypatch):
    estimator, data = awkward_pond
    fitted_on, search = [], LaNoLemODE._fit
    monkeypatch.setattr(
        LaNoLemODE, "_fit", lambda self, series: fitted_on.append(series) or search(self, series)
    )
    held_out = hold_out(estimator, data)
    (series,) = fitted_on
    np.testing.assert_array_equal(series.values, data.X.iloc[:292])
    assert (held_out.n_train, held_out.n_test) == (292, 73)
    # The true equations leave only the noise, which is 15% of the spread.
    assert held_out.overall["model"] == pytest.approx(0.15, rel=0.15)
    assert held_out.overall.idxmin() == "model" and held_out.same_terms


def test_errors_worked_by_hand(tmp_path):
    x = [3, 1, 4, 1, 5, 9, 2, 6, np.nan, 5, 8, 9]
    data = dataset(tmp_path, {"x": x, "run": [1] * 10 + [2] * 2}, run="run")
    window, n_train = split(data)
    errors = score(window, n_train, np.full((12, 1), 2.0)).errors.loc["x"]
    # Tested: 5 after 6, across the gap, and 9 after 8. The 8 starts a run, so it has no past.
    assert errors["persistence"] == 1
    assert errors["model"] == pytest.approx(np.sqrt((3**2 + 7**2) / 2))


def test_the_linear_baseline_reaches_the_noise_of_a_linear_process(tmp_path):
    random = np.random.default_rng(0)
    force, shocks, x = random.normal(size=3000), 0.5 * random.normal(size=3000), np.zeros(3000)
    for i in range(2, 3000):
        x[i] = 1.2 * x[i - 1] - 0.8 * x[i - 2] + force[i - 1] + shocks[i]
    window, n_train = split(dataset(tmp_path, {"x": 100 + x, "force": force}, inputs="force"))
    error = score(window, n_train, np.zeros((3000, 1))).errors.loc["x", "linear"]
    assert error == pytest.approx(np.sqrt(np.mean(shocks[n_train:] ** 2)), rel=0.01)


def test_a_long_record_is_tested_on_its_end(tmp_path):
    window, n_train = split(dataset(tmp_path, {"x": np.sin(np.arange(20_000))}))
    assert (window.X.index[0], window.X.index[-1], n_train) == (7_500, 19_999, 10_000)


@pytest.mark.parametrize(
    ("model", "tone", "phrase"),
    [
        (0.5, "good", "75% below that of repeating the last value, and 50% below"),
        (1.02, "fair", "about the same as that of a linear model"),
        (3.0, "poor", "50% above that of repeating the last value, and 3 times"),
    ],
)
def test_the_verdict(model, tone, phrase):
    overall = pd.Series({"model": model, "persistence": 2.0, "linear": 1.0})
    verdict = judge(HeldOut(80, 20, pd.DataFrame(), overall))
    assert verdict.tone == tone and phrase in verdict.text
