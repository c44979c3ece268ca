"""Calls that are written for other libraries: scikit-learn's target, and pysindy's keywords."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

from lanolem.common.wording import nearest
from lanolem.errors import ArgumentError

_Method = TypeVar("_Method", bound=Callable[..., Any])

_NO_THRESHOLD = (
    "The terms are chosen by description length, so there is no optimizer or threshold. For fewer "
    "terms, set max_terms; path() lists the best model of each size."
)
_NO_DERIVATIVES = "No derivative is estimated, so pass the measurements as they are."
_LIBRARY = 'Set degree for a polynomial, or terms="auto" for other terms too.'
_PYSINDY = {
    **dict.fromkeys(("optimizer", "threshold", "alpha", "unbias"), _NO_THRESHOLD),
    **dict.fromkeys(("differentiation_method", "x_dot"), _NO_DERIVATIVES),
    **dict.fromkeys(("feature_library", "include_bias", "include_interaction"), _LIBRARY),
    **dict.fromkeys(("ensemble", "library_ensemble", "n_models"), "summary() has the intervals."),
    **dict.fromkeys(("constraint_lhs", "constraint_rhs"), "State what you know in known."),
    "feature_names": "Pass a DataFrame, whose columns name the states.",
    "t_default": "Pass the step to fit, as t.",
    "discrete_time": "For a system that moves in steps, use LaNoLemMap.",
    "multiple_trajectories": "Pass the runs to fit as a list, with no flag.",
    "normalize_columns": "LaNoLemODE does not depend on the columns' scales.",
}


def check_keywords(given: Iterable[str], known: Sequence[str], owner: str, noun: str) -> None:
    """Refuse a keyword that is not known, and say what to use in its place."""
    for name in given:
        if name in _PYSINDY and name not in known:
            raise ArgumentError(
                f"{owner} has no {noun} {name!r}, which is pysindy's. {_PYSINDY[name]}"
            )
        if name not in known:
            raise ArgumentError(f"{owner} has no {noun} {name!r}. {nearest(name, known)}")


def checks_settings(init: _Method) -> _Method:
    """Let a constructor's errors name the public class, and not the base that defines it."""
    _, *parameters = inspect.signature(init).parameters.values()
    if any(parameter.kind != parameter.KEYWORD_ONLY for parameter in parameters):
        return init  # a user's subclass, with its own rules
    known = [parameter.name for parameter in parameters]

    @wraps(init)
    def checked(self: object, *args: Any, **settings: Any) -> None:
        owner = type(self).__name__
        if args:
            raise ArgumentError(
                f"{owner} takes its settings by name, as in {owner}(degree=2). "
                "The data goes to fit."
            )
        check_keywords(settings, known, owner, "setting")
        init(self, **settings)

    return cast(_Method, checked)


def ignores_empty_target(method: _Method) -> _Method:
    """Accept the `y=None` that scikit-learn passes after X, where these methods have `t`."""
    _, *known = inspect.signature(method).parameters

    @wraps(method)
    def called(self: object, *args: Any, **keywords: Any) -> Any:
        if len(args) == 2 and args[1] is None:
            args = args[:1]
        if keywords.get("y") is None:
            keywords.pop("y", None)
        check_keywords(keywords, known, f"{type(self).__name__}.{method.__name__}", "argument")
        return method(self, *args, **keywords)

    return cast(_Method, called)
