"""The estimator's settings, checked."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from lanolem.em.iteration import Rules
from lanolem.em.sparse_step import SOLVERS
from lanolem.errors import InputError
from lanolem.model.settings import check_count, check_degrees, check_jobs

PENALTIES = ("elastic-net", "l1", "none")


@dataclass(frozen=True)
class Options:
    """The grid, with each axis in increasing order, and how to search it."""

    degrees: tuple[int, ...]
    l1: tuple[float, ...]
    l2: tuple[float, ...]
    constant: tuple[bool, ...]
    rules: Rules
    prune: bool
    n_jobs: int


def check_options(settings: Mapping[str, Any]) -> Options:
    """Read `LaNoLem.get_params()`."""
    penalty = _one_of(settings, "penalty", PENALTIES)
    constant = _one_of(settings, "constant", ("auto", True, False))
    l1, l2 = _strengths(settings, "l1"), _strengths(settings, "l2")
    if not _is_strength(settings["tol"]):
        raise InputError(f"tol must be a number of at least 0, not {settings['tol']!r}.")
    return Options(
        degrees=check_degrees(settings["degree"]),
        l1=(0.0,) if penalty == "none" else l1,
        l2=l2 if penalty == "elastic-net" else (0.0,),
        constant=(False, True) if constant == "auto" else (bool(constant),),
        rules=Rules(
            sparse_step=SOLVERS[_one_of(settings, "solver", SOLVERS)],
            max_iter=check_count("max_iter", settings["max_iter"]),
            tol=float(settings["tol"]),
        ),
        prune=bool(_one_of(settings, "prune", (True, False))),
        n_jobs=check_jobs(settings["n_jobs"]),
    )


def _one_of(settings: Mapping[str, Any], name: str, choices: Collection[Any]) -> Any:
    value = settings[name]
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def _strengths(settings: Mapping[str, Any], name: str) -> tuple[float, ...]:
    value = settings[name]
    values = list(value) if isinstance(value, Collection) else [value]
    if not values or not all(map(_is_strength, values)):
        raise InputError(f"{name} must be a number of at least 0, or several, not {value!r}.")
    return tuple(sorted({float(each) for each in values}))


def _is_strength(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < inf
