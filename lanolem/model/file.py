"""The model file: a fitted estimator as JSON. `docs/model-file.md` describes the format.

Every key is written out here, so that renaming a field in the code cannot change the format.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lanolem
from lanolem.common.arrays import Floats
from lanolem.common.atomic import atomic_path
from lanolem.data.clock import MONTHS, SECONDS, Clock
from lanolem.data.series import Layout
from lanolem.errors import InputError
from lanolem.formulas.printing import as_text
from lanolem.model.result import Candidate, Fitted, Result
from lanolem.model.state_space import LastState, Model

FORMAT = "lanolem-model"
FORMAT_VERSION = 1

ESTIMATORS = ("LaNoLem", "LaNoLemODE")
_CLOCK_KEYS = ("name", "unit", "kind", "origin", "zone", "local", "day", "frequency")
_LAYOUT_FLAGS = ("named", "inputs_named", "indexed")
# The arrays of a model, with their shapes in states, terms and columns.
_MODEL_ARRAYS = {
    "rates": "kt",
    "loadings": "dk",
    "offset": "d",
    "process_cov": "kk",
    "noise_cov": "dd",
    "initial_mean": "k",
    "initial_cov": "kk",
}


class Stored(NamedTuple):
    """What a model file holds."""

    estimator: str
    settings: dict[str, Any]
    fitted: Fitted


def write(stored: Stored, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator, whole or not at all."""
    document = _plain(_document(stored))
    document["checksum"] = _checksum(document)
    # One line for each key keeps the file both small and readable.
    lines = (f" {json.dumps(key)}: {_indented(value)}" for key, value in document.items())
    with atomic_path(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read(path: str | os.PathLike[str]) -> Stored:
    """Read and check what `write` wrote."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a model file, or it is damaged: it is not valid JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a model file: it lacks "format": "{FORMAT}".')
    version = document.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and is from a newer LaNoLem than this one, "
            f"which reads up to version {FORMAT_VERSION}. Upgrade LaNoLem to open it."
        )
    try:
        _require(type(version) is int and version >= 1, f"its format version is {version!r}")
        stored = _stored(document)
        _require(document["checksum"] == _checksum(document), "it does not match its checksum")
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"The model file {path} is damaged: {reason}. Restore it, or fit the model again."
        ) from None
    return stored


def _document(stored: Stored) -> dict[str, Any]:
    result, layout, last = stored.fitted.result, stored.fitted.layout, stored.fitted.last_state
    model = result.model
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"lanolem {lanolem.__version__}",
        "estimator": stored.estimator,
        "settings": stored.settings,
        "equations": as_text(model.rates, model.powers, result.state_names + layout.input_names),
        "data": {
            "columns": layout.names,
            "inputs": layout.input_names,
            "step": layout.step,
            "clock": {key: getattr(layout.clock, key) for key in _CLOCK_KEYS},
            **{key: getattr(layout, key) for key in _LAYOUT_FLAGS},
        },
        "model": {
            "kind": model.kind,
            "states": result.state_names,
            "step": model.step,
            "powers": model.powers,
            **{key: getattr(model, key) for key in _MODEL_ARRAYS},
            "rate_cov": model.rate_cov,
        },
        "last_state": {key: getattr(last, key) for key in ("time", "mean", "cov", "inputs")},
        "mdl": result.mdl,
        "evidence": result.evidence,
        "warnings": result.warnings,
        "notes": result.notes,
        "candidates": [
            {
                "mdl": candidate.mdl,
                "n_terms": candidate.n_terms,
                "settings": candidate.settings,
                "failure": candidate.failure,
                "rates": None if candidate.rates is None else _nonzero(candidate.rates),
            }
            for candidate in result.candidates
        ],
    }


def _stored(document: dict[str, Any]) -> Stored:
    _require(document["estimator"] in ESTIMATORS, "it names an unknown estimator")
    layout = _layout(document["data"])
    states = _texts(document["model"], "states")
    model = _model(document["model"], len(states), layout)
    k, last = len(states), document["last_state"]
    last_state = LastState(
        time=float(_array(last, "time", ())),
        mean=_array(last, "mean", (k,)),
        cov=_array(last, "cov", (k, k)),
        inputs=_array(last, "inputs", (len(layout.input_names),)),
    )
    shape, has_evidence = model.rates.shape, document["evidence"] is not None
    result = Result(
        model=model,
        state_names=states,
        mdl=float(document["mdl"]),
        candidates=tuple(_candidate(entry, shape) for entry in document["candidates"]),
        evidence=_array(document, "evidence", shape, finite=False) if has_evidence else None,
        warnings=_texts(document, "warnings"),
        notes=_texts(document, "notes"),
    )
    return Stored(
        document["estimator"], dict(document["settings"]), Fitted(result, layout, last_state)
    )


def _layout(data: dict[str, Any]) -> Layout:
    clock = Clock(**{key: data["clock"][key] for key in _CLOCK_KEYS})
    _require(clock.kind == "number" or clock.unit in SECONDS | MONTHS, "its time unit is unknown")
    return Layout(
        names=_texts(data, "columns"),
        input_names=_texts(data, "inputs"),
        clock=clock,
        step=float(_array(data, "step", ())),
        **{key: bool(data[key]) for key in _LAYOUT_FLAGS},
    )


def _model(entry: dict[str, Any], k: int, layout: Layout) -> Model:
    sizes = {"k": k, "t": len(entry["powers"]), "d": len(layout.names)}
    arrays = {
        key: _array(entry, key, tuple(sizes[axis] for axis in axes))
        for key, axes in _MODEL_ARRAYS.items()
    }
    powers = _array(entry, "powers", (sizes["t"], k + len(layout.input_names)))
    _require(bool(((powers >= 0) & (powers % 1 == 0)).all()), "'powers' are not whole numbers")
    _require(entry["kind"] in ("map", "flow"), "'kind' is neither map nor flow")
    step = float(_array(entry, "step", ()))
    _require(step > 0, "'step' is not positive")
    present, rate_cov = int(np.count_nonzero(arrays["rates"])), None
    if entry["rate_cov"] is not None:
        rate_cov = _array(entry, "rate_cov", (present, present), finite=False)
    return Model(entry["kind"], powers.astype(np.int64), step=step, rate_cov=rate_cov, **arrays)


def _candidate(entry: dict[str, Any], shape: tuple[int, ...]) -> Candidate:
    rates = None
    if entry["rates"] is not None:
        rates = np.zeros(shape)
        for state, term, value in entry["rates"]:
            rates[state, term] = float(value)
    settings = dict(entry["settings"])
    return Candidate(float(entry["mdl"]), int(entry["n_terms"]), settings, rates, entry["failure"])


def _nonzero(rates: Floats) -> list[tuple[int, int, float]]:
    return [(state, term, rates[state, term]) for state, term in np.argwhere(rates).tolist()]


def _array(entry: dict[str, Any], key: str, shape: tuple[int, ...], finite: bool = True) -> Floats:
    try:
        array = np.array(entry[key], dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{key!r} is not an array of numbers") from None
    if array.size == 0 and 0 in shape:
        return np.empty(shape)
    _require(array.shape == shape, f"{key!r} has shape {array.shape} instead of {shape}")
    _require(not finite or bool(np.isfinite(array).all()), f"{key!r} is not finite")
    return array


def _texts(entry: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = entry[key]
    is_text = isinstance(texts, list) and all(isinstance(text, str) for text in texts)
    _require(is_text, f"{key!r} is not a list of text")
    return tuple(texts)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, so they are stored as "nan", "inf" and "-inf"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(member) for key, member in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(member) for member in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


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
