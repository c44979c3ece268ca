"""Two ways to write MLflow runs: through its client to any store, and in bulk to SQLite."""

import math
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy
from mlflow import MlflowClient, MlflowException
from mlflow.entities import Metric, Param
from mlflow.store.tracking.dbmodels import models
from mlflow.utils.file_utils import local_file_uri_to_path
from mlflow.utils.validation import MAX_PARAM_VAL_LENGTH

from lanolem.study.tracking.experiment import TrackedRun
from lanolem.study.tracking.session import SQLITE, locked

STORE_ERRORS = (MlflowException, OSError, sqlalchemy.exc.SQLAlchemyError)
# A user may rename a run in the UI, so its identity is a tag.
NAME_TAG, DIGEST_TAG = "lanolem.name", "lanolem.digest"
_PAGE = 500  # runs to a request or a transaction


class Entry(NamedTuple):
    """A run of ours that the store has."""

    run_id: str
    name: str
    digest: str | None  # None if its logging was cut short


@contextmanager
def open_store(uri: str, experiment: str) -> Iterator["Store"]:
    """The experiment of this name, created if need be."""
    if not uri.startswith(SQLITE):
        yield Store(uri, experiment)
        return
    database = Path(uri.removeprefix(SQLITE)).resolve()
    # MLflow crashes if two processes create one SQLite store at once.
    with locked(database.with_suffix(".lock")):
        artifacts = database.parent / "artifacts"
        yield SqliteStore(f"{SQLITE}{database}", experiment, artifacts.as_uri())


class Store:
    """An experiment in any store. A run takes four requests, and counts only after the last."""

    def __init__(self, uri: str, experiment: str, artifact_root: str | None = None) -> None:
        self.uri = uri
        self.client = MlflowClient(uri)
        found = self.client.get_experiment_by_name(experiment)
        if found is None:
            found = self.client.get_experiment(
                self.client.create_experiment(experiment, artifact_root)
            )
        elif found.lifecycle_stage != "active":
            self.client.restore_experiment(found.experiment_id)
        self.experiment = found

    def entries(self) -> Iterator[Entry]:
        """Our runs that have not been deleted."""
        token = None
        while True:
            ids = [self.experiment.experiment_id]
            page = self.client.search_runs(ids, max_results=_PAGE, page_token=token)
            for run in page:
                if name := run.data.tags.get(NAME_TAG):
                    whole = run.info.status != "RUNNING"
                    digest = run.data.tags.get(DIGEST_TAG) if whole else None
                    yield Entry(run.info.run_id, name, digest)
            if not (token := page.token):
                return

    def delete(self, run_ids: Sequence[str]) -> None:
        """Move runs to MLflow's deleted ones."""
        for run_id in run_ids:
            self.client.delete_run(run_id)

    def add(self, runs: Sequence[TrackedRun]) -> None:
        """Log new runs."""
        for run in runs:
            info = self.client.create_run(self.experiment.experiment_id, tags=_tags(run)).info
            metrics = [Metric(key, value, _now(), 0) for key, value in run.metrics.items()]
            params = [Param(key, value) for key, value in _clipped(run.params).items()]
            self.client.log_batch(info.run_id, metrics, params)
            for name, text in run.artifacts.items():
                self.client.log_text(info.run_id, text, name)
            self.client.set_terminated(info.run_id, _status(run))


class SqliteStore(Store):
    """The same runs, inserted through MLflow's own table classes, hundreds to a transaction.

    The client takes 50 ms a run, which for the full study is ten minutes.
    """

    @contextmanager
    def _transaction(self) -> Iterator[sqlalchemy.Connection]:
        options = {"poolclass": sqlalchemy.NullPool, "connect_args": {"timeout": 60}}
        with sqlalchemy.create_engine(self.uri, **options).begin() as connection:
            yield connection

    def entries(self) -> Iterator[Entry]:
        run = models.SqlRun.__table__
        name, digest = (models.SqlTag.__table__.alias() for _ in range(2))
        query = (
            sqlalchemy.select(run.c.run_uuid, name.c.value, digest.c.value, run.c.status)
            .join(name, (name.c.run_uuid == run.c.run_uuid) & (name.c.key == NAME_TAG))
            .outerjoin(digest, (digest.c.run_uuid == run.c.run_uuid) & (digest.c.key == DIGEST_TAG))
            .where(run.c.experiment_id == int(self.experiment.experiment_id))
            .where(run.c.lifecycle_stage == "active")
        )
        with self._transaction() as connection:
            rows = connection.execute(query).all()
        for run_id, run_name, run_digest, status in rows:
            yield Entry(run_id, run_name, None if status == "RUNNING" else run_digest)

    def delete(self, run_ids: Sequence[str]) -> None:
        run = models.SqlRun.__table__
        deleted = run.update().values(lifecycle_stage="deleted", deleted_time=_now())
        with self._transaction() as connection:
            for start in range(0, len(run_ids), _PAGE):
                connection.execute(
                    deleted.where(run.c.run_uuid.in_(run_ids[start : start + _PAGE]))
                )

    def add(self, runs: Sequence[TrackedRun]) -> None:
        for start in range(0, len(runs), _PAGE):
            rows: dict[Any, list[dict[str, Any]]] = {}
            for run in runs[start : start + _PAGE]:
                for table, new in self._stage(run).items():
                    rows.setdefault(table, []).extend(new)
            with self._transaction() as connection:
                for table in filter(rows.get, rows):
                    connection.execute(table.__table__.insert(), rows[table])

    def _stage(self, run: TrackedRun) -> dict[Any, list[dict[str, Any]]]:
        """Write the run's artifacts, and return its rows for each table."""
        run_id, now = uuid.uuid4().hex, _now()
        artifact_uri = f"{self.experiment.artifact_location}/{run_id}/artifacts"
        folder = Path(local_file_uri_to_path(artifact_uri))
        folder.mkdir(parents=True)
        for name, text in run.artifacts.items():
            (folder / name).write_text(text, encoding="utf-8")

        def pairs(mapping: dict[str, Any], **more: Any) -> list[dict[str, Any]]:
            return [{"run_uuid": run_id, "key": k, "value": v, **more} for k, v in mapping.items()]

        # MLflow stores an infinity as the largest float, and NaN as a flag beside a zero.
        numbers = {key: float(np.nan_to_num(value)) for key, value in run.metrics.items()}
        metrics = pairs(numbers, timestamp=now, step=0)
        for metric in metrics:
            metric["is_nan"] = math.isnan(run.metrics[metric["key"]])
        head = {
            "run_uuid": run_id,
            "name": run.name,
            "experiment_id": int(self.experiment.experiment_id),
            "user_id": "unknown",
            "status": _status(run),
            "start_time": now,
            "end_time": now,
            "artifact_uri": artifact_uri,
        }
        return {
            models.SqlRun: [head],
            models.SqlTag: pairs(_tags(run)),
            models.SqlParam: pairs(_clipped(run.params)),
            models.SqlMetric: metrics,
            models.SqlLatestMetric: metrics,
        }


def _tags(run: TrackedRun) -> dict[str, str]:
    identity = {"mlflow.runName": run.name, NAME_TAG: run.name, DIGEST_TAG: run.digest}
    return _clipped(run.tags | identity)


def _clipped(texts: dict[str, str]) -> dict[str, str]:
    return {key: text[:MAX_PARAM_VAL_LENGTH] for key, text in texts.items()}


def _status(run: TrackedRun) -> str:
    return "FAILED" if run.failed else "FINISHED"


def _now() -> int:
    return round(time.time() * 1000)
