"""One method on one data set: what it may see, how it is run, and how it is scored."""

import json
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.errors import InputError
from lanolem.study.cases.catalog import VARIABLES
from lanolem.study.cases.validation import normalised_error
from lanolem.study.data.dataset import StudyData, data_hash
from lanolem.study.methods.fitters import MethodFit
from lanolem.study.methods.isolation import call_isolated

HORIZON = 50  # rows: half a period, at the study's 100 points to a period


class Task(NamedTuple):
    """A task for the methods, and its answer."""

    arguments: tuple[Any, ...]
    """All that a method gets."""
    rows: slice
    """The part of a method's estimate that is scored."""
    truth: Floats
    variance: Floats
    """Of each noise-free column over the training rows: the unit of the error."""


def gap_task(data: StudyData, start: int, length: int) -> Task:
    """Fill an interval of the training rows in which nothing was measured."""
    assert data.clean is not None
    if start + length >= data.n_train:
        raise InputError(
            f"cases.gap: the gap ends at row {start + length}, and train_points is {data.n_train}. "
            "Leave some rows after it."
        )
    gap, values = slice(start, start + length), data.training().values.copy()
    values[gap] = np.nan
    return Task((values, _step(data)), gap, data.clean[gap], data.clean[: data.n_train].var(0))


def hidden_task(data: StudyData, hidden: str) -> Task:
    """Forecast two variables from the end of the training rows, without ever seeing the third."""
    assert data.clean is not None
    if len(data.clean) < data.n_train + HORIZON:
        raise InputError(f"The hidden-variable study needs test_points of at least {HORIZON}.")
    seen = [name != hidden for name in VARIABLES]
    past, future = np.split(data.clean[:, seen], [data.n_train])
    arguments = (data.training().values[:, seen], _step(data), HORIZON)
    return Task(arguments, slice(None), future[:HORIZON], past.var(axis=0))


def run_task(method: Callable[..., MethodFit], task: Task, timeout: float) -> MethodFit:
    """The method's fit with its status. One that fails or times out has a reason instead."""

    def attempt() -> MethodFit:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An estimator's own warnings are stored with its fit.
            return method(*task.arguments)

    outcome = call_isolated(attempt, timeout)
    ending = {"status": outcome.status, "reason": outcome.reason}
    return {**(outcome.value or {}), **ending, "fit_seconds": outcome.cpu_seconds}


def scored_row(fit: MethodFit, task: Task, data: StudyData) -> dict[str, Any]:
    """A row of a case study's runs. A failure has an infinite error, so that it ranks last."""
    row = {key: fit[key] for key in ("status", "reason", "fit_seconds", "commit")}
    error = np.inf
    if fit["status"] == "ok":
        error = normalised_error(fit["estimate"][task.rows], task.truth, task.variance)
        if error == np.inf:
            row |= {"status": "failed", "reason": "Its free run blows up."}
    return {
        "error": error,
        "n_terms": np.count_nonzero(fit["rates"]) if "rates" in fit else np.nan,
        **row,
        "settings": json.dumps(fit.get("chosen", {})),
        "equations": "\n".join(fit.get("equations", [])),
        "warnings": "\n".join(fit.get("warnings", [])),
        "data_hash": data_hash(data),
    }


def _step(data: StudyData) -> float:
    return float(data.times[1] - data.times[0])
