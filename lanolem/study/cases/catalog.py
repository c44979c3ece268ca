"""The methods and systems of the case studies. The Snakefile reads this, so it imports little."""

import json
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from lanolem.study.methods.catalog import METHODS, Method

# `methods.gap_linear` and so on fit them.
GAP_METHODS = {
    "linear": Method("Linear system", "linear", "#009E73"),
    "lanolem": METHODS["lanolem"],
    "lanolem_ode": METHODS["lanolem_ode"],
}
HIDDEN_METHODS = {
    "linear": GAP_METHODS["linear"],
    "delays": Method("SINDy on delays", "delays", "#CC79A7"),
    "lanolem_ode": METHODS["lanolem_ode"],
}
VARIABLES = ("x", "y", "z")


def three_dimensional(systems: Iterable[str]) -> list[str]:
    """Those of these dysts systems that have three variables."""
    return [name for name in systems if _dimensions()[name] == len(VARIABLES)]


@cache
def _dimensions() -> dict[str, int]:
    """From dysts' data file, since importing dysts takes seconds."""
    package = find_spec("dysts")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("dysts is not installed. Install lanolem[study].")
    text = Path(package.origin).with_name("data").joinpath("chaotic_attractors.json").read_text()
    return {name: len(entry["initial_conditions"]) for name, entry in json.loads(text).items()}
