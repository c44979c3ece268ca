"""The case studies: their rivals, their scoring, and their targets end to end."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from dysts import flows

from lanolem import InputError, load
from lanolem.inference.kalman import kalman_smoother
from lanolem.study.cases import delays, hidden, linear, methods
from lanolem.study.cases.catalog import three_dimensional
from lanolem.study.cases.real import main_cycle, read_trends
from lanolem.study.cases.tasks import gap_task, hidden_task, run_task, scored_row
from lanolem.study.data.generate import generate

ROOT = Path(__file__).parents[3]
PHASE = 2 * np.pi * np.arange(260) / 25
WAVES = np.c_[3 + np.sin(PHASE), 100 * np.cos(PHASE + 1)]
NOISY = WAVES + [0.05, 5] * np.random.default_rng(0).normal(size=WAVES.shape)


@pytest.fixture(scope="module")
def halvorsen():
    return generate("Halvorsen", 0.5, 7, "period", train_points=500, test_points=100)


@pytest.mark.parametrize("rival", [linear, delays])
def test_each_rival_forecasts_a_sine_wave(rival):
    forecast, _ = rival.forecast(NOISY[:240], 20)
    assert np.mean((forecast - WAVES[240:]) ** 2 / WAVES.var(axis=0)) < 0.005


def test_the_linear_system_fills_a_gap_in_a_sine_wave(monkeypatch):
    monkeypatch.setattr(linear, "ORDERS", (2, 3))
    holed = NOISY.copy()
    holed[100:140] = np.nan
    filled, _ = linear.fill(holed)
    assert np.mean((filled - WAVES)[100:140] ** 2 / WAVES.var(axis=0)) < 0.005


@pytest.mark.parametrize("penalty", [0, 30])
def test_em_never_lowers_its_objective(halvorsen, penalty):
    values = gap_task(halvorsen, 200, 100).arguments[0]
    model, objectives = linear._start(values, 4), []
    for _ in range(15):
        posterior = kalman_smoother(model.space, linear._rows(values))
        objectives.append(linear.penalised_likelihood(model, posterior, penalty))
        model = linear.maximise(model, posterior, values, penalty)
    assert np.diff(objectives).min() > 0


def test_a_method_sees_neither_the_truth_nor_the_scored_rows(halvorsen):
    values = halvorsen.values.copy()
    values[500:] = values[200:300] = 0
    other = replace(halvorsen, values=values, clean=-halvorsen.clean)
    np.testing.assert_equal(*(gap_task(d, 200, 100).arguments for d in (halvorsen, other)))
    task = hidden_task(halvorsen, "y")
    np.testing.assert_array_equal(task.arguments[0], halvorsen.values[:500, [0, 2]])
    np.testing.assert_array_equal(task.truth, halvorsen.clean[500:550, [0, 2]])
    with pytest.raises(InputError, match="gap ends at row 500"):
        gap_task(halvorsen, 400, 100)


@pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
def test_lanolem_ode_fills_the_gap_with_a_third_of_the_linear_error():
    def errors(seed):
        task = gap_task(generate("Halvorsen", 0.5, seed, "period", 500, 100), 200, 100)
        values = task.arguments[0]
        estimates = [methods.gap_lanolem_ode(*task.arguments)["estimate"]]
        for order in (2, 4, 8):
            model = linear.fit(values, order)
            estimates.append(
                linear._columns(model, kalman_smoother(model.space, linear._rows(values)).means)
            )
        ours, *rivals = (np.mean((each[task.rows] - task.truth) ** 2) for each in estimates)
        # The rival's best order by the truth, which is more than the study grants it.
        return ours, min(rivals)

    ours, rival = np.mean([errors(seed) for seed in (5, 6, 7)], axis=0)
    assert ours < rival / 3


def test_failures_stay_in_the_tables_and_rank_last(halvorsen):
    def crashing(*_):
        raise ValueError("no model")

    task = hidden_task(halvorsen, "x")
    one_std_off = {"estimate": task.truth + np.sqrt(task.variance)}
    attempts = {
        "linear": lambda *_: one_std_off,
        "delays": crashing,
        "lanolem_ode": lambda *_: {"estimate": np.nan * task.truth},
    }
    runs = pd.DataFrame(
        {"system": "Halvorsen", "hidden": "x", "seed": 7, "method": name}
        | scored_row(run_task(method, task, 10, {}) | {"commit": ""}, task, hidden.score, {})
        for name, method in attempts.items()
    )
    summary = hidden.summary_table(runs).data
    assert summary["median_error"].tolist() == pytest.approx([1, np.inf, np.inf])
    assert (summary["lowest_error"].tolist(), summary["failed"].tolist()) == ([1, 0, 0], [0, 1, 1])
    assert hidden.case_table(runs).cells["failures"][0] == (
        "SINDy on delays: ValueError: no model LaNoLemODE: Its free run blows up."
    )
    assert hidden.draw_runs(runs).axes[1].get_title().endswith("wins: 0 cases")


def test_the_three_dimensional_systems_are_those_of_dysts():
    schema = yaml.safe_load((ROOT / "config/schema.yaml").read_text())
    names = schema["properties"]["systems"]["items"]["enum"]
    assert three_dimensional(names) == [n for n in names if len(getattr(flows, n)().ic) == 3]


def test_main_cycle_at_uneven_times():
    times = np.sort(np.random.default_rng(0).uniform(0, 100, 300))
    assert main_cycle(times, np.sin(2 * np.pi * times / 7)[:, None]) == pytest.approx(7, rel=0.01)


@pytest.fixture
def trends_file(tmp_path):
    """Two winter and two summer searches, laid out as Google Trends exports them."""
    weeks = pd.date_range("2015-01-04", periods=260, freq="W", name="Week")
    phase = 2 * np.pi * weeks.dayofyear.to_numpy()[:, None] / 365 + [0, 0.4, 3, 3.5]
    counts = 50 + 40 * np.cos(phase) + np.random.default_rng(0).normal(0, 3, phase.shape)
    table = pd.DataFrame(counts.round().astype(int), weeks, ["ski", "sled", "surf", "$ail"])
    (tmp_path / "sports.csv").write_text("Category: All categories\n\n" + table.to_csv())
    return tmp_path / "sports.csv"


def test_a_span_with_no_rows_names_the_files_own(trends_file):
    entry = {"path": trends_file, "rolling_mean": 10, "start": "2030", "end": None}
    with pytest.raises(InputError, match=r"leave 0 rows of .* from 2015-01-04 to 2019-12-22"):
        read_trends(entry)


def test_the_targets_end_to_end(tmp_path, trends_file):
    config = {
        "results": str(tmp_path / "out"),
        "systems": ["SprottJ", "HyperBao"],
        "train_points": 240,
        "cases": {
            "gap": {"system": "SprottJ", "noise": 0.05, "seeds": [0], "start": 100, "length": 30},
            "trends": {"path": str(trends_file), "states": 2, "start": "2015-06"},
            "real_series": {"states": 1},
        },
        "mlflow": {"tracking_uri": f"sqlite:///{tmp_path}/mlflow.db", "experiment": "test"},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))

    def snakemake():
        targets = ["gap", "hidden", "trends", "real_series"]
        options = ["--cores", "2", "--configfile", tmp_path / "config.yaml"]
        command = [sys.executable, "-m", "snakemake", *targets, *options]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr + done.stdout

    def runs(study):
        assert (tmp_path / "out" / study / "report/figure.png").stat().st_size > 20_000
        return pd.read_csv(tmp_path / "out" / study / "report/runs.csv")

    snakemake()
    assert runs("gap").set_index("method")["error"]["lanolem_ode"] < 0.01
    assert runs("hidden").groupby("method")["hidden"].sum().tolist() == ["xyz"] * 3
    assert runs("trends")["cycle"][0] == pytest.approx(365, rel=0.03)
    assert runs("real_series")["cycle"][0] == pytest.approx(11, rel=0.05)
    signs = np.sign(load(tmp_path / "out/trends/report/model.json").loadings_[:, 0])
    assert (signs * signs[0]).tolist() == [1, 1, -1, -1]
    assert "Nothing to be done" in snakemake()
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store:
        counts = "SELECT e.name, count(*) FROM runs JOIN experiments e USING (experiment_id)"
        assert dict(store.execute(f"{counts} GROUP BY e.name")) == {
            "test-gap": 3,
            "test-hidden": 9,
            "test-trends": 1,
            "test-real_series": 1,
        }
