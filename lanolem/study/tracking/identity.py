"""Which study a results folder is, so that it touches no other study's runs."""

import getpass
import hashlib
import json
import os
import platform
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any

from lanolem.common.atomic import atomic_path
from lanolem.errors import InputError
from lanolem.study.tracking.locks import locked

FORMAT = 1
FILE_NAME = "study.json"
# A folder that has one of these, and no identity, was written by version 0.1.
_TRACES = ("runs.csv", "mlflow.logged", "logs/scheduler.jsonl")


@dataclass(frozen=True)
class Study:
    """The owner of some runs in a store."""

    id: str
    name: str
    adopts: bool = False  # whether version 0.1, whose runs name no study, may have logged it


PUBLISHED = Study("published", "published", adopts=True)


def study_in(results: str | Path) -> Study:
    """The folder's identity, which is written on first use.

    A folder keeps it when it is moved, and gets the same one again when it is deleted and made
    anew. A copy is another study, and so is a folder that another user takes over.
    """
    folder, user = Path(results).resolve(), user_name()
    with locked(folder / ".study.lock"):
        stored = _read(folder)
        if stored and stored["user"] == user and stored["folder"] == str(folder):
            return Study(**stored["study"])
        if stored and stored["user"] == user and _read(Path(stored["folder"])) != stored:
            study = Study(**stored["study"])
        else:
            adopts = not stored and any((folder / trace).exists() for trace in _TRACES)
            study = Study(_free_id(folder, user), str(results), adopts)
        content = {"format": FORMAT, "study": asdict(study), "user": user, "folder": str(folder)}
        with atomic_path(folder / FILE_NAME) as temporary:
            temporary.write_text(json.dumps(content, indent=2) + "\n")
    return study


def _free_id(folder: Path, user: str) -> str:
    """A hash of the place, unless a folder that was renamed from here still has that."""
    taken = ""
    for path in folder.parent.glob(f"*/{FILE_NAME}"):
        with suppress(OSError):
            taken += path.read_text(errors="replace")
    places = (f"{user}@{platform.node()}:{folder}:{number}" for number in count())
    ids = (hashlib.sha256(place.encode()).hexdigest()[:16] for place in places)
    return next(each for each in ids if each not in taken)


def user_name() -> str:
    """The login name, or the user's number in a container that has no name for it."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return str(os.getuid())


def _read(folder: Path) -> dict[str, Any] | None:
    path = folder / FILE_NAME
    try:
        stored = json.loads(path.read_text())
    except OSError:
        return None
    except ValueError:
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} is not a study's identity of format {FORMAT}. Delete it.")
    return stored
