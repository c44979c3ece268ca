import json
import os
import runpy
import shutil
import socket
from dataclasses import replace

import mlflow
import numpy as np
import pytest

from lanolem.errors import InputError
from lanolem.study.jobs.log_jobs import log_part
from lanolem.study.scoring.runs import read_runs, write_runs
from lanolem.study.tracking import experiment
from lanolem.study.tracking.experiment import Destination, sync
from lanolem.study.tracking.identity import Study, study_in
from lanolem.study.tracking.records import tracked_runs
from lanolem.study.tracking.store import open_client, open_experiment
from lanolem.study.tracking.view import result_pages

STUDY = Study("0123", "results/mine")
CONFIG = {
    "train_points": 500,
    "test_points": 100,
    "timeout": 300,
    "settings": {"ssr": {"degrees": [2, 3]}},
    "datasets": {},
}


@pytest.fixture(autouse=True)
def own_environment(monkeypatch, tmp_path):
    monkeypatch.setattr("os.environ", dict(os.environ))
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "0")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_JITTER", "0")
    monkeypatch.setattr(experiment, "_PAUSES", (0,))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    open_client(f"sqlite:///{path}")
    return path


@pytest.fixture
def place(empty_store, tmp_path):
    return Destination(f"sqlite:///{shutil.copy(empty_store, tmp_path)}", "study", STUDY)


@pytest.fixture
def table(make_runs):
    runs = make_runs({"ssr": [[0.5, np.inf]], "weak": [[np.nan, 2]]})
    return runs.assign(fit_seconds=1.25, commit="abc")


@pytest.fixture
def runs(table):
    return list(tracked_runs(table, CONFIG))


def logged(place, query=""):
    client = mlflow.MlflowClient(place.uri)
    ids = [client.get_experiment_by_name(place.experiment).experiment_id]
    return client.search_runs(ids, query, order_by=["attributes.run_name"])


def ids(place):
    return [run.info.run_id for run in logged(place)]


def test_a_run_has_its_settings_metrics_data_source_duration_and_equations(place, runs):
    assert sync(place, runs) == 4
    (run,) = logged(place, "params.method = 'ssr' and metrics.mse < 1")
    assert run.info.run_name == "ssr S00 0.05 0 period"
    assert run.data.params == {
        **{"sampling": "period", "system": "S00", "noise": "0.05", "seed": "0", "method": "ssr"},
        **{"study": "results/mine", "train_points": "500", "test_points": "100", "timeout": "300"},
        **{"settings.degrees": "[2, 3]", "degree": "2"},
    }
    (data,) = (each.dataset for each in run.inputs.dataset_inputs)
    assert (data.name, data.digest) == ("S00 0.05 0 period", "0012")
    assert run.data.tags["mlflow.source.name"] == "Snakefile"
    assert run.info.end_time - run.info.start_time == 1250
    assert mlflow.artifacts.load_text(f"{run.info.artifact_uri}/equations.txt") == "x' = -x\n"
    (failed,) = logged(place, "attributes.status = 'FAILED'")
    assert failed.data.tags["reason"] == "It diverged."


def test_logging_twice_adds_nothing_and_a_refit_replaces_its_run(place, runs):
    sync(place, runs)
    before = ids(place)
    assert sync(place, runs) == sync(place, runs[:1]) == 0
    assert sync(place, [replace(runs[0], metrics={"mse": 0.25}), *runs[1:]]) == 1
    assert logged(place)[0].data.metrics == {"mse": 0.25}
    assert ids(place)[1:] == before[1:]


def test_restoring_an_experiment_leaves_the_replaced_runs_deleted(place, runs):
    other = place._replace(study=Study("4567", "results/other"))
    refitted = [replace(run, metrics={"mse": 0.25}) for run in runs]
    for destination, logging in (
        (place, runs),
        (other, runs),
        (place, refitted),
        (other, refitted),
    ):
        sync(destination, logging)
    before, client = set(ids(place)), mlflow.MlflowClient(place.uri)
    client.delete_experiment(client.get_experiment_by_name(place.experiment).experiment_id)
    assert sync(place, refitted[:1]) == 0
    assert set(ids(place)) == before and len(before) == 8


