"""The differential equation as a relation between neighbouring states, and its derivatives.

Hermite-Simpson collocation, of order four, leaves this defect over a step h:

    r = s₁ − s₀ − h/6 (f₀ + 4 fₘ + f₁),   with fₘ taken at sₘ = (s₀ + s₁)/2 + h/8 (f₀ − f₁).

No step depends on another, so time is the last axis of every array and each loop vectorises.
A step of zero marks the end of a run.
"""

from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.compiling.decorators import kernel


class Terms(NamedTuple):
    """Monomials, each in one equation."""

    equation: Ints  # (p,)
    factors: Ints  # (p, degree) the variable of each factor, padded with -1


class Linearised(NamedTuple):
    """B δs₁ = A δs₀ + (∂∫f/∂W) δW − r + w near a trajectory, for process noise w."""

    points: Floats  # (k + m, n) the states and inputs at the nodes
    middles: Floats  # (k + m, n) the same, halfway to the next node
    defect: Floats  # (k, n) r
    transition: Floats  # (k, k, n) B⁻¹ A
    inverse: Floats  # (k, k, n) B⁻¹
    coupling: Floats  # (k, k, n) B⁻¹ Jₘ
    jacobian: Floats  # (k, k, n) J, of the field at the nodes
    middle_jacobian: Floats  # (k, k, n) Jₘ


@kernel
def _product(points: Floats, factors: Ints, skipped: int, out: Floats) -> None:
    """A monomial at every point, less its factor at position `skipped`."""
    for t in range(out.size):
        out[t] = 1.0
    for position in range(factors.size):
        if factors[position] >= 0 and position != skipped:
            row = points[factors[position]]
            for t in range(out.size):
                out[t] *= row[t]


@kernel
def _field(points: Floats, terms: Terms, rates: Floats, k: int) -> tuple[Floats, Floats]:
    """The vector field (k, n) and its Jacobian (k, k, n)."""
    n = points.shape[1]
    field, jacobian, work = np.zeros((k, n)), np.zeros((k, k, n)), np.empty(n)
    for j in range(rates.size):
        factors, rate = terms.factors[j], rates[j]
        for position in range(-1, factors.size):
            if position < 0:
                target = field[terms.equation[j]]
            elif 0 <= factors[position] < k:
                target = jacobian[terms.equation[j], factors[position]]
            else:
                continue
            _product(points, factors, position, work)
            for t in range(n):
                target[t] += rate * work[t]
    return field, jacobian


@kernel
def _multiply(left: Floats, right: Floats) -> Floats:
    """The matrix product at every step."""
    k, _, n = left.shape
    out = np.zeros((k, k, n))
    for i in range(k):
        for j in range(k):
            for inner in range(k):
                for t in range(n):
                    out[i, j, t] += left[i, inner, t] * right[inner, j, t]
    return out


@kernel
def _invert(matrix: Floats) -> None:
    """Gauss-Jordan in place at every step. The matrices are near I, so nothing is pivoted."""
    k, _, n = matrix.shape
    factor = np.empty(n)
    for pivot in range(k):
        for t in range(n):
            factor[t] = 1.0 / matrix[pivot, pivot, t]
            matrix[pivot, pivot, t] = 1.0
        for j in range(k):
            for t in range(n):
                matrix[pivot, j, t] *= factor[t]
        for i in range(k):
            if i != pivot:
                for t in range(n):
                    factor[t] = matrix[i, pivot, t]
                    matrix[i, pivot, t] = 0.0
                for j in range(k):
                    for t in range(n):
                        matrix[i, j, t] -= factor[t] * matrix[pivot, j, t]


