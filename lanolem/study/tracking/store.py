"""Open an MLflow store through its public client, and say in plain words why it cannot be used."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy

from lanolem.common.atomic import atomic_path
from lanolem.errors import InputError
from lanolem.study.tracking import address
from lanolem.study.tracking.locks import locked

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

# MLflow reads these on import. It would otherwise call home, print two lines a run, and refuse a
# folder as a store.
MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_ALLOW_FILE_STORE": "true",
}
_DENIED = (401, 403)
_DENIED_BY_DATABASE = ("authentication failed", "no password", "access denied", "login failed")
_HOW_TO_LOG_IN = (
    "Set MLFLOW_TRACKING_TOKEN, or MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, for a "
    "user who may write to the experiment"
)
_TRANSIENT = (408, 429)


def set_defaults(defaults: dict[str, str] = MLFLOW_DEFAULTS) -> None:
    """Set MLflow's variables, unless the user has."""
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


def open_client(uri: str) -> "MlflowClient":
    """A client of the store. A database gets MLflow's tables if it lacks them."""
    set_defaults()
    from mlflow import MlflowClient

    # MLflow quotes a server's address in its errors, so the login goes into its variables.
    uri, login = address.split_login(uri)
    os.environ.update(login)
    if not address.is_database(uri):
        return MlflowClient(uri)
    file = address.sqlite_file(uri)
    # Two processes must not create the tables at once.
    with locked(file.with_suffix(".lock") if file else address.FOLDER / "database.lock"):
        if file is None:
            _try_database(uri)
        elif not file.exists():
            # MLflow cannot open a file whose creation was cut short.
            with atomic_path(file) as temporary, closing_connections():
                MlflowClient(f"sqlite:///{temporary}")
        return MlflowClient(f"sqlite:///{file}" if file and "?" not in uri else uri)


@contextmanager
def closing_connections() -> Iterator[None]:
    """Close the database connections of the block, which a fork must not inherit."""
    engines = set()

    def note(connection: sqlalchemy.Connection) -> None:
        engines.add(connection.engine)

    sqlalchemy.event.listen(sqlalchemy.Engine, "engine_connect", note)
    try:
        yield
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "engine_connect", note)
        for engine in engines:
            engine.dispose()


def _try_database(uri: str) -> None:
    """Fail at once, where MLflow would try a wrong password or a missing driver for minutes."""
    try:
        engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    except (ImportError, ValueError, sqlalchemy.exc.ArgumentError) as error:
        cure = f"Install its driver, {error.name}." if isinstance(error, ImportError) else error
        message = f"mlflow.tracking_uri: cannot open {uri}. {cure}"
        raise InputError(address.without_password(message)) from None
    engine.connect().close()


def open_experiment(
    client: "MlflowClient", uri: str, name: str, artifact_location: str | None = None
) -> "Experiment":
    """The experiment, which is created if need be. It may be a deleted one."""
    from mlflow.exceptions import MlflowException, RestException

    try:
        found = client.get_experiment_by_name(name)
    except RestException as error:
        if "error_code" in error.json:
            raise
        # MLflow would have asked again in an outage, and it drops the status of such an answer.
        message = f"A gateway at {uri} refused with {error.json}. {_HOW_TO_LOG_IN}."
        raise InputError(address.without_password(message)) from None
    if found is None:
        if artifact_location and ":" not in artifact_location:
            artifact_location = Path(artifact_location).resolve().as_uri()
        elif not artifact_location and address.is_database(uri):
            artifact_location = address.local_artifacts(uri).as_uri()
        try:
            found = client.get_experiment(client.create_experiment(name, artifact_location))
        except MlflowException:
            if (found := client.get_experiment_by_name(name)) is None:  # or another job was first
                raise
    if found.artifact_location.startswith("mlflow-artifacts:") and not address.is_server(uri):
        raise InputError(
            f"The experiment {name} was made through an MLflow server, which keeps its artifacts. "
            "Set mlflow.tracking_uri to that server's address, or choose another mlflow.experiment."
        )
    return found


@contextmanager
def plain_errors(uri: str) -> Iterator[None]:
    """Raise ConnectionError for an outage, and InputError for what waiting will not cure."""
    set_defaults()
    from mlflow import MlflowException

    try:
        yield
    except (MlflowException, OSError, sqlalchemy.exc.SQLAlchemyError) as error:
        cause = " ".join(str(getattr(error, "orig", error)).split())
        status, store = _status(error), f"The MLflow store at {uri}"
        kind: type[Exception] = InputError
        if status in _DENIED or any(words in cause.lower() for words in _DENIED_BY_DATABASE):
            message = f"{store} refused the credentials"
            if address.is_server(uri):
                message += f" (HTTP {status}). {_HOW_TO_LOG_IN}"
        elif status < 500 and status not in _TRANSIENT:
            message = f"{store} refused a request. Check mlflow.tracking_uri and mlflow.experiment"
        else:
            kind = ConnectionError
            message = f"{store} is out of reach. No result is lost: run the same command again"
        raise kind(address.without_password(f"{message}. The cause: {cause}")) from None


def _status(error: Exception) -> int:
    """The HTTP status that an error stands for."""
    from mlflow import MlflowException

    if isinstance(error, MlflowException):
        return error.get_http_status_code()
    return getattr(getattr(error, "response", None), "status_code", 500)
