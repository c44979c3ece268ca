"""A tiny study, run end to end in a copy of the project, whose sources the tests may edit."""

import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.integrate import solve_ivp

from lanolem.study.jobs.cost import job_costs, stage_costs
from lanolem.study.methods.catalog import METHODS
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


class Project:
    def __init__(self, folder, root):
        self.folder = folder
        for part in ("lanolem", "workflow", "config", "profiles", "envs"):
            shutil.copytree(
                root / part, folder / part, ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(root / "Snakefile", folder)
        # Kernels are filed by a hash of their code, so the copy can share the compiled ones.
        (root / "lanolem/__pycache__").mkdir(exist_ok=True)
        (folder / "lanolem/__pycache__").symlink_to(root / "lanolem/__pycache__")

    def start(self, *arguments, **changes):
        (self.folder / "tiny.yaml").write_text(yaml.safe_dump(TINY | changes))
        command = [sys.executable, "-B", "-m", "snakemake", *arguments]
        return subprocess.Popen(
            [*command, "--cores", "2", "--configfile", "tiny.yaml"],
            cwd=self.folder,
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            process_group=0,
        )

    def run(self, *arguments, status=0, **changes):
        process = self.start(*arguments, **changes)
        output = process.communicate()[0]
        assert process.returncode == status, output
        return output

    def planned(self, **changes):
        """The outputs that a run would write, relative to the results."""
        lines = re.findall(r"^\s+output: out/(\S+)", self.run("--dry-run", **changes), re.MULTILINE)
        return {line.removeprefix("cases/") for line in lines}

    def mlflow_runs(self):
        with closing(sqlite3.connect(self.folder / "results/mlflow/mlflow.db")) as store:
            return store.execute("select name from runs where lifecycle_stage='active'").fetchall()

    @contextmanager
    def edited(self, name, old, new):
        path = self.folder / name
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new))
        try:
            yield
        finally:
            path.write_text(text)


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
def study(tmp_path_factory, root):
    project = Project(tmp_path_factory.mktemp("a study"), root)
    write_spring(project.folder / "spring.csv")
    project.run()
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


def test_a_second_run_does_nothing(study):
    before = study.mlflow_runs()
    assert "Nothing to be done" in study.run()
    assert study.mlflow_runs() == before


def test_only_what_is_new_or_changed_is_computed(study):
    with (
        study.edited(
            "lanolem/study/baselines/miosr.py", "max_terms: int = 5", "max_terms: int = 4"
        ),
        study.edited("lanolem/study/baselines/ssr.py", '"""\n\n', '"""\n\n# A comment.\n'),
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


def test_a_mistyped_system_is_named_before_any_job_starts(study):
    output = study.run(systems=["Lorenz", "Rosler"], status=1)
    assert "Did you mean 'Rossler'?" in output
    assert "Building DAG" not in output


def test_a_study_outlives_a_kill_and_a_time_out(study, tmp_path, root):
    project = Project(tmp_path, root)
    changes = BASELINES | {"timeout": 2}
    stuck = '    """Choose the degree and ridge strength by corrected AIC, at'
    forever = f"    while len(times[0]) == 300:\n        pass\n{stuck}"
    with project.edited("lanolem/study/baselines/stlsq.py", stuck, forever):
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


def test_on_a_compute_node_one_worker_serves_a_whole_group(tmp_path, root, monkeypatch):
    project = Project(tmp_path, root)
    (tmp_path / "srun").write_text("#!/bin/sh\nexit 1\n")  # A job step for each job would fail.
    (tmp_path / "srun").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    jobs = [f"generate:sampling=period,system=Lorenz,noise=0.05,seed={seed}" for seed in range(3)]
    as_submitted = ["--executor", "slurm-jobstep", "--jobs", "1", "--mode", "remote", "--no-hooks"]
    project.run("--target-jobs", *jobs, "--allowed-rules", "generate", *as_submitted, **BASELINES)
    *later, first = sorted(job_costs(tmp_path / "out/logs")["start_up"])
    assert len(later) == 2
    assert sum(later) < first / 2
