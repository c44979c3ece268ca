"""Find the equations behind a noisy, gappy time series."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lanolem.errors import FitError, FitWarning, InputError, NotFittedError

if TYPE_CHECKING:
    from lanolem.em import LaNoLem
    from lanolem.io.model_file import load
    from lanolem.io.reading import read_table
    from lanolem.model.state_space import Estimate
    from lanolem.ode import LaNoLemMap, LaNoLemODE

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "FitError",
    "FitWarning",
    "InputError",
    "LaNoLem",
    "LaNoLemMap",
    "LaNoLemODE",
    "NotFittedError",
    "load",
    "read_table",
]

# These load on first use, so that `import lanolem` waits for neither numba nor pandas.
_HOMES = {
    "Estimate": "lanolem.model.estimate",
    "LaNoLem": "lanolem.em",
    "LaNoLemMap": "lanolem.ode",
    "LaNoLemODE": "lanolem.ode",
    "load": "lanolem.io.model_file",
    "read_table": "lanolem.io.reading",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("lanolem.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'lanolem' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def _released_class(name: str) -> Any:
    if name not in (
        "Candidate",
        "Clock",
        "Estimate",
        "Fit",
        "LastState",
        "Layout",
        "Model",
        "Result",
    ):
        raise AttributeError(name)
    return getattr(import_module("lanolem.model.pickles"), name)


# The first release's pickles name classes in modules that have since moved.
for _name in ("clock", "estimator", "result", "series"):
    _module = sys.modules[f"{__name__}.{_name}"] = ModuleType(f"{__name__}.{_name}")
    vars(_module)["__getattr__"] = _released_class


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
