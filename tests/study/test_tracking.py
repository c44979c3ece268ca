import shutil
import socket
from dataclasses import replace

import mlflow
import numpy as np
import pytest

from lanolem.study.tracking import experiment as tracking
from lanolem.study.tracking import stores
from lanolem.study.tracking.experiment import sync, tracked_runs


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    sync(f"sqlite:///{path}", "unused", [])
    return path


@pytest.fixture
def uri(empty_store, tmp_path):
    return f"sqlite:///{shutil.copy(empty_store, tmp_path)}"


@pytest.fixture(params=["bulk", "client"])
def either_writer(request, monkeypatch):
    if request.param == "client":
        monkeypatch.setattr(stores, "SqliteStore", stores.Store)


@pytest.fixture
def runs(make_runs):
    return list(tracked_runs(make_runs({"ssr": [[0.5, np.inf]], "weak": [[np.nan, 2]]})))


def logged(uri, query="", experiment="study"):
    client = mlflow.MlflowClient(uri)
    ids = [client.get_experiment_by_name(experiment).experiment_id]
    return client.search_runs(ids, query, order_by=["attributes.run_name"])


@pytest.mark.usefixtures("either_writer")
def test_a_run_has_its_parameters_metrics_tags_and_equations(uri, runs):
    assert sync(uri, "study", runs) == 4
    (run,) = logged(uri, "params.method = 'ssr' and metrics.mse < 1")
    assert run.info.run_name == "ssr S00 0.05 0 period"
    assert (run.data.params["degree"], run.data.tags["data_hash"]) == ("2", "0012")
    assert mlflow.artifacts.load_text(f"{run.info.artifact_uri}/equations.txt") == "x' = -x\n"
    (failed,) = logged(uri, "attributes.status = 'FAILED'")
    assert failed.data.tags["reason"] == "It diverged."


def test_the_bulk_writer_stores_what_the_client_does(uri, runs, monkeypatch):
    runs[0].metrics["undefined"] = np.nan
    sync(uri, "bulk", runs)
    monkeypatch.setattr(stores, "SqliteStore", stores.Store)
    sync(uri, "client", runs)
    for bulk, client in zip(logged(uri, "", "bulk"), logged(uri, "", "client"), strict=True):
        np.testing.assert_equal(bulk.data.to_dictionary(), client.data.to_dictionary())
        assert (bulk.info.status, bulk.info.run_name) == (client.info.status, client.info.run_name)


@pytest.mark.usefixtures("either_writer")
def test_logging_twice_adds_nothing_and_a_refit_replaces_its_run(uri, runs):
    sync(uri, "study", runs)
    before = [run.info.run_id for run in logged(uri)]
    assert sync(uri, "study", runs) == 0
    assert sync(uri, "study", [replace(runs[0], metrics={"mse": 0.25}), *runs[1:]]) == 1
    refit, *others = logged(uri)
    assert refit.data.metrics == {"mse": 0.25}
    assert [run.info.run_id for run in others] == before[1:]


def test_a_run_that_was_cut_short_is_logged_again_and_only_once(uri, runs, monkeypatch):
    def disconnect(*_):
        raise OSError("gone")

    with monkeypatch.context() as patch:
        patch.setattr(tracking, "_PAUSES", ())
        patch.setattr(stores, "SqliteStore", stores.Store)
        patch.setattr(mlflow.MlflowClient, "log_text", disconnect)
        with pytest.raises(ConnectionError, match="No result is lost"):
            sync(uri, "study", runs)
    assert [run.info.status for run in logged(uri)] == ["RUNNING"]
    assert sync(uri, "study", runs) == 4
    assert sorted(run.info.status for run in logged(uri)) == ["FAILED"] + ["FINISHED"] * 3


def test_a_server_that_is_down_is_named_without_its_password(runs, monkeypatch):
    monkeypatch.setattr(tracking, "_PAUSES", (0,))
    with socket.socket() as closed:  # bound but not listening, so that nobody else has the port
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        with pytest.raises(ConnectionError, match=f"127.0.0.1:{port}") as raised:
            sync(f"http://me:secret@127.0.0.1:{port}", "study", runs)
    assert "secret" not in str(raised.value)
