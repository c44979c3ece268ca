"""Monomials as a table of exponents."""

from itertools import combinations_with_replacement

import numpy as np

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
