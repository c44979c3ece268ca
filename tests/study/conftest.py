import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from lanolem.study.scoring.runs import COLUMNS, NOTES
from lanolem.study.tracking.store import set_defaults

set_defaults()
os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[2]


@pytest.fixture
def make_runs():
    """A table of runs from {method: errors (systems, seeds)}, where NaN is a failed fit."""

    def build(errors, noise=0.05):
        rows = [
            {
                **dict.fromkeys(NOTES, ""),
                **dict.fromkeys(["coefficient_error", "mse", "mse_clean", "mse_filtered"], error),
                "sampling": "period",
                "system": f"S{system:02}",
                "noise": noise,
                "seed": seed,
                "method": method,
                "noise_variance": 2.0,
                "n_terms": 3,
                "exact_terms": bool(error < 1),
                "status": "failed" if np.isnan(error) else "ok",
                "reason": "It diverged." if np.isnan(error) else "",
                "equations": "" if np.isnan(error) else "x' = -x",
                "settings": '{"degree": 2}',
                "data_hash": "0012",
            }
            for method, table in errors.items()
            for (system, seed), error in np.ndenumerate(np.asarray(table, dtype=float))
        ]
        return pd.DataFrame(rows, columns=COLUMNS)

    return build


class Project:
    """A copy of the project, whose sources a test may edit, with a config for its invocations."""

    def __init__(self, folder, root, config):
        self.folder, self.config = folder, config
        for part in ("lanolem", "workflow", "config", "profiles", "envs"):
            shutil.copytree(
                root / part, folder / part, ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(root / "Snakefile", folder)
        # Kernels are filed by a hash of their code, so the copy can share the compiled ones.
        (root / "lanolem/__pycache__").mkdir(exist_ok=True)
        (folder / "lanolem/__pycache__").symlink_to(root / "lanolem/__pycache__")

    def start(self, *arguments, **changes):
        (self.folder / "tiny.yaml").write_text(yaml.safe_dump(self.config | changes))
        command = [sys.executable, "-B", "-m", "snakemake", *arguments]
        return subprocess.Popen(
            [*command, "--configfile", "tiny.yaml", *(() if "--cores" in command else ("-c2",))],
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
        output = self.run("--dry-run", **changes)
        lines = re.findall(r"^\s*(?:output:|Job \d+: (?!Log|Check|Open).*) out/(\S+)", output, re.M)
        return {line.removeprefix("cases/") for line in lines}

    def mlflow_runs(self, database="results/mlflow/mlflow.db"):
        """The name and id of each run that has not been deleted."""
        query = "select name, run_uuid from runs where lifecycle_stage = 'active' order by name"
        with closing(sqlite3.connect(self.folder / database)) as store:
            return store.execute(query).fetchall()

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


@pytest.fixture(scope="session")
def make_project(root):
    return lambda folder, config: Project(folder, root, config)


@pytest.fixture
def released(tmp_path):
    """The config of the study that version 0.1 has left in `tmp_path`, with its store."""
    source = Path(__file__).with_name("released")
    with tarfile.open(source / "study.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    with closing(sqlite3.connect(tmp_path / "store/mlflow.db", isolation_level=None)) as store:
        for table, column in (("runs", "artifact_uri"), ("experiments", "artifact_location")):
            change = f"update {table} set {column} = replace({column}, 'file:///FOLDER', ?)"
            store.execute(change, (tmp_path.as_uri(),))
    return yaml.safe_load((source / "config.yaml").read_text())


@pytest.fixture
def stub_server():
    """Give the port of a loopback server whose `answer(request)` is a status and a body."""
    servers = []

    def start(answer):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, body = answer(self)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(body.encode())

            do_POST = do_GET

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return server.server_port

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
