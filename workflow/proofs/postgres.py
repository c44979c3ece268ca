"""Run a small study against a real PostgreSQL that asks for a password, and serve its UI.

It needs Debian's postgresql. The database is a private one on loopback, in a temporary folder.
"""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from checks import EXPERIMENT, HOST, ROOT, check_store, expect, free_port

from lanolem.study.jobs.config import read_config
from lanolem.study.scoring.runs import read_runs
from lanolem.study.tracking.records import tracked_runs

STUDY = {"systems": ["Lorenz"], "noise": [0.05], "seeds": [0, 1], "methods": ["stlsq", "miosr"]}


@contextmanager
def database(password: str) -> Iterator[str]:
    """Give the host, port and name of a new database whose user is `proof`."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if programs is None:
        sys.exit("PostgreSQL is missing: apt-get install postgresql")
    user = "postgres" if os.getuid() == 0 else None  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:

        def run(program: str, *arguments: str) -> None:
            command = [str(programs.with_name(program)), "--pgdata", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, user)
        port = free_port()
        run("initdb", "--username=proof", "--pwfile=password", "--auth=scram-sha-256", "-EUTF8")
        run("pg_ctl", "start", "--log=log", f"--options=-h {HOST} -p {port} -k {folder}")
        try:
            yield f"{HOST}:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--mode=fast")


def study(folder: Path, uri: str, status: int, words: str) -> None:
    config = STUDY | {"mlflow": {"tracking_uri": uri, "experiment": EXPERIMENT}}
    (folder / "config.json").write_text(json.dumps(config))
    command = [sys.executable, "-m", "snakemake", "results/study/mlflow.logged", "--cores", "2"]
    command += ["--directory", str(folder), "--configfile", str(folder / "config.json")]
    with (folder / "console.txt").open("a+") as console:
        start = console.tell()
        done = subprocess.run(command, cwd=ROOT, stdout=console, stderr=console, check=False)
        console.seek(start)
        expect(done.returncode, console.read(), status, words)


def commands_of_ui(folder: Path) -> bytes:
    """Serve the UI, ask it for the experiment, and return its processes' command lines."""
    port = free_port()
    command = [sys.executable, "-P", str(ROOT / "workflow/scripts/ui.py"), f"--port={port}"]
    ui = subprocess.Popen(
        [*command, "config.json"], cwd=folder, stdout=subprocess.PIPE, text=True, process_group=0
    )
    try:
        print(next(line for line in ui.stdout or () if "The runs of" in line), end="")
        query = f"api/2.0/mlflow/experiments/get-by-name?experiment_name={EXPERIMENT}"
        assert json.load(urllib.request.urlopen(f"http://{HOST}:{port}/{query}"))["experiment"]
        return subprocess.check_output(["pgrep", "--list-full", "--pgroup", str(ui.pid)])
    finally:
        os.killpg(ui.pid, signal.SIGKILL)
        ui.wait()


def main() -> None:
    password = secrets.token_hex(12)
    with database(password) as place, tempfile.TemporaryDirectory() as name:
        folder, uri = Path(name), f"postgresql://proof:{password}@{place}"
        os.chdir(folder)
        study(folder, uri.replace(password, f"{password}x"), 1, "refused the credentials")
        study(folder, uri, 0, "steps (100%) done")
        study(folder, uri, 0, "Nothing to be done")
        check_store(uri, tracked_runs(read_runs("results/study/runs.csv"), read_config([])))
        assert len(list(folder.glob("results/mlflow/artifacts/*/artifacts/equations.txt"))) == 4
        files = [path for path in folder.rglob("*") if path.is_file() and path.stem != "config"]
        texts = [commands_of_ui(folder), *(path.read_bytes() for path in files)]
        assert not any(password.encode() in text for text in texts)
        assert not (folder / "mlruns").exists()
        print(f"The password is in none of the {len(files)} files, nor in the UI's command lines.")


if __name__ == "__main__":
    main()
