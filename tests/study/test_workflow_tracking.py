"""The workflow with stores that others have written, or that refuse it."""

import base64
from pathlib import Path

from lanolem.study.scoring.runs import read_runs

STORE = "store/mlflow.db"
PASSWORD = "hunter2-of-this-test"


def test_a_released_study_keeps_its_runs_and_a_second_study_leaves_them(
    released, tmp_path, make_project
):
    project = make_project(tmp_path, released)
    runs, logged = read_runs(tmp_path / "out/runs.csv"), project.mlflow_runs(STORE)
    project.run("out/mlflow.logged", "--forcerun", "evaluate")
    again = read_runs(tmp_path / "out/runs.csv")
    same = ["method", "status", "data_hash", "fit_seconds", "commit", "coefficient_error"]
    assert again[same].equals(runs[same])
    assert (again["mse"] / runs["mse"]).between(0.99, 1.01).all()
    adopted = project.mlflow_runs(STORE)
    assert [name for name, _ in adopted] == [name for name, _ in logged]
    assert adopted[-1] == logged[-1]  # STLSQ's run has kept its id.

    project.run("long/mlflow.logged", results="long", train_points=400, methods=["stlsq"])
    both = project.mlflow_runs(STORE)
    assert set(adopted) < set(both)
    assert len(both) == len(adopted) + 1


def test_a_password_reaches_the_server_and_nothing_else(tmp_path, make_project, stub_server):
    logins, commands = set(), []

    def refuse(request):
        logins.add(request.headers["Authorization"])
        for path in Path("/proc").glob("[0-9]*"):
            try:
                if (path / "cwd").readlink() == tmp_path:
                    commands.append((path / "cmdline").read_text())
            except OSError:
                continue
        return 401, "Unauthorized"

    uri = f"http://me:{PASSWORD}@127.0.0.1:{stub_server(refuse)}"
    config = {"systems": ["Lorenz"], "noise": [0.05], "seeds": [0], "methods": ["miosr"]}
    project = make_project(tmp_path, config | {"results": "out", "mlflow": {"tracking_uri": uri}})
    output = project.run("out/mlflow.logged", "--printshellcmds", status=1)
    assert "refused the credentials (HTTP 401)" in output[-1500:]
    assert (tmp_path / "out/runs.csv").exists()
    assert logins == {"Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()}
    written = [
        p for part in ("out", ".snakemake") for p in (tmp_path / part).rglob("*") if p.is_file()
    ]
    assert any("launch" in command for command in commands)
    texts = [output, *commands, *(path.read_text(errors="replace") for path in written)]
    assert [text for text in texts if PASSWORD in text] == []

    typed = project.run("--dry-run", "--config", f"mlflow={{tracking_uri: '{uri}'}}")
    assert "***@127.0.0.1" in typed
    assert PASSWORD not in typed
