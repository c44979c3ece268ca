"""The kinds of dirt, and the tables of the hard-noise study."""

import numpy as np
import pandas as pd
import pytest

from lanolem.study.cases import hard_noise, methods
from lanolem.study.cases.catalog import KINDS
from lanolem.study.data.dataset import write_dataset
from lanolem.study.data.dirt import DIRT
from lanolem.study.methods.fits import practice_data


def test_each_kind_does_what_its_label_says():
    random = np.random.default_rng(0)
    clean = 5 + np.sin(np.arange(20_000.0)).reshape(-1, 2)
    noisy = clean + random.normal(0, 0.1, clean.shape)
    dirty = {kind: DIRT[kind](clean, noisy, random) for kind in KINDS}
    assert np.mean(dirty["outliers"] != noisy) == pytest.approx(0.03, rel=0.15)
    assert np.sort(dirty["wild_cell"] / noisy, axis=None)[-2:] == pytest.approx([1, 100])
    assert np.std(dirty["proportional"] / clean) == pytest.approx(0.2, rel=0.03)
    errors = (dirty["correlated"] - clean)[:, 0]
    assert (np.corrcoef(errors[1:], errors[:-1])[0, 1], errors.std()) == pytest.approx(
        (0.8, 0.1), rel=0.05
    )
    assert np.mean(dirty["saturated"] == dirty["saturated"].max(axis=0)) == pytest.approx(
        0.07, rel=0.01
    )


@pytest.mark.parametrize("rival", [methods.hard_noise_weak, methods.hard_noise_ensemble])
def test_a_rival_sees_only_dirty_training_rows_and_is_scored_on_the_truth(rival, tmp_path):
    data, path = practice_data(3, n_train=200), tmp_path / "data.npz"
    write_dataset(data, path)
    clean, wild = (
        hard_noise.open_task({"system": "ring", "seed": 0, "kind": kind}, [path])
        for kind in ("clean", "wild_cell")
    )
    (seen,) = wild.arguments
    assert seen.clean is None and seen.true_rates is None
    assert np.count_nonzero(seen.values != data.values[:200]) == 1
    assert clean.data_hash != wild.data_hash
    assert rival(*clean.arguments, degrees=[1])["rates"].shape == (3, 4)
    doubled = {"powers": data.true_powers, "rates": 2 * data.true_rates}
    scores = hard_noise.score(doubled, wild, {})
    assert (scores["coefficient_error"], scores["exact_terms"]) == (1, True)


def test_failures_are_wrong_and_warnings_are_counted_by_rightness():
    fits = [(True, 0.1, "Doubt."), (True, 0.2, None), (False, 0.3, None), (None, None, None)]
    runs = pd.DataFrame(fits, columns=["exact_terms", "coefficient_error", "warnings"]).assign(
        system=list("ABCD"),
        status=["ok"] * 3 + ["timeout"],
        noise=0.05,
        seed=0,
        kind="outliers",
        method="lanolem_ode",
    )
    assert hard_noise.summary_table(runs).cells.to_numpy().tolist() == [
        ["3% outliers", "2", "0.250"]
    ]
    assert hard_noise.warning_table(runs).cells.iloc[0, 1:].tolist() == ["1 of 2", "1 of 1"]
    assert hard_noise.miss_table(runs).cells["Systems"].tolist() == ["C, D"]
