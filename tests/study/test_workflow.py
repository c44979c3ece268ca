"""A tiny study, run end to end in a copy of the project, whose sources the tests may edit."""

import os
import re
import signal
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import lanolem
from lanolem.study.jobs.cost import stage_costs
from lanolem.study.methods.catalog import METHODS
from lanolem.study.methods.fits import read_fits
from lanolem.study.scoring.runs import read_runs

SPRING = {"path": "spring.csv", "inputs": ["force"], "states": 2, "degree": 1, "known": ["x' = v"]}
TINY = {
    "results": "out",
    "systems": ["Lorenz"],
    "noise": [0.05],
    "seeds": [0],
    "train_points": 300,
    "test_points": 50,
    "settings": {"lanolem": {"degree": 2}},
    "datasets": {"spring": SPRING},
}
# The cheapest study that has a comparison in it.
BASELINES = {"methods": ["stlsq", "miosr"], "datasets": {}}


def write_spring(path):
    times = np.arange(300) / 10

    def force(t):
        return np.sin(0.7 * t) + np.cos(2.9 * t)

    def spring(t, s):
        return [s[1], -4 * s[0] - 0.5 * s[1] + force(t)]

    states = solve_ivp(spring, (0, 30), [1, 0], t_eval=times, rtol=1e-9, atol=1e-9).y
    x, v = states + 0.01 * np.random.default_rng(0).standard_normal(states.shape)
    x[[40, 41, 280]] = np.nan
    pd.DataFrame({"time": times, "x": x, "v": v, "force": force(times)}).to_csv(path, index=False)


@pytest.fixture(scope="module")
def study(tmp_path_factory, make_project):
    project = make_project(tmp_path_factory.mktemp("a study"), TINY)
    write_spring(project.folder / "spring.csv")
    project.output = project.run()
    return project


def test_every_method_is_fitted_scored_logged_and_tabulated(study):
    out = study.folder / "out"
    runs = read_runs(out / "runs.csv")
    assert (runs["status"] == "ok").all(), runs["reason"].tolist()
    lorenz = runs[runs["system"] == "Lorenz"].set_index("method")
    assert list(lorenz.index) == list(METHODS)
    assert (lorenz["coefficient_error"] < 1).all()
    assert lorenz.loc["oracle", ["exact_terms", "n_terms"]].tolist() == [True, 7]
    assert lorenz.loc["lanolem", "mse_clean"] < lorenz.loc["stlsq", "mse_clean"] / 2
    assert len(study.mlflow_runs()) == len(runs)
    for name in ("baselines", "ablation"):
        assert "LaNoLem" in (out / f"tables/first_place_{name}.tex").read_text()
        assert (out / f"figures/critical_difference_{name}.png").stat().st_size > 10_000
    costs = stage_costs([out / "logs"]).set_index("stage")
    assert costs.loc["fit lanolem", "jobs"] == 2
    assert costs.loc["total", "core_minutes"] * 60 > lorenz["fit_seconds"].drop_duplicates().sum()


def test_a_file_goes_through_the_same_rules_with_its_inputs_and_what_is_known(study):
    runs = read_runs(study.folder / "out/runs.csv")
    spring = runs[runs["system"] == "spring"].set_index("method")
    assert set(spring.index) == set(METHODS) - {"oracle"}
    assert spring[["coefficient_error", "mse_clean", "noise", "seed"]].isna().all(axis=None)
    assert spring.loc["lanolem_ode", "mse"] < 2 * 0.01**2
    first, second = spring.loc["lanolem_ode", "equations"].splitlines()
    assert first == "x' = 1.000 v"
    assert "force" in second
    assert "force" in (study.folder / "out/reports/spring/report.html").read_text()


def test_runs_are_logged_while_the_fits_go_on_and_the_end_adds_only_the_files(study):
    finished = re.findall(r"Finished jobid: \d+ \(Rule: (\w+)", study.output)
    assert finished.count("log_part") == 2
    n_on_file, n_runs = len(METHODS) - 1, 2 * len(METHODS) - 1
    assert f"Logged {n_on_file} of {n_runs}" in (study.folder / "out/logs/log_runs.log").read_text()


def test_a_run_on_a_file_carries_its_model_and_its_report(study):
    run_ids = dict(study.mlflow_runs())

    def artifacts(method):
        return study.folder / "results/mlflow/artifacts" / run_ids[f"{method} spring file"]

    assert lanolem.load(artifacts("lanolem_ode") / "artifacts/model.json").state_names_[0] == "x"
    assert "force" in (artifacts("lanolem_ode") / "artifacts/report.html").read_text()
    assert read_fits(artifacts("ssr") / "artifacts/fit.json")["ssr"]["rates"].shape == (2, 4)


