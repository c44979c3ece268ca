"""Run a fitter on a data set, and store what came of it as JSON."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lanolem.common.atomic import atomic_path
from lanolem.errors import InputError
from lanolem.study.data.dataset import StudyData
from lanolem.study.methods import fitters
from lanolem.study.methods.catalog import METHODS, ORACLE
from lanolem.study.methods.fitters import MethodFit, Settings
from lanolem.study.methods.isolation import call_isolated

FORMAT = 1


def fit_methods(
    fitter: str, data: StudyData, settings: Settings, threads: int
) -> dict[str, MethodFit]:
    """Show the fitter the training rows alone, and the oracle the true terms too."""
    if fitter == ORACLE:
        settings = {**settings, "known": fitters.true_structure(data)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An estimator's own warnings are stored with its fit.
        return getattr(fitters, fitter)(data.training(), settings, threads)


def run_fitter(
    fitter: str, data: StudyData, settings: Settings, timeout: float, threads: int = 1
) -> dict[str, MethodFit]:
    """A fit for each of the fitter's methods. One that failed has a status and a reason."""
    outcome = call_isolated(lambda: fit_methods(fitter, data, settings, threads), timeout)
    common = {"reason": outcome.reason, "fit_seconds": outcome.cpu_seconds, "settings": settings}
    fits = outcome.value or {name: {} for name, m in METHODS.items() if m.fitter == fitter}
    return {
        name: {**common, "status": "failed" if "reason" in fit else outcome.status, **fit}
        for name, fit in fits.items()
    }


def write_fits(fits: dict[str, MethodFit], path: str | Path, commit: str) -> None:
    """Store fits with the commit that made them."""
    stamped = {name: {**fit, "commit": commit} for name, fit in fits.items()}
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps({"format": FORMAT, "fits": stamped}, default=_plain))


def read_fits(path: str | Path) -> dict[str, MethodFit]:
    """Open what `write_fits` stored."""
    stored = json.loads(Path(path).read_text(), object_hook=_array)
    if stored.get("format") != FORMAT:
        raise InputError(f"{path} is not a fit of format {FORMAT}. Delete it and run again.")
    return stored["fits"]


def _plain(value: Any) -> Any:
    return {"array": value.tolist()} if isinstance(value, np.ndarray) else value.item()


def _array(mapping: dict[str, Any]) -> Any:
    return np.array(mapping["array"]) if mapping.keys() == {"array"} else mapping


def practice_data(n_states: int, n_train: int = 80) -> StudyData:
    """A noisy ring of coupled rotations, whose fit loads the kernels that real ones need."""
    from scipy.linalg import expm

    n_rows, step = n_train + 20, 0.1
    ring = np.roll(np.eye(n_states), 1, axis=1)
    rates = ring - ring.T
    times = step * np.arange(n_rows, dtype=np.float64)
    clean = np.array([expm(rates * time)[:, 0] for time in times])
    values = clean + 0.05 * np.random.default_rng(0).standard_normal(clean.shape)
    truth: dict[str, Any] = {
        "clean": clean,
        "true_powers": np.eye(n_states, dtype=int),
        "true_rates": rates,
    }
    return StudyData(values, times, np.array([0, n_rows]), n_train, **truth)