@pytest.mark.parametrize("adopts", [False, True])
def test_a_second_study_leaves_the_first_ones_runs(place, runs, adopts):
    sync(place, runs)
    before = ids(place)
    other = place._replace(study=Study("4567", STUDY.name, adopts))
    assert sync(other, [replace(run, metrics={"mse": 0.25}) for run in runs]) == 4
    assert set(before) < set(ids(place))
    assert (len(ids(place)), sync(place, runs)) == (8, 0)


@pytest.mark.parametrize("step", ["log_text", "log_batch", "log_inputs", "set_terminated"])
def test_a_run_that_was_cut_short_is_finished_and_not_doubled(place, runs, monkeypatch, step):
    def disconnect(*_, **__):
        raise OSError("gone")

    with monkeypatch.context() as patch:
        patch.setattr(mlflow.MlflowClient, step, disconnect)
        with pytest.raises(ConnectionError, match="No result is lost"):
            sync(place, runs)
    (begun,) = logged(place)
    assert begun.info.status == "RUNNING"
    assert sync(place, runs) == 4
    assert sorted(run.info.status for run in logged(place)) == ["FAILED"] + ["FINISHED"] * 3
    assert ids(place)[0] == begun.info.run_id


def test_a_lost_answer_to_creating_a_run_does_not_double_it(place, runs, monkeypatch):
    create, created = mlflow.MlflowClient.create_run, set()

    def lose_first_answer(client, number, start, tags, name):
        run = create(client, number, start, tags, name)
        if name not in created:
            created.add(name)
            raise OSError("reset")
        return run

    monkeypatch.setattr(mlflow.MlflowClient, "create_run", lose_first_answer)
    assert sync(place, runs) == len(ids(place)) == 4


def test_released_runs_are_adopted_by_their_own_study_alone(released, tmp_path):
    place = Destination(f"sqlite:///{tmp_path}/store/mlflow.db", "study", study_in("out"))
    table, before = read_runs("out/runs.csv"), ids(place)
    config = CONFIG | released
    sync(place._replace(study=STUDY), list(tracked_runs(table[:1].assign(mse=1), config)))
    longer = Study("4567", "long", adopts=True)
    sync(place._replace(study=longer), list(tracked_runs(table[:1].assign(data_hash="1"), config)))
    assert len(ids(place)) == 5

    table.loc[0, "fit_seconds"] += 1  # STLSQ has been fitted again.
    assert sync(place, list(tracked_runs(table, config))) == 3
    ours = logged(place, "params.study = 'out'")
    assert [run.info.run_id in before for run in ours] == [True, True, False]
    assert all(run.inputs.dataset_inputs and run.info.status == "FINISHED" for run in ours)
    assert len(ids(place)) == 5


def test_an_experiment_whose_artifacts_a_server_keeps_is_refused_without_it(place, runs, tmp_path):
    mlflow.MlflowClient(place.uri).create_experiment("study", "mlflow-artifacts:/1")
    with pytest.raises(InputError, match="made through an MLflow server"):
        sync(place, runs)
    assert (ids(place), list(tmp_path.glob("mlflow-artifacts*"))) == ([], [])


def test_a_folder_serves_as_a_store(runs, tmp_path):
    place = Destination((tmp_path / "files").as_uri(), "study", STUDY)
    assert [sync(place, runs), sync(place, runs)] == [4, 0]
    assert len(list((tmp_path / "files").rglob("equations.txt"))) == 3


@pytest.mark.parametrize(("given", "folder"), [(None, "results/mlflow/artifacts"), ("a", "a")])
def test_the_artifacts_of_any_database_go_under_the_results(place, tmp_path, given, folder):
    client = open_client(place.uri)
    number = open_experiment(client, "postgresql://127.0.0.1/any", "study", given).experiment_id
    assert client.get_experiment(number).artifact_location == (tmp_path / folder).as_uri()