@kernel
def linearise(
    states: Floats, inputs: Floats, steps: Floats, terms: Terms, rates: Floats
) -> Linearised:
    """The defects of `states` (k, n) under `rates` (p,), and how they change with the states."""
    k, n = states.shape
    points = np.empty((k + inputs.shape[0], n))
    middles = np.empty_like(points)
    for i in range(points.shape[0]):
        source = states[i] if i < k else inputs[i - k]
        for t in range(n):
            points[i, t] = source[t]
        for t in range(n - 1):
            middles[i, t] = 0.5 * (source[t] + source[t + 1])
        middles[i, n - 1] = source[n - 1]
    field, jacobian = _field(points, terms, rates, k)
    for i in range(k):
        for t in range(n - 1):
            middles[i, t] += steps[t] / 8 * (field[i, t] - field[i, t + 1])
    middle_field, middle_jacobian = _field(middles, terms, rates, k)

    defect = np.zeros((k, n))
    for i in range(k):
        for t in range(n - 1):
            area = steps[t] / 6 * (field[i, t] + 4 * middle_field[i, t] + field[i, t + 1])
            defect[i, t] = states[i, t + 1] - states[i, t] - area if steps[t] > 0 else 0.0

    following = np.zeros((k, k, n))
    for i in range(k):
        for j in range(k):
            for t in range(n - 1):
                following[i, j, t] = jacobian[i, j, t + 1]
    # A = I + h/6 (J₀ + 2 Jₘ) + h²/12 Jₘ J₀ and B = I − h/6 (J₁ + 2 Jₘ) + h²/12 Jₘ J₁
    before, after = _multiply(middle_jacobian, jacobian), _multiply(middle_jacobian, following)
    for i in range(k):
        for j in range(k):
            unit = 1.0 if i == j else 0.0
            for t in range(n):
                h, twice = steps[t], 2 * middle_jacobian[i, j, t]
                before[i, j, t] = unit + h / 6 * (
                    h / 2 * before[i, j, t] + jacobian[i, j, t] + twice
                )
            for t in range(n):
                h, twice = steps[t], 2 * middle_jacobian[i, j, t]
                after[i, j, t] = unit + h / 6 * (
                    h / 2 * after[i, j, t] - following[i, j, t] - twice
                )
    _invert(after)
    transition, coupling = _multiply(after, before), _multiply(after, middle_jacobian)
    return Linearised(
        points, middles, defect, transition, after, coupling, jacobian, middle_jacobian
    )


@kernel
def integrals(linear: Linearised, steps: Floats, terms: Terms) -> Floats:
    """(n, p, 2): a and b in ∂∫f/∂Wⱼ = a eᵢ + b Jₘ eᵢ, for term j of equation i."""
    n, p = steps.size, terms.equation.size
    out, ends, middle = np.zeros((n, p, 2)), np.empty(n), np.empty(n)
    for j in range(p):
        _product(linear.points, terms.factors[j], -1, ends)
        _product(linear.middles, terms.factors[j], -1, middle)
        for t in range(n - 1):
            out[t, j, 0] = steps[t] / 6 * (ends[t] + 4 * middle[t] + ends[t + 1])
            out[t, j, 1] = steps[t] ** 2 / 12 * (ends[t] - ends[t + 1])
    return out


@kernel
def pull_back(
    linear: Linearised, steps: Floats, terms: Terms, before: Floats, after: Floats
) -> Floats:
    """(p,): the derivative by each rate, at fixed states, of Σ ⟨before, A⟩ − ⟨after, B⟩."""
    k, _, n = before.shape
    ends, middle = np.zeros((k, k, n)), np.zeros((k, k, n))  # the derivatives by J and Jₘ
    for i in range(k):
        for j in range(k):
            for t in range(n - 1):
                ends[i, j, t] += steps[t] / 6 * before[i, j, t]
                middle[i, j, t] = steps[t] / 3 * (before[i, j, t] + after[i, j, t])
            for t in range(n - 1):
                ends[i, j, t + 1] += steps[t] / 6 * after[i, j, t]
            for a in range(k):
                for t in range(n - 1):
                    square = steps[t] ** 2 / 12
                    ends[i, j, t] += square * linear.middle_jacobian[a, i, t] * before[a, j, t]
                    ends[i, j, t + 1] -= square * linear.middle_jacobian[a, i, t] * after[a, j, t]
                    middle[i, j, t] += square * before[i, a, t] * linear.jacobian[j, a, t]
                    middle[i, j, t] -= square * after[i, a, t] * linear.jacobian[j, a, t + 1]
    out, work = np.zeros(terms.equation.size), np.empty(n)
    for points, weights in ((linear.points, ends), (linear.middles, middle)):
        for j in range(out.size):
            factors = terms.factors[j]
            for position in range(factors.size):
                if 0 <= factors[position] < k:
                    _product(points, factors, position, work)
                    row, total = weights[terms.equation[j], factors[position]], 0.0
                    for t in range(n):
                        total += row[t] * work[t]
                    out[j] += total
    return out
