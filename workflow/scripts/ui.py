"""Serve the MLflow UI on loopback, and print the address of each experiment's runs."""

import argparse
import os
import sys
from pathlib import Path

import yaml

from lanolem.study.tracking.experiment import QUIET_MLFLOW
from lanolem.study.tracking.session import SQLITE

HOST = "127.0.0.1"


def main() -> None:
    config = yaml.safe_load((Path(__file__).parents[2] / "config/config.yaml").read_text())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--uri", default=config["mlflow"]["tracking_uri"])
    parser.add_argument("--port", default="5000")
    options = parser.parse_args()
    os.environ.update(QUIET_MLFLOW, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    from mlflow import MlflowClient

    database = options.uri.removeprefix(SQLITE)
    if database != options.uri and not Path(database).exists():
        sys.exit(f"There is no store at {database} yet. Run `make quick` or `make browse` first.")
    is_server = options.uri.startswith(("http://", "https://"))
    site = options.uri.rstrip("/") if is_server else f"http://{HOST}:{options.port}"
    for experiment in MlflowClient(options.uri).search_experiments(
        filter_string="name != 'Default'"
    ):
        # Without the query, the UI opens on an empty page for language models.
        page = f"#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning"
        print(f"The runs of {experiment.name}: {site}/{page}", flush=True)
    if not is_server:
        place = ["--host", HOST, "--port", options.port, "--backend-store-uri", options.uri]
        quiet = ["--workers", "1", "--uvicorn-opts", "--log-level warning"]
        os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *place, *quiet])


if __name__ == "__main__":
    main()
