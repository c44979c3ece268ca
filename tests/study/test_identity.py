"""Which store is meant, and which study a folder is."""

import shutil

import pytest

from lanolem.errors import InputError
from lanolem.study.tracking import address
from lanolem.study.tracking.identity import study_in


def test_the_config_wins_over_the_environment_and_that_over_the_default(monkeypatch):
    assert address.tracking_uri(None) == "sqlite:///results/mlflow/mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///environment.db")
    assert address.tracking_uri(None) == "sqlite:///environment.db"
    assert address.tracking_uri("sqlite:///config.db") == "sqlite:///config.db"


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("at postgresql://me:a@b/c@host/db.", "at postgresql://***@host/db."),
        ("https://token@host", "https://***@host"),
        ("mysql://host/db?user=me&password=a%20b&x=1", "mysql://host/db?user=me&password=***&x=1"),
        ("sqlite:////home/me@site/mlflow.db", "sqlite:////home/me@site/mlflow.db"),
    ],
)
def test_credentials_are_masked(text, masked):
    assert address.without_password(text) == masked


def test_a_stores_mark_changes_only_when_its_file_is_deleted(tmp_path):
    file = tmp_path / "mlflow.db"
    first = address.StoreMark(uri := f"sqlite:///{file}")
    assert list(tmp_path.iterdir()) == []
    first.keep()
    file.touch()
    assert address.StoreMark(uri).text == first.text
    file.unlink()
    address.StoreMark(uri).keep()
    file.touch()  # Another study has made the store anew.
    assert address.StoreMark(uri).text != first.text


def test_a_study_outlives_deleting_and_moving_but_a_copy_is_another(tmp_path):
    first = study_in(tmp_path / "a")
    shutil.rmtree(tmp_path / "a")
    assert study_in(tmp_path / "a") == first
    assert study_in((tmp_path / "a").rename(tmp_path / "b")) == first
    assert study_in(shutil.copytree(tmp_path / "b", tmp_path / "c")).id != first.id
    assert study_in(tmp_path / "b") == first


def test_a_new_study_where_a_moved_one_was_is_another(tmp_path):
    first = study_in(tmp_path / "a")
    (tmp_path / "a").rename(tmp_path / "kept")
    second = study_in(tmp_path / "a")
    assert study_in(tmp_path / "kept") == first
    assert second.id != first.id


def test_another_user_has_another_study(tmp_path, monkeypatch):
    mine = study_in(tmp_path)
    monkeypatch.setenv("LOGNAME", "somebody-else")
    assert study_in(tmp_path).id != mine.id


def test_only_a_folder_from_before_identities_adopts_runs(released, tmp_path):
    assert study_in(tmp_path / "out").adopts
    assert not study_in(tmp_path / "new").adopts
    (tmp_path / "new/runs.csv").touch()
    assert not study_in(tmp_path / "new").adopts


def test_a_damaged_identity_is_named(tmp_path):
    (tmp_path / "study.json").write_text("{")
    with pytest.raises(InputError, match=r"study\.json"):
        study_in(tmp_path)
