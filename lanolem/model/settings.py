"""Constructor settings: scikit-learn's protocol for them, and the checks that they share."""

import inspect
import os
from numbers import Integral
from typing import Any, Self

from lanolem.common.wording import nearest
from lanolem.errors import InputError
from lanolem.model.arguments import check_keywords, checks_settings


class Configurable:
    """`get_params`, `set_params` and a repr, without the second that scikit-learn takes to load."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__init__" in vars(cls):
            cls.__init__ = checks_settings(cls.__init__)  # type: ignore[method-assign]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings.

        Parameters
        ----------
        deep : bool
            Ignored, since no setting is an estimator.

        Returns
        -------
        dict
            Each of the constructor's arguments by name.

        Examples
        --------
        >>> LaNoLemODE(degree=2).get_params()["degree"]
        2
        """
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change settings for the next `fit`.

        Parameters
        ----------
        **params
            Any of the constructor's arguments.

        Returns
        -------
        self

        Examples
        --------
        >>> LaNoLemODE().set_params(degree=2)
        LaNoLemODE(degree=2)
        """
        check_keywords(params, list(self._defaults()), type(self).__name__, "setting")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = self._defaults()
        changed = (
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: p.default for name, p in inspect.signature(cls).parameters.items()}


def check_count(name: str, value: Any, also: str = "", least: int = 1) -> int:
    """A whole number of at least `least`. `also` names the setting's other forms in the error."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}{also}, not {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {nearest(str(value), choices)}")
    return value


def check_degrees(degree: Any) -> tuple[int, ...]:
    """One polynomial order or several, as a sorted tuple."""
    several = hasattr(degree, "__len__") and not isinstance(degree, str) and len(degree) > 0
    orders = degree if several else [degree]
    return tuple(sorted({check_count("degree", order, ", or several") for order in orders}))


def check_jobs(n_jobs: Any) -> int:
    """The number of threads. None is one, and -1 is every core that the process may use."""
    if n_jobs is None:
        return 1
    if n_jobs != -1:
        return check_count("n_jobs", n_jobs, ", or -1 for all cores")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
