"""Make an MLflow experiment hold exactly one run for each of a study's."""

import json
import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lanolem.study.tracking.identity import Study, user_name
from lanolem.study.tracking.records import TrackedRun
from lanolem.study.tracking.store import open_client, open_experiment, plain_errors

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

# A user may rename a run in the UI, so its identity is in tags.
STUDY_TAG, NAME_TAG, DIGEST_TAG = "lanolem.study", "lanolem.name", "lanolem.digest"
SOURCE = "Snakefile"
_PAGE = 1000  # runs to a request
# MLflow repeats each request that is safe to repeat. If the store goes away during another, the
# comparison starts again, after each of these pauses in seconds, for as long as that gets further.
_PAUSES = (1, 4, 10)


class Destination(NamedTuple):
    """Where runs go, and whose they are."""

    uri: str
    experiment: str
    study: Study
    artifact_location: str | None = None  # of a new experiment


def sync(
    destination: Destination, runs: Sequence[TrackedRun], advance: Callable[[], object] = object
) -> int:
    """Log the runs that are new or have changed, and return their number.

    `advance` is called as each run is dealt with. Raises ConnectionError if the store stays out of
    reach, and a later call then finishes the work.
    """
    study = destination.study
    left = [replace(run, params=run.params | {"study": study.name}) for run in reversed(runs)]
    written, pauses = 0, iter(_PAUSES)
    while True:
        compared = False
        try:
            with plain_errors(destination.uri):
                experiment = _Experiment(destination, [run.name for run in left])
                compared = True
                while left:
                    written += experiment.put(left[-1])
                    left.pop()
                    pauses = iter(_PAUSES)
                    advance()
                return written
        except ConnectionError:
            if not compared or (pause := next(pauses, None)) is None:
                raise
            time.sleep(pause)


class _Experiment:
    """The runs of these names that the store has, and how to bring each up to date."""

    def __init__(self, destination: Destination, names: Sequence[str]) -> None:
        uri, name, self.study, artifact_location = destination
        self.client: MlflowClient = open_client(uri)
        found = open_experiment(self.client, uri, name, artifact_location)
        self.id = found.experiment_id
        if found.lifecycle_stage != "active":
            self._restore()
        self.stored: dict[str, list[Run]] = defaultdict(list)
        for entry in self._search(names) if names else ():
            self.stored[entry.data.tags[NAME_TAG]].append(entry)

    def _search(self, names: Sequence[str]) -> Iterator["Run"]:
        # The names of one data set's runs end alike, which spares reading a whole study for them.
        ending = os.path.commonprefix([name[::-1] for name in names])  # noqa: RUF071
        ending = re.split(r"[^\w .-]", ending)[0][::-1]
        query = f"tags.`{NAME_TAG}` LIKE '%{ending}'"
        if not self.study.adopts:
            query += f" and tags.`{STUDY_TAG}` = '{self.study.id}'"
        return self._runs(query)

    def _restore(self) -> None:
        """MLflow revives all runs with their experiment, so those that were replaced go again."""
        self.client.restore_experiment(self.id)
        newest_first = sorted(self._runs(f"tags.`{NAME_TAG}` LIKE '%'"), key=_ended, reverse=True)
        seen = set()
        for entry in newest_first:
            tags = entry.data.tags
            identity = (tags.get(STUDY_TAG) or ("", tags.get("data_hash")), tags[NAME_TAG])
            if identity in seen:
                self.client.delete_run(entry.info.run_id)
            seen.add(identity)

    def _runs(self, query: str) -> Iterator["Run"]:
        token = None
        while True:
            page = self.client.search_runs([self.id], query, max_results=_PAGE, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def put(self, run: TrackedRun) -> bool:
        """Leave the store with this run once, and tell whether that took any writing."""
        ours = [entry for entry in self.stored[run.name] if self._owns(entry, run)]
        whole = next((entry for entry in ours if _is_whole(entry, run)), None)
        kept = whole or next((entry for entry in ours if _is_part(entry, run)), None)
        # In this order, a break at any point leaves no run in the store twice.
        for entry in ours:
            if entry is not kept:
                if STUDY_TAG not in entry.data.tags:  # so that a restore knows whose it was
                    self.client.set_tag(entry.info.run_id, STUDY_TAG, self.study.id)
                self.client.delete_run(entry.info.run_id)
        if whole is None:
            self._complete(kept or self._create(run), run)
        return whole is None

    def _owns(self, entry: "Run", run: TrackedRun) -> bool:
        tags = entry.data.tags
        if STUDY_TAG in tags:
            return tags[STUDY_TAG] == self.study.id
        return self.study.adopts and tags.get("data_hash") == run.tags.get("data_hash")

    def _create(self, run: TrackedRun) -> "Run":
        start = round(time.time() * 1000) - _milliseconds(run)
        identity = {STUDY_TAG: self.study.id, NAME_TAG: run.name, "mlflow.user": user_name()}
        return self.client.create_run(self.id, start, identity, run.name)

    def _complete(self, entry: "Run", run: TrackedRun) -> None:
        """Write all of a run. It counts as logged only once the last request has ended it."""
        from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag

        run_id, end = entry.info.run_id, entry.info.start_time + _milliseconds(run)
        if entry.info.status != "RUNNING":
            self.client.update_run(run_id, "RUNNING")
        for name, text in run.artifacts.items():
            self.client.log_text(run_id, text, name)
        tags = {
            **run.tags,
            STUDY_TAG: self.study.id,
            DIGEST_TAG: run.digest,
            "mlflow.source.name": SOURCE,
            "mlflow.source.type": "LOCAL",
        }
        if commit := run.tags.get("commit"):
            tags["mlflow.source.git.commit"] = commit
        self.client.log_batch(
            run_id,
            [Metric(k, v, end, 0) for k, v in run.metrics.items() if k not in entry.data.metrics],
            [Param(*pair) for pair in run.params.items()],
            [RunTag(*pair) for pair in tags.items()],
            synchronous=True,
        )
        source = {"uri": run.data_file} if run.data_file else {"tags": {"name": SOURCE}}
        kind = "local" if run.data_file else "code"
        data = Dataset(run.data_name, run.tags["data_hash"], kind, json.dumps(source))
        use = InputTag("mlflow.data.context", "train")
        self.client.log_inputs(run_id, [DatasetInput(data, [use])])
        self.client.set_terminated(run_id, "FAILED" if run.failed else "FINISHED", end)


def _ended(entry: "Run") -> float:
    """When a run was logged. Its start is set back by the fit's duration, so only its end tells."""
    return entry.info.end_time or np.inf


def _is_whole(entry: "Run", run: TrackedRun) -> bool:
    return entry.info.status != "RUNNING" and entry.data.tags.get(DIGEST_TAG) == run.digest


def _is_part(entry: "Run", run: TrackedRun) -> bool:
    """Whether the stored run is the same fit with something missing, and so can keep its id."""
    data = entry.data
    return (
        data.params.items() <= run.params.items()
        and all(data.tags.get(key, value) == value for key, value in run.tags.items())
        # A database stores an infinity as the largest float.
        and all(
            key in run.metrics and np.nan_to_num(value) == np.nan_to_num(run.metrics[key])
            for key, value in data.metrics.items()
        )
    )


def _milliseconds(run: TrackedRun) -> int:
    return round(1000 * run.metrics.get("fit_seconds", 0))
