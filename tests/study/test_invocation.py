"""How the workflow meets Snakemake: its errors, its scheduler, its folders and its requests."""

import os
import re
import subprocess
import sys

import pytest
import yaml

from lanolem.study.jobs.cost import job_costs
from lanolem.study.jobs.resources import Workload

CHEAP = {
    "results": "out",
    "systems": ["Lorenz"],
    "noise": [0.05],
    "seeds": [0],
    "methods": ["miosr"],
}
SCHEDULING = "lanolem/study/jobs/scheduling.py"
# In place of each job's script: note the job, and write its output, which is its last argument.
STUB = 'launch() { echo "${@: -1}" >> jobs.txt; %s touch "${@: -1}" || true; }; '


@pytest.fixture
def project(tmp_path, make_project):
    return make_project(tmp_path, CHEAP)


def stubbed(project, code=""):
    old = "shell.prefix(SHELL_SET_UP"
    return project.edited("workflow/rules/common.smk", old, f"shell.prefix({STUB % code!r}")


def test_make_shows_why_a_job_failed_and_repeats_it_at_the_end(project, root):
    (project.folder / "short.csv").write_text(
        "t,x\n" + "".join(f"{t},{t % 3}\n" for t in range(40))
    )
    mine = CHEAP | {"systems": [], "datasets": {"short": {"path": "short.csv", "holdout": 0.95}}}
    (project.folder / "mine.yaml").write_text(yaml.safe_dump(mine))
    make = ["make", "-f", root / "Makefile", "-o", f"{sys.prefix}/.study", f"VENV={sys.prefix}"]
    done = subprocess.run(
        [*make, "quick", "CONFIG=mine.yaml"], cwd=project.folder, capture_output=True, text=True
    )
    assert done.returncode != 0
    assert "Error in rule read_file" in done.stderr
    assert "out/logs/read_file/short.log: Error: short.csv has 40 rows" in done.stderr[-1000:]


def test_every_core_gets_a_job_before_any_job_ends(project):
    # Each job waits for all 40 to have started, so one that is held back fails the others.
    started = "[ $(wc -l < jobs.txt) -ge 40 ]"
    wait = f"for _ in $(seq 60); do {started} && break; sleep 1; done; {started} || return 1;"
    with stubbed(project, wait):
        project.run("data", "--cores", "40", seeds=list(range(40)))
    assert len(list(project.folder.glob("out/cases/**/data.npz"))) == 40


def test_a_data_set_is_scored_and_logged_before_the_next_is_fitted(project):
    parts = [f"out/cases/period/Lorenz/0.05/{seed}/mlflow.offered" for seed in range(2)]
    output_last = ("workflow/rules/evaluate.smk", "{output:q} {input:q}", "{output:q}")
    with project.edited(*output_last), stubbed(project):
        project.run(*parts, "--cores", "1", seeds=[0, 1])
    order = re.findall(r"/(\d)/(\w+)\.", (project.folder / "jobs.txt").read_text())
    assert [name for _, name in order] == ["data", "miosr", "scores", "scores"] * 2
    assert len({seed for seed, _ in order[:4]}) == 1


@pytest.mark.parametrize("tested", [True, False])
def test_a_compute_node_runs_its_group_in_place_only_on_a_tested_version(
    project, monkeypatch, tested
):
    srun = project.folder / "srun"
    srun.write_text('#!/bin/bash\necho >> steps.txt\nwhile [[ $1 == -* ]]; do shift; done\n"$@"\n')
    srun.chmod(0o755)
    monkeypatch.setenv("PATH", f"{project.folder}:{os.environ['PATH']}")
    seeds = range(3 if tested else 1)
    jobs = [f"generate:sampling=period,system=Lorenz,noise=0.05,seed={seed}" for seed in seeds]
    as_submitted = ["--executor", "slurm-jobstep", "--jobs", "1", "--mode", "remote", "--no-hooks"]
    with project.edited(SCHEDULING, '"9.27"', '"9.27"' if tested else '"0.0"'):
        project.run("--target-jobs", *jobs, "--allowed-rules", "generate", *as_submitted)
    *later, first = sorted(job_costs(project.folder / "out/logs")["start_up"])
    assert len(list(project.folder.glob("out/cases/**/data.npz"))) == len(seeds)
    assert (project.folder / "steps.txt").exists() != tested
    assert sum(later) < first / 2  # One worker served them all.


def test_another_directory_needs_no_config_and_planning_needs_no_science(project, monkeypatch):
    blocked = ["dysts", "mlflow", "numba", "pysindy", "scipy", "sklearn"]
    hooks = project.folder / "hooks"
    hooks.mkdir()
    block = f"import sys; sys.modules.update(dict.fromkeys({blocked}))"
    (hooks / "sitecustomize.py").write_text(block)
    monkeypatch.setenv("PYTHONPATH", str(hooks))
    output = project.run("all", "hidden", "--dry-run", "--directory", "elsewhere")
    assert "Fitting out/cases/period/Lorenz/0.05/0/miosr.json" in output
    assert "Fitting out/hidden/fits/Lorenz/0.05/0/z/delays.json" in output


def test_a_fit_on_a_file_asks_for_its_whole_time_limit(project):
    (project.folder / "big.csv").write_bytes(bytes(4_000_000))
    changes = {"datasets": {"big": {"path": "big.csv"}}, "timeout": 600}
    with project.edited("workflow/rules/fit.smk", '    message:\n        "Fitting {output}"\n', ""):
        output = project.run("fits", "--dry-run", **changes)
    asked = re.findall(r"wildcards: case=(\w+).*\n.*\n.*runtime=(\d+).*mem_mb=(\d+)", output)
    assert sorted(asked) == [("file", "12", "2000"), ("period", "1", "1003")]


def test_the_last_attempt_lets_any_fit_reach_its_time_limit():
    usual, long = Workload(600, foreseeable=True), Workload(60_000, foreseeable=True)
    assert [usual.minutes(attempt, timeout=300) for attempt in (1, 2, 3)] == [1, 2, 7]
    assert long.minutes(1, timeout=300) == 7
    assert long.megabytes(2) == 2 * 1300
