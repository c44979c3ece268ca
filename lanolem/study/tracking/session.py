"""What one invocation of Snakemake sets up for its jobs."""

import atexit
import fcntl
import json
import os
import resource
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lanolem.errors import InputError

SCHEDULER_LOG = "scheduler.jsonl"
SQLITE = "sqlite:///"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_STARTED = time.monotonic()
_HELD = ExitStack()


def prepare_jobs(root: str | Path, python: str, warm: bool) -> str:
    """Set the environment that jobs inherit, and return shell code that defines `launch`."""
    os.environ["LANOLEM_COMMIT"] = current_commit(root)
    os.environ.pop("LANOLEM_WORKERS", None)
    if warm:
        folder = tempfile.mkdtemp(prefix="lanolem-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ.update(LANOLEM_WORKERS=folder, LANOLEM_OWNER=str(os.getpid()))
    # The matrices are too small for threaded BLAS, whose threads would not survive a fork either.
    single = [f"{name}=1" for name in _THREAD_VARIABLES]
    launcher = Path(root, "workflow", "scripts", "launch.py")
    command = shlex.join([*single, python, "-SP", str(launcher)])
    return f'set -euo pipefail; launch() {{ {command} "$@"; }}; '


def current_commit(root: str | Path) -> str:
    """The checkout's commit, marked if tracked files have changed since."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    try:
        return subprocess.check_output(command, cwd=root, text=True, stderr=subprocess.DEVNULL)[:-1]
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold a lock that a kill releases. Without `wait`, raise BlockingIOError if another has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise
        except OSError:
            pass  # Some shared file systems have no locks.
        yield


def lock_results(folder: str | Path) -> None:
    """Keep a second invocation out of the folder for as long as this one lives."""
    try:
        _HELD.enter_context(locked(Path(folder, ".lock"), wait=False))
    except BlockingIOError:
        raise InputError(f"Another Snakemake is writing to {folder}. Wait for it.") from None


def logging_marker(results: str, uri: str) -> str:
    """The file that says that the runs are logged. It goes if its SQLite store has been deleted."""
    marker = Path(results, "mlflow.logged")
    if uri.startswith(SQLITE) and not Path(uri.removeprefix(SQLITE)).exists():
        marker.unlink(missing_ok=True)
    return f"{results}/{marker.name}"


def record_scheduler_cost(logs: str | Path) -> None:
    """Add the CPU time of Snakemake and of the launchers, which no job's log counts."""
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    seconds = sum(sum(resource.getrusage(who)[:2]) for who in whose)
    cost = {"seconds": round(seconds, 2), "wall_seconds": round(time.monotonic() - _STARTED, 2)}
    Path(logs).mkdir(parents=True, exist_ok=True)
    with Path(logs, SCHEDULER_LOG).open("a") as file:
        print(json.dumps(cost), file=file)
