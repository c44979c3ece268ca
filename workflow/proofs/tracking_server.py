"""Log some of the published runs to a real MLflow server that is busy, and is killed part-way.

A proxy answers one request in 50 with a 429. One job has to log every run all the same, across the
server's restart. All listens on loopback, with the store in a temporary folder.
"""

import http.client
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from checks import EXPERIMENT, HOST, ROOT, check_store, expect, free_port, wait_for

from lanolem.study.jobs.config import read_config
from lanolem.study.scoring.runs import read_runs, write_runs
from lanolem.study.tracking.records import tracked_runs
from lanolem.study.tracking.store import set_defaults

N_RUNS, N_BEFORE_KILL = 100, 20
ONE_IN = 50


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


def start_proxy(port: int, refused: list[str]) -> int:
    """Pass requests on to this port, but refuse and note some. Return the proxy's own port."""
    numbers = itertools.count(1)

    class Handler(BaseHTTPRequestHandler):
        def forward(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if next(numbers) % ONE_IN == 0:
                refused.append(self.path)
                self.send_error(429)
                return
            # While the server is down, the client's connection closes without an answer.
            onward = http.client.HTTPConnection(HOST, port)
            with suppress(OSError, http.client.HTTPException), closing(onward):
                onward.request(self.command, self.path, body, dict(self.headers))
                answer = onward.getresponse()
                content = answer.read()
                self.send_response(answer.status)
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST = do_PUT = forward

        def log_message(self, *_: object) -> None:
            pass

    proxy = ThreadingHTTPServer((HOST, 0), Handler)
    threading.Thread(target=proxy.serve_forever, daemon=True).start()
    return proxy.server_port


@contextmanager
def logging_job(folder: Path, status: int, words: str, **variables: str) -> Iterator[None]:
    """Run the job of the rule `log_runs` beside the block, and check how it ends."""
    config = read_config([]) | {"results": str(folder), "mlflow": {"experiment": EXPERIMENT}}
    command = [sys.executable, "-P", str(ROOT / "workflow/scripts/launch.py"), "log_runs"]
    command += [json.dumps(config), str(folder / "runs.csv")]
    with tempfile.TemporaryFile("w+") as log:
        job = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | variables)
        try:
            yield
            job.wait()
        finally:
            job.kill()
        log.seek(0)
        expect(job.returncode, log.read(), status, words)


def main(source: str | Path = ROOT / "results/published/runs.csv.gz") -> None:
    set_defaults()
    port, refused = free_port(), list[str]()
    os.environ["MLFLOW_TRACKING_URI"] = f"http://{HOST}:{start_proxy(port, refused)}"
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    with tempfile.TemporaryDirectory() as name, ExitStack() as servers:
        folder, runs = Path(name), read_runs(source).head(N_RUNS)
        write_runs(runs, folder / "runs.csv")
        with logging_job(folder, 1, "No result is lost", MLFLOW_HTTP_REQUEST_MAX_RETRIES="1"):
            print("With no server:")
        servers.enter_context(server(folder, port))
        with logging_job(folder, 0, f"Logged {N_RUNS} of {N_RUNS}"):
            wait_for("runs", lambda: len(list(folder.rglob("equations.txt"))) >= N_BEFORE_KILL)
            servers.close()
            print(f"The server was killed after {len(list(folder.rglob('equations.txt')))} runs.")
            servers.enter_context(server(folder, port))
        print(f"{len(refused)} requests were answered with a 429.")
        with logging_job(folder, 0, "Logged 0 of"):
            print("Once more:")
        check_store(f"http://{HOST}:{port}", tracked_runs(runs, read_config([])))


if __name__ == "__main__":
    main(*sys.argv[1:])
