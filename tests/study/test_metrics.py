from dataclasses import replace

import numpy as np
import pytest

from lanolem.data.series import as_series
from lanolem.study.data.dataset import StudyData
from lanolem.study.methods.fits import practice_data
from lanolem.study.scoring.evaluation import evaluate_fits
from lanolem.study.scoring.metrics import (
    compare_equations,
    predict,
    predict_by_common_filter,
    score,
)

DECAY = {"powers": np.array([[0], [1]]), "rates": np.array([[0.0, -0.5]])}


def test_equations_are_compared_term_by_term_whatever_their_order():
    # True: x' = 3 + 4 y, y' = 0. Learned: x' = 3 + 2 y + x², y' = 2 x².
    true = np.array([[0, 1], [0, 0]]), np.array([[4.0, 3], [0, 0]])
    learned = np.array([[0, 0], [1, 0], [0, 1], [2, 0]]), np.array([[3.0, 0, 2, 1], [0, 0, 0, 2]])
    assert compare_equations(*learned, *true, step=0.02) == pytest.approx(
        {
            "coefficient_error": 3 / 5,
            "coefficient_error_as_published": np.hypot(2, 4) / 4,  # doubled, without the constant
            "exact_terms": False,
            "precision": 2 / 4,
            "recall": 1,
        }
    )
    assert compare_equations(true[0], 2 * true[1], *true, step=0.01)["exact_terms"]


def test_a_baseline_takes_an_euler_step_from_the_last_noisy_point():
    values = np.array([[5.0], [1], [3], [2], [4], [8], [2]])
    clean = np.full_like(values, 3.0)
    truth = {"clean": clean, "true_powers": DECAY["powers"], "true_rates": DECAY["rates"]}
    metrics = score(DECAY, StudyData(values, np.arange(7.0), np.array([0, 7]), 5, **truth))
    assert metrics["mse"] == pytest.approx(((8 - 2) ** 2 + (2 - 4) ** 2) / 2)
    assert metrics["mse_clean"] == pytest.approx(1)
    assert (metrics["coefficient_error"], metrics["n_terms"]) == (0, 1)


def test_the_euler_step_crosses_gaps_but_not_runs_and_holds_the_input():
    runs = [np.array([[4.0], [np.nan], [1], [2]]), np.array([[6.0], [3], [5]])]
    inputs = [np.array([[1.0], [1], [7], [0]]), np.array([[2.0], [0], [0]])]
    series = as_series(runs, [np.arange(4.0), np.arange(3.0)], inputs)
    fit = {"powers": np.array([[1, 0], [0, 1]]), "rates": np.array([[-0.5, 1.0]])}
    np.testing.assert_allclose(predict(fit, series)[:, 0], [np.nan, 3, 2, 7.5, np.nan, 5, 1.5])


def test_the_common_filter_rewards_better_equations_and_survives_wild_ones():
    data = practice_data(3)
    true = {"powers": data.true_powers, "rates": data.true_rates}
    wrong = {**true, "rates": -data.true_rates}
    wild = {"powers": 4 * data.true_powers, "rates": 1e6 * data.true_rates}
    good, bad, worst = (score(fit, data)["mse_filtered"] for fit in (true, wrong, wild))
    assert good < 0.1 * 0.05**2 < 0.05**2 < bad < worst


def test_the_test_rows_do_not_sway_the_common_filter():
    data = practice_data(3)
    fit = {"powers": data.true_powers, "rates": data.true_rates}
    changed = data.values + 5 * (np.arange(100) >= data.n_train)[:, None]
    first, second = (
        predict_by_common_filter(fit, as_series(values, data.times), data.n_train)
        for values in (data.values, changed)
    )
    np.testing.assert_array_equal(first[: data.n_train + 1], second[: data.n_train + 1])


def test_a_failed_fit_is_a_row_and_a_file_has_no_metrics_that_need_the_truth():
    data = replace(practice_data(3), clean=None, true_rates=None, names=("a", "b b", "c"))
    common = {"fit_seconds": 1.0, "commit": "abc", "settings": {}}
    decay = {"powers": np.eye(3, dtype=int), "rates": -np.eye(3)}
    fits = {
        "ssr": {**common, "status": "timeout", "reason": "Too slow."},
        "stlsq": {**common, **decay, "status": "ok", "reason": ""},
    }
    failed, fitted = evaluate_fits(data, fits)
    assert (failed["status"], failed["reason"], "mse" in failed) == ("timeout", "Too slow.", False)
    assert fitted["equations"].splitlines()[1] == "`b b`' = -1.000 `b b`"
    assert fitted["mse"] > 0
    assert not {"coefficient_error", "mse_clean", "mse_filtered"} & fitted.keys()
