"""What the proofs of tracking share."""

import socket
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from lanolem.study.tracking.records import TrackedRun
from lanolem.study.tracking.store import open_client

ROOT = Path(__file__).parents[2]
HOST, EXPERIMENT = "127.0.0.1", "proof"
PATIENCE_SECONDS = 300


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError):
            if condition():
                return
        time.sleep(0.05)
    sys.exit(f"Gave up waiting for {what}.")


def expect(status: int, output: str, wanted: int, words: str) -> None:
    """Show the line with these words, or end the proof."""
    said = [line.strip() for line in output.splitlines() if words in line]
    if status != wanted or not said or (not wanted and "Traceback" in output):
        sys.exit(f"Expected status {wanted} and {words!r}, but got {status}:\n{output}")
    print(said[-1][:200])


def check_store(uri: str, runs: Iterable[TrackedRun]) -> None:
    """The store has each run once, whole, and lists and returns its artifacts."""
    client = open_client(uri)
    (experiment,) = client.search_experiments(filter_string=f"name = '{EXPERIMENT}'")
    found = client.search_runs([experiment.experiment_id])
    wanted = {run.name: run for run in runs}
    assert sorted(run.info.run_name for run in found) == sorted(wanted)
    n_files = 0
    for run in found:
        ours, run_id = wanted[run.info.run_name], run.info.run_id
        assert run.info.status != "RUNNING"
        assert run.data.params.items() >= ours.params.items()
        assert run.data.metrics.keys() == ours.metrics.keys()
        assert run.inputs and len(run.inputs.dataset_inputs) == 1
        assert {file.path for file in client.list_artifacts(run_id)} == ours.artifacts.keys()
        with TemporaryDirectory() as folder:
            for name, text in ours.artifacts.items():
                assert Path(client.download_artifacts(run_id, name, folder)).read_text() == text
                n_files += 1
    print(f"The store has each of the {len(wanted)} runs once, and their {n_files} artifacts.")
