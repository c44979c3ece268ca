"""The chaotic systems of the study, read from dysts, with their true coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dysts.flows
import numpy as np
import sympy

from lanolem.common.arrays import Floats, Ints


@dataclass(frozen=True)
class System:
    """An autonomous polynomial flow s' = rates @ phi(s)."""

    name: str
    start: Floats  # (d,), a point on the attractor
    period: float  # of the dominant Fourier component
    velocity: Callable[[Sequence[Any]], Sequence[Any]]  # takes numbers or symbols
    powers: Ints  # (terms, d), the monomials that some equation has
    rates: Floats  # (d, terms)


def load_system(name: str) -> System:
    """Return the dysts flow of this name. Raises ValueError if it is no polynomial system."""
    flow = getattr(dysts.flows, name)()
    parameters = [np.asarray(value).tolist() for value in flow.param_list]
    # The plain Python function takes symbols, and spares a compilation that outlasts the solve.
    right_hand_side = getattr(flow._rhs, "py_func", flow._rhs)

    def velocity(state: Sequence[Any]) -> Sequence[Any]:
        return right_hand_side(*state, 0.0, *parameters)

    start = np.asarray(flow.ic, dtype=float)
    symbols = sympy.symbols(f"s:{start.size}")
    try:
        equations = [sympy.Poly(side, *symbols).as_dict() for side in velocity(symbols)]
    except (TypeError, sympy.PolynomialError) as error:
        raise ValueError(f"The equations of {name} are not polynomials.") from error
    powers = sorted({term for equation in equations for term in equation})
    rates = [[float(equation.get(term, 0)) for term in powers] for equation in equations]
    return System(name, start, float(flow.period), velocity, np.array(powers), np.array(rates))
