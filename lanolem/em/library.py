"""The monomials φ of the states and inputs: values, derivatives and Gaussian means, on lanes."""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanolem.common.arrays import Floats
from lanolem.compiling.decorators import scalar_routine
from lanolem.formulas.polynomial import monomial_powers


class Library(NamedTuple):
    """How each monomial follows from earlier ones. Monomial 0 is 1, and the variables come next."""

    powers: Floats
    """(terms, variables)"""
    lowered: NDArray[np.uint32]
    """(terms, variables) the monomial left on dividing by a variable; 0 if that does not divide."""
    factor: NDArray[np.uint32]
    """(terms,) a variable that divides the monomial."""
    n_below: int
    """The number of monomials below the highest degree, which span every derivative."""


@lru_cache(maxsize=32)
def make_library(n_variables: int, degree: int) -> Library:
    powers = monomial_powers(n_variables, degree)
    places = {tuple(power): place for place, power in enumerate(powers.tolist())}
    steps = np.eye(n_variables, dtype=np.int64)
    lowered = [
        [places.get(tuple(less), 0) for less in (power - steps).tolist()] for power in powers
    ]
    return Library(
        powers=powers.astype(np.float64),
        lowered=np.array(lowered, dtype=np.uint32),
        factor=np.argmax(powers > 0, axis=1).astype(np.uint32),
        n_below=comb(n_variables + degree - 1, degree - 1),
    )


@scalar_routine
def evaluate(library: Library, state: Floats, inputs: Floats, count: int, values: Floats) -> None:
    """The variables, and the first `count` monomials."""
    k, n_variables = len(state), library.powers.shape[1]
    values[0] = 1.0
    for i in range(k):
        values[1 + i] = state[i]
    for i in range(n_variables - k):
        values[1 + k + i] = inputs[i]
    for term in range(1 + n_variables, count):
        factor = library.factor[term]
        values[term] = values[1 + factor] * values[library.lowered[term, factor]]


@scalar_routine
def gaussian_means(library: Library, values: Floats, cov: Floats, means: Floats) -> None:
    """E[φ] for states with covariance `cov`, whose mean gave `values`. Inputs are exact.

    By Stein's lemma, E[s_i g] = E[s_i] E[g] + Σ_j cov_ij E[∂g/∂s_j].
    """
    k, n_variables = len(cov), library.powers.shape[1]
    for term in range(1 + n_variables):
        means[term] = values[term]
    for term in range(1 + n_variables, len(library.factor)):
        factor = library.factor[term]
        rest = library.lowered[term, factor]
        total = values[1 + factor] * means[rest]
        if factor < k:
            for j in range(k):
                total += library.powers[rest, j] * cov[factor, j] * means[library.lowered[rest, j]]
        means[term] = total


@scalar_routine
def differentiate(library: Library, change: Floats, slopes: Floats) -> None:
    """slopes[i, j] · φ = ∂/∂s_j of (s + change φ)_i"""
    for i in range(len(change)):
        for j in range(len(change)):
            slopes[i, j, 0] = 1.0 if i == j else 0.0
            for term in range(1, library.n_below):
                slopes[i, j, term] = 0.0
            for term in range(len(library.factor)):
                slopes[i, j, library.lowered[term, j]] += library.powers[term, j] * change[i, term]


@scalar_routine
def jacobian(slopes: Floats, values: Floats, result: Floats) -> None:
    """The transition's Jacobian J at the point that gave `values`."""
    for i in range(len(result)):
        for j in range(len(result)):
            total = 0.0
            for term in range(slopes.shape[2]):
                total += slopes[i, j, term] * values[term]
            result[i, j] = total


@scalar_routine
def advance(change: Floats, values: Floats, state: Floats) -> None:
    """state = s + change φ(s), for the s that gave `values`."""
    for i in range(len(state)):
        total = 0.0
        for term in range(change.shape[1]):
            total += change[i, term] * values[term]
        state[i] = values[1 + i] + total