@pytest.fixture
def closed_port():
    with socket.socket() as closed:  # bound but not listening, so that nobody else has the port
        closed.bind(("127.0.0.1", 0))
        yield closed.getsockname()[1]


@pytest.mark.parametrize(
    ("scheme", "kind", "words"),
    [
        ("http", ConnectionError, "out of reach"),
        ("postgresql", ConnectionError, "out of reach"),
        ("mssql+pymssql", InputError, "Install its driver, pymssql"),
        ("htp", InputError, "Check mlflow.tracking_uri"),
    ],
)
def test_a_store_that_fails_is_named_without_its_password(runs, closed_port, scheme, kind, words):
    with pytest.raises(kind, match=words) as raised:
        sync(Destination(f"{scheme}://me:secret@127.0.0.1:{closed_port}/a", "study", STUDY), runs)
    assert f"127.0.0.1:{closed_port}" in str(raised.value)
    assert "secret" not in str(raised.value)


def test_a_busy_server_is_asked_again(stub_server):
    found = {"experiment_id": "1", "name": "study", "lifecycle_stage": "active"}
    statuses = [429] * 5 + [200]
    port = stub_server(lambda _: (statuses.pop(0), json.dumps({"experiment": found})))
    assert sync(Destination(f"http://127.0.0.1:{port}", "study", STUDY), []) == 0
    assert statuses == []


@pytest.mark.parametrize("body", ["Unauthorized", '{"error_code": "UNAUTHENTICATED"}', '{"a": 1}'])
def test_a_401_is_no_outage(stub_server, runs, body):
    requests = []
    port = stub_server(lambda request: requests.append(request.path) or (401, body))
    with pytest.raises(InputError, match="MLFLOW_TRACKING_TOKEN"):
        sync(Destination(f"http://127.0.0.1:{port}", "study", STUDY), runs)
    assert len(requests) == 1


def test_after_a_part_has_failed_the_next_ones_do_not_wait(stub_server, runs, monkeypatch):
    requests = []
    port = stub_server(lambda request: requests.append(request.path) or (503, ""))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    config = {"results": "out", "mlflow": {"experiment": "study"}}
    assert "out of reach" in log_part(config, runs)
    assert "has just failed" in log_part(config, runs)
    assert len(requests) == 4


def test_browse_loads_whole_seeds_into_the_configured_store(place, table, root, tmp_path, capsys):
    write_runs(table, "published/runs.csv.gz")
    (tmp_path / "published/record.json").write_text(json.dumps({"config": CONFIG}))
    (tmp_path / "mine.yaml").write_text(json.dumps({"mlflow": {"tracking_uri": place.uri}}))
    runpy.run_path(root / "workflow/scripts/browse.py")["main"]("published", "mine.yaml")
    runs = sorted(logged(place._replace(experiment="published")), key=lambda r: r.info.start_time)
    assert [run.data.params["seed"] for run in runs] == ["0", "0", "1", "1"]
    said = capsys.readouterr()
    assert "Seed 0" in said.out
    assert "4/4" in said.err


def test_the_address_opens_a_view_with_the_results_as_columns(place, runs):
    sync(place, runs)
    client = open_client(place.uri)
    client.create_experiment("somebody else's")
    ((name, page),) = result_pages(client)
    key = page.rpartition("viewStateShareKey=")[2]
    view = json.loads(client.get_experiment_by_name(name).tags[f"mlflow.sharedViewState.{key}"])
    shown = [column.split("`")[1] for column in view["selectedColumns"]]
    assert shown[:6] == ["method", "system", "noise", "mdl", "coefficient_error", "mse"]


def test_the_ui_takes_its_address_from_the_environment(stub_server, root, monkeypatch, capsys):
    port = stub_server(lambda _: (200, "{}"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{port}")
    monkeypatch.setattr("sys.argv", ["ui.py"])
    runpy.run_path(root / "workflow/scripts/ui.py")["main"]()
    assert capsys.readouterr().out == f"http://127.0.0.1:{port} has no runs of a study yet.\n"
