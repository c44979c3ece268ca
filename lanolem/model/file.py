"""The model file: a document as JSON, with a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from lanolem.common.atomic import atomic_path
from lanolem.data.limits import MAX_MODEL_BYTES
from lanolem.errors import InputError
from lanolem.model.document import FORMAT, FORMAT_VERSION, Stored, decode, encode
from lanolem.model.plain import require

_FAULTS = (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError)


def write(stored: Stored, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator, whole or not at all."""
    # One line for each key keeps the file both small and readable.
    lines = (f" {json.dumps(key)}: {_indented(value)}" for key, value in sealed(stored).items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MAX_MODEL_BYTES:
        raise InputError(f"The model needs {_too_large(len(text))} Pickle it instead.")
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def read(path: str | os.PathLike[str]) -> Stored:
    """Read and check what `write` wrote."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_MODEL_BYTES + 1)
        document = json.loads(content) if len(content) <= MAX_MODEL_BYTES else None
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a model file, or it is damaged: it is not valid JSON ({error})."
        ) from None
    if len(content) > MAX_MODEL_BYTES:
        raise InputError(f"{path} has {_too_large(max(Path(path).stat().st_size, len(content)))}")
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a model file: it lacks "format": "{FORMAT}".')
    return opened(document, f"The model file {path}")


def sealed(stored: Stored) -> dict[str, Any]:
    """The document with its checksum."""
    document = encode(stored)
    return document | {"checksum": _checksum(document)}


def opened(document: dict[str, Any], source: str) -> Stored:
    """Check what `sealed` gave in this or an earlier release. `source` names it in errors."""
    version = document.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and is from a newer LaNoLem than this one, "
            f"which reads up to version {FORMAT_VERSION}. Upgrade LaNoLem to open it."
        )
    try:
        require(type(version) is int and version >= 1, f"its format version is {version!r}")
        stored = decode(document)
        require(document["checksum"] == _checksum(document), "it does not match its checksum")
    except (*_FAULTS, RecursionError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{source} is damaged: {reason}. Restore it, or fit the model again."
        ) from None
    return stored


def _too_large(size: int) -> str:
    return f"{size / 1e6:,.0f} MB, and the limit for a model file is {MAX_MODEL_BYTES / 1e6:.0f}."


def _indented(value: Any) -> str:
    """JSON with a line for each member of the outermost level."""
    if isinstance(value, dict) and value:
        members = (f"  {json.dumps(key)}: {json.dumps(member)}" for key, member in value.items())
        return "{\n" + ",\n".join(members) + "\n }"
    if isinstance(value, list) and value:
        return "[\n" + ",\n".join(f"  {json.dumps(member)}" for member in value) + "\n ]"
    return json.dumps(value)


def _checksum(document: dict[str, Any]) -> str:
    """A hash of the content, which survives a change of layout, key order or 1.0 into 1."""
    content = {key: value for key, value in document.items() if key != "checksum"}

    def number(text: str) -> float:
        return float(text) + 0.0  # The sum turns −0 into 0.

    canonical = json.loads(json.dumps(content), parse_int=number, parse_float=number)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()
