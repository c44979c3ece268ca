"""The methods and systems of the case studies. The Snakefile reads this, so it imports little."""

from collections.abc import Iterable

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
# Listed here, because the machine that plans a study need not have dysts. A test checks it.
_FOUR_DIMENSIONAL = ("HenonHeiles", "LorenzStenflo", "NuclearQuadrupole", "Qi")


def three_dimensional(systems: Iterable[str]) -> list[str]:
    """Those of the schema's systems that have three variables."""
    return [s for s in systems if s not in _FOUR_DIMENSIONAL and not s.startswith("Hyper")]
