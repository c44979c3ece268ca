"""Log runs to MLflow: one data set's while the fits go on, or whatever the parts have left."""

import json

from lanolem.study.jobs.log_jobs import destination_of, log_part
from lanolem.study.scoring.runs import collect_runs, read_runs
from lanolem.study.tracking.address import is_database, tracking_uri
from lanolem.study.tracking.experiment import sync
from lanolem.study.tracking.records import tracked_runs, with_files
from lanolem.study.tracking.store import closing_connections, open_client


def warm_up(_: str) -> None:
    with closing_connections():
        client = open_client(uri := tracking_uri())
        if is_database(uri):
            client.search_runs(["0"], max_results=1)


def main(settings: str, source: str = "", reporter: str = "") -> None:
    """`source` is the table of runs, one data set's scores, or nothing, to open the experiment."""
    config = json.loads(settings)
    if not source.endswith(".csv"):
        part = collect_runs([source] if source else [], config["methods"])
        print(log_part(config, list(tracked_runs(part, config))))
        return
    runs = tracked_runs(read_runs(source), config)
    whole = [with_files(run, config["results"], reporter) for run in runs]
    destination = destination_of(config)
    new = sync(destination, whole)
    print(f"Logged {new:,} of {len(whole):,} runs to {destination.experiment}, which now has all.")
