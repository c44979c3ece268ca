"""How often terms="auto" finds a law that holds well outside its data, and at what cost."""

import resource
import time
import warnings
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.ratio import stlsq_grid
from benchmarks.shaped_systems import SYSTEMS, Shaped
from benchmarks.timing import Rows, fit, seconds, warm_up
from lanolem.formulas.families import FAMILIES

_NOISE, _SEED, _WITHIN = 0.02, 0, 0.1
SETTINGS: dict[str, Any] = {
    "auto": "auto",
    "without the named laws": ["polynomial", *FAMILIES],
    "polynomial": "polynomial",
}


class Outcome(NamedTuple):
    """One fit beside its truth."""

    system: str
    warned: bool
    holds: bool
    seconds: float


@cache
def outcomes(setting: str) -> list[Outcome]:
    """A fit to each system."""
    found = []
    for name, system in SYSTEMS.items():
        start, runs = time.process_time(), system.sample(_NOISE, _SEED)
        estimator = fit("LaNoLemODE", runs, system.times[1], terms=SETTINGS[setting])
        spent = time.process_time() - start
        found.append(Outcome(name, bool(estimator.warnings_), holds_far(system, estimator), spent))
    return found


def holds_far(system: Shaped, estimator: Any) -> bool:
    """Whether a model has at most one term too many, and good runs from far starts."""
    count = np.count_nonzero(estimator.coefficients())
    return bool(count <= system.n_terms + 1 and _far_error(system, estimator) < _WITHIN)


def measure() -> Rows:
    """A row for each setting of `terms`."""
    warm_up("LaNoLemODE")
    found = {setting: outcomes(setting) for setting in SETTINGS}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # before pysindy loads
    grids = [
        seconds(partial(stlsq_grid, own.sample(_NOISE, _SEED), own.times[1]))
        for own in SYSTEMS.values()
    ]
    return [row(setting, own, grids) | {"peak MB": peak} for setting, own in found.items()]


def row(setting: str, found: Sequence[Outcome], grids: Sequence[float]) -> dict[str, object]:
    """How the fits fared."""
    spent = np.array([own.seconds for own in found])
    return {
        "terms": setting,
        "hold": f"{sum(own.holds for own in found)} of {len(found)}",
        "median seconds": float(np.median(spent)),
        "in STLSQ grids": float(np.median(spent / grids)),
    }


def _far_error(system: Shaped, estimator: Any) -> float:
    """The largest error of a column's run, as a share of its root mean square."""
    errors = []
    for start in system.far:
        with warnings.catch_warnings(action="ignore"):
            true, run = system.run(start), estimator.simulate(start, system.times)
        errors += list(np.linalg.norm(run - true, axis=0) / np.linalg.norm(true, axis=0))
    return float(np.max(errors))
