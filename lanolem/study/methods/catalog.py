"""The methods of the study, and the comparisons that it draws among them."""

from collections.abc import Iterable
from typing import NamedTuple


class Method(NamedTuple):
    """A row of the tables."""

    label: str
    fitter: str  # the function in `fitters` whose one job yields this method's fit
    colour: str  # Okabe and Ito's where they suffice, for colour-blind readers


METHODS = {
    "stlsq": Method("STLSQ", "stlsq", "#E69F00"),
    "ssr": Method("SSR", "ssr", "#8C510A"),
    "miosr": Method("MIOSR", "miosr", "#009E73"),
    "stlsq_smoothed": Method("Smoothed STLSQ", "stlsq_smoothed", "#B5A300"),
    "ensemble": Method("Ensemble SINDy", "stlsq_smoothed", "#6A3D9A"),
    "weak": Method("Weak SINDy", "weak", "#CC79A7"),
    "lanolem_n": Method("LaNoLem-N", "lanolem", "#999999"),
    "lanolem_l": Method("LaNoLem-L", "lanolem", "#56B4E9"),
    "lanolem": Method("LaNoLem", "lanolem", "#0072B2"),
    "lanolem_ode": Method("LaNoLemODE", "lanolem_ode", "#D55E00"),
    "oracle": Method("Oracle", "oracle", "#000000"),
}

# It is told the true terms, so it shows the limit and is never ranked.
ORACLE = "oracle"

COMPARISONS = {
    "baselines": ("stlsq", "ssr", "miosr", "lanolem"),
    "ablation": ("lanolem_n", "lanolem_l", "lanolem"),
    "all": tuple(name for name in METHODS if name != ORACLE),
}

ERRORS = {
    "coefficient_error": "Coefficient error",
    "coefficient_error_as_published": "Coefficient error as published",
    "mse": "Prediction error",
    "mse_clean": "Prediction error, noise-free",
    "mse_filtered": "Prediction error, same filter",
}

# The value of the `sampling` column for a user's own file, whose name is then the `system`.
FILE = "file"

# The keys of the config that shape a run, beside those that the table of runs has as columns.
SIZE_KEYS = ("train_points", "test_points")
SHAPING_KEYS = (*SIZE_KEYS, "timeout", "settings", "datasets")


def comparisons_among(present: Iterable[str]) -> dict[str, list[str]]:
    """Each comparison that has at least two of these methods, cut down to them."""
    have = set(present)
    cut = {name: [m for m in methods if m in have] for name, methods in COMPARISONS.items()}
    return {name: methods for name, methods in cut.items() if len(methods) > 1}
