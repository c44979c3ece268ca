"""Where the MLflow store is. The Snakefile reads this, so it imports little.

An address may hold a password, so it travels in the environment, and never as an argument.
"""

import os
import re
import uuid
from pathlib import Path
from urllib.parse import unquote

from lanolem.common.atomic import atomic_path

VARIABLE = "MLFLOW_TRACKING_URI"
FOLDER = Path("results/mlflow")
_SQLITE = "sqlite:///"
DEFAULT = f"{_SQLITE}{FOLDER}/mlflow.db"
_LOGIN = re.compile(r"(?<=://)([^/\s]\S*)@")
_IN_QUERY = re.compile(r"(?i)(?<=[?&;])(password|passwd|pwd)=[^&;\s]*")
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")


def tracking_uri(configured: str | None = None) -> str:
    """The config's address, or else the environment's, or else the default."""
    return configured or os.environ.get(VARIABLE) or DEFAULT


def without_password(text: str) -> str:
    """Any text, with the credentials of each address in it masked."""
    return _IN_QUERY.sub(r"\1=***", _LOGIN.sub("***@", text))


def is_server(uri: str) -> bool:
    """Whether it is the address of a tracking server."""
    return uri.startswith(("http://", "https://"))


def is_database(uri: str) -> bool:
    """Whether the client opens an SQL database by itself."""
    return re.split("[+:]", uri)[0] in _DATABASES


def split_login(uri: str) -> tuple[str, dict[str, str]]:
    """A server's address without its login, and MLflow's own variables for that login."""
    if not is_server(uri) or not (login := _LOGIN.search(uri)):
        return uri, {}
    user, _, password = map(unquote, login[1].partition(":"))
    variables = {"MLFLOW_TRACKING_USERNAME": user, "MLFLOW_TRACKING_PASSWORD": password}
    return _LOGIN.sub("", uri), variables


def sqlite_file(uri: str) -> Path | None:
    """The file of an SQLite store."""
    if not uri.startswith(_SQLITE):
        return None
    return Path(uri.removeprefix(_SQLITE).partition("?")[0]).resolve()


def local_artifacts(uri: str) -> Path:
    """Where a database's artifacts go by default: beside an SQLite file, or under the results."""
    file = sqlite_file(uri)
    return (file.parent if file else FOLDER.resolve()) / "artifacts"


class StoreMark:
    """Text that changes with the store: with its address, and when its SQLite file is deleted.

    Rules take it as a parameter, so that they log again to a new store. Only `keep` writes.
    """

    def __init__(self, uri: str) -> None:
        self._pending: Path | None = None
        self._token = ""
        if file := sqlite_file(uri):
            note = file.with_suffix(".id")
            if not file.exists():
                self._token, self._pending = uuid.uuid4().hex, note
            elif note.exists():
                self._token = note.read_text()
        self.text = f"{without_password(uri)} {self._token}".strip()

    def keep(self) -> None:
        """Have later invocations know the store that this one is about to create."""
        if self._pending:
            with atomic_path(self._pending) as temporary:
                temporary.write_text(self._token)
