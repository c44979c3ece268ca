"""Log some of the published runs to a real MLflow server that is killed part-way through.

The first attempt has to fail with a clear message, the second has to finish the work, and the third
has to find nothing to do. The server listens on loopback, with its store in a temporary folder.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lanolem.study.scoring.runs import read_runs, write_runs
from lanolem.study.tracking.experiment import QUIET_MLFLOW, tracked_runs

ROOT = Path(__file__).parents[2]
HOST, EXPERIMENT = "127.0.0.1", "proof"
N_RUNS, N_BEFORE_KILL = 100, 20
PATIENCE_SECONDS = 300


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError):
            if condition():
                return
        time.sleep(0.05)
    sys.exit(f"Gave up waiting for {what}.")


@contextmanager
def server(folder: Path, port: int) -> Iterator[None]:
    """A server that is killed without warning at the end of the block."""
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port)]
    command += ["--workers", "1", "--backend-store-uri", f"sqlite:///{folder}/mlflow.db"]
    command += ["--artifacts-destination", str(folder / "artifacts")]
    with (folder / "server.log").open("a") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, process_group=0)
    try:
        wait_for("the server", lambda: urllib.request.urlopen(f"http://{HOST}:{port}/health"))
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def start_logging(uri: str, runs: Path) -> subprocess.Popen[str]:
    """The job of the rule `log_runs`."""
    launcher = [sys.executable, "-P", str(ROOT / "workflow/scripts/launch.py")]
    command = [*launcher, "log_runs", uri, EXPERIMENT, str(runs)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def expect(job: subprocess.Popen[str], status: int, words: str) -> None:
    output = job.communicate()[0]
    said = [line for line in output.splitlines() if words in line]
    if job.returncode != status or not said or "Traceback" in output:
        sys.exit(f"Expected status {status} and {words!r}, but got {job.returncode}:\n{output}")
    print(said[0])


def check_store(uri: str, runs: Path) -> None:
    import mlflow

    mlflow.set_tracking_uri(uri)
    client = mlflow.MlflowClient(uri)
    experiment = client.search_experiments(filter_string=f"name = '{EXPERIMENT}'")[0]
    found = client.search_runs([experiment.experiment_id])
    wanted = {run.name: run for run in tracked_runs(read_runs(runs))}
    assert sorted(run.info.run_name for run in found) == sorted(wanted)
    for run in found:
        ours = wanted[run.info.run_name]
        assert run.info.status != "RUNNING"
        assert (run.data.params, run.data.metrics.keys()) == (ours.params, ours.metrics.keys())
        for name, text in ours.artifacts.items():
            assert mlflow.artifacts.load_text(f"{run.info.artifact_uri}/{name}") == text
    print(f"The server has each of the {len(wanted)} runs once, with its artifacts.")


def main(source: str | Path = ROOT / "results/published/runs.csv.gz") -> None:
    os.environ.update(QUIET_MLFLOW, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    os.environ["MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR"] = "false"
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    uri = f"http://{HOST}:{port}"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = folder / "runs.csv"
        write_runs(read_runs(source).head(N_RUNS), runs)
        with server(folder, port):
            job = start_logging(uri, runs)
            artifacts = folder / "artifacts"
            wait_for("runs", lambda: len(list(artifacts.rglob("equations.txt"))) >= N_BEFORE_KILL)
        expect(job, status=1, words="No result is lost")
        with server(folder, port):
            expect(start_logging(uri, runs), status=0, words="Logged")
            expect(start_logging(uri, runs), status=0, words="Logged 0 of")
            check_store(uri, runs)


if __name__ == "__main__":
    main(*sys.argv[1:])