def test_the_report_has_the_results_and_opens_on_them(study):
    study.run("--report", "report.zip")
    with zipfile.ZipFile(study.folder / "report.zip") as archive:
        names = {Path(name).name for name in archive.namelist()}
        page = archive.read("report/report.html").decode()
    assert {"equations.html", "error_by_noise_all.png", "runs.csv"} <= names
    assert "The median coefficient error" in page


def test_a_second_run_does_nothing(study):
    before = study.mlflow_runs()
    assert "Nothing to be done" in study.run()
    assert study.mlflow_runs() == before


def test_only_what_is_new_or_changed_is_computed(study):
    with (
        study.edited(
            "lanolem/study/methods/baselines/miosr.py", "max_terms: int = 5", "max_terms: int = 4"
        ),
        study.edited("lanolem/study/methods/baselines/ssr.py", '"""\n\n', '"""\n\n# A comment.\n'),
    ):
        planned = study.planned(seeds=[0, 1], settings={"lanolem": {"degree": 3}})
    old = {path for path in planned if "/" in path and "/0.05/1/" not in path}
    assert "period/Lorenz/0.05/1/data.npz" in planned
    assert old == {
        *(f"period/Lorenz/0.05/0/{name}.json" for name in ("miosr", "lanolem", "scores")),
        *(f"file/spring/{name}.json" for name in ("miosr", "scores")),
    }


def test_a_change_to_a_plot_refits_nothing(study):
    with study.edited("lanolem/study/scoring/figures.py", '"Noise level"', '"Noise"'):
        assert study.planned() == {"figures"}


def test_an_edit_to_a_script_makes_its_outputs_stale(study):
    with (
        study.edited("workflow/scripts/evaluate.py", "json.dumps(rows)", "json.dumps(rows[1:])"),
        study.edited("workflow/scripts/fit.py", "n_train=500", "n_train=400"),  # only a warm-up
    ):
        assert {path for path in study.planned() if "/" in path} == {
            f"{case}/scores.json" for case in ("period/Lorenz/0.05/0", "file/spring")
        }


def test_every_rule_goes_stale_with_the_script_that_it_launches(root):
    text = "".join(path.read_text() for path in (root / "workflow/rules").glob("*.smk"))
    launched = set(re.findall(r'"launch (\w+)', text))
    assert len(launched) > 10
    assert launched == set(re.findall(r'code_of\("(\w+)"', text))


def test_a_deleted_store_is_filled_again_and_looking_changes_nothing(study):
    store, marker = study.folder / "results/mlflow", study.folder / "out/mlflow.logged"
    hidden = store.rename(store.with_name("elsewhere"))
    try:
        output = study.run("--dry-run")
        assert marker.exists()
        assert not store.exists()
    finally:
        hidden.rename(store)
    planned = set(re.findall(r"^(\w+) +\d+$", output, re.M))
    assert planned == {"open_store", "log_part", "log_runs", "all", "total"}


def test_a_mistyped_system_is_named_before_any_job_starts(study):
    output = study.run(systems=["Lorenz", "Rosler"], status=1)
    assert "Did you mean 'Rossler'?" in output
    assert "Building DAG" not in output


def test_a_study_outlives_a_kill_and_a_time_out(study, tmp_path, make_project):
    project = make_project(tmp_path, TINY)
    changes = BASELINES | {"timeout": 2}
    stuck = '    """Choose the degree and ridge strength by corrected AIC, at'
    forever = f"    while len(times[0]) == 300:\n        pass\n{stuck}"
    with project.edited("lanolem/study/methods/baselines/stlsq.py", stuck, forever):
        process = project.start("out/runs.csv", **changes)
        while not list(tmp_path.glob("out/logs/fit/stlsq/**/*.log")):
            assert process.poll() is None, process.communicate()[0]
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        assert not (tmp_path / "out/runs.csv").exists()
        project.run("out/runs.csv", **changes)
    stlsq, miosr = (row for _, row in read_runs(tmp_path / "out/runs.csv").iterrows())
    assert (stlsq["status"], stlsq["reason"]) == ("timeout", "Stopped at the time limit of 2 s.")
    unbroken = read_runs(study.folder / "out/runs.csv").set_index(["system", "method"])
    same = ["data_hash", "equations", "coefficient_error", "mse", "mse_filtered"]
    assert miosr[same].tolist() == unbroken.loc[("Lorenz", "miosr"), same].tolist()
