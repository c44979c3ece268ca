"""Monomials, and sparse systems of polynomials in the form that kernels evaluate."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanolem.common.arrays import Floats, Ints


def monomial_powers(n_variables: int, degree: int) -> Ints:
    """Exponents (terms, n_variables) up to `degree`, in the order of `PolynomialFeatures`."""
    powers = [
        [factors.count(variable) for variable in range(n_variables)]
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(n_variables), order)
    ]
    return np.array(powers, dtype=np.int64)


def evaluate(powers: Ints, points: Floats) -> Floats:
    """Each monomial at each point: (terms, v) and (n, v) give (n, terms)."""
    values = np.ones((len(powers), len(points)))
    for term, variable in zip(*np.nonzero(powers), strict=True):
        for _ in range(powers[term, variable]):
            values[term] *= points[:, variable]
    return values.T


class SparseSystem(NamedTuple):
    """k polynomials and their k × k Jacobian, with the zero terms left out.

    Monomial 0 is 1, and monomial j is monomial `recipe[j, 0]` times variable `recipe[j, 1]`.
    Output i sums `weights[e] * monomial[sources[e]]` over e in `starts[i]:starts[i + 1]`.
    The k values come first, so the weights begin with `rates[rates != 0]`. The Jacobian follows,
    row by row. Indices are unsigned, which spares kernels a test for negative ones.
    """

    recipe: NDArray[np.uint32]
    starts: NDArray[np.uint32]
    sources: NDArray[np.uint32]
    weights: Floats


def sparse_system(powers: Ints, rates: Floats) -> SparseSystem:
    """Pack `rates @ phi` and its derivatives by the first `len(rates)` variables."""
    places = {(0,) * powers.shape[1]: 0}
    recipe = [(0, 0)]

    def place(power: tuple[int, ...]) -> int:
        if power not in places:
            variable = next(index for index, exponent in enumerate(power) if exponent)
            recipe.append((place(_lowered(power, variable)), variable))
            places[power] = len(recipe) - 1
        return places[power]

    exponents = [tuple(power) for power in powers.tolist()]
    equations = [
        [(power, rate) for power, rate in zip(exponents, row, strict=True) if rate != 0]
        for row in rates.tolist()
    ]
    slopes = [
        [(_lowered(power, state), rate * power[state]) for power, rate in terms if power[state]]
        for terms in equations
        for state in range(len(rates))
    ]
    outputs = equations + slopes
    sources = [place(power) for terms in outputs for power, _ in terms]
    return SparseSystem(
        recipe=np.array(recipe, dtype=np.uint32),
        starts=np.cumsum([0, *map(len, outputs)]).astype(np.uint32),
        sources=np.array(sources, dtype=np.uint32),
        weights=np.array([weight for terms in outputs for _, weight in terms], dtype=np.float64),
    )


def _lowered(power: tuple[int, ...], variable: int) -> tuple[int, ...]:
    return (*power[:variable], power[variable] - 1, *power[variable + 1 :])
