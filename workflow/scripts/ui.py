"""Serve the MLflow UI on loopback, and print the address of each experiment's runs."""

import argparse
import os
import socket
import sys
import time

from lanolem.errors import InputError
from lanolem.study.jobs.config import read_config
from lanolem.study.tracking import address
from lanolem.study.tracking.store import open_client, plain_errors, set_defaults
from lanolem.study.tracking.view import result_pages

HOST = "127.0.0.1"


def show(uri: str, port: int) -> None:
    if (file := address.sqlite_file(uri)) and not file.exists():
        raise InputError(f"There is no store at {file}. Run `make quick` or `make browse` first.")
    remote = address.is_server(uri)
    site = address.split_login(uri)[0].rstrip("/") if remote else f"http://{HOST}:{port}"
    set_defaults({"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2"})  # Somebody is waiting at the terminal.
    with plain_errors(uri):
        pages = dict(result_pages(open_client(uri)))
    lines = [f"The runs of {name}: {site}/{page}" for name, page in pages.items()]
    addresses = "\n".join(lines) or f"{site} has no runs of a study yet."
    if remote:
        print(addresses)
    else:
        serve(uri, port, addresses)


def answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def serve(uri: str, port: int, addresses: str) -> None:
    """Become the server. A child prints the addresses once they open."""
    if answers(port):
        raise InputError(f"Port {port} is in use. Choose another, as in `make ui PORT={port + 1}`.")
    server = os.getpid()
    if os.fork() == 0:
        while os.getppid() == server and not answers(port):
            time.sleep(0.2)
        if os.getppid() == server:
            print(addresses, flush=True)
        os._exit(0)
    os.environ.update(MLFLOW_BACKEND_STORE_URI=uri, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    os.environ.update(MLFLOW_LOGGING_LEVEL="WARNING", PYTHONWARNINGS="ignore")
    options = ["--host", HOST, "--port", str(port), "--workers", "1"]
    options += ["--uvicorn-opts", "--log-level warning"]
    if address.is_database(uri):
        # An experiment that is made in the UI can then be logged to without the UI.
        options += ["--default-artifact-root", address.local_artifacts(uri).as_uri()]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *options])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config_files", nargs="*", help="read after config/config.yaml")
    parser.add_argument("--uri", help="instead of the config's or the environment's")
    parser.add_argument("--port", type=int, default=5000)
    options = parser.parse_args()
    try:
        configured = read_config(options.config_files)["mlflow"]["tracking_uri"]
        show(address.tracking_uri(options.uri or configured), options.port)
    except (InputError, ConnectionError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
