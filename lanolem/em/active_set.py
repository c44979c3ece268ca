"""The sparse step, solved exactly by an active-set method from the last iteration's answer.

It minimises ½ wᵀ H w − cᵀ w + λ₁ ‖w‖₁, for w the entries of Θ − I, H = Γ⁻¹ ⊗ G + λ₂ I and
c = Γ⁻¹ M. With the signs of the non-zero entries fixed, that is a linear system. The method moves
towards its solution, frees an entry that reaches zero on the way, and on arrival admits entries
whose gradient exceeds λ₁. The objective falls throughout, so it ends at the optimum.
"""

import math

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.compiling.decorators import kernel, routine, scalar_routine

# Added to H's diagonal, as a share of it, so that collinear monomials still have a Cholesky factor.
_JITTER = 1e-13
_TINY = 1e-300
# A gradient must exceed λ₁ by this share before its entry is admitted: less is rounding error.
_SLACK = 1e-7
# In exact arithmetic no set of signs repeats. This cap, per unknown, ends a cycle from rounding.
_MAX_MOVES = 20


@kernel
def minimise(
    gram: Floats, cross: Floats, precision: Floats, l1: float, l2: float, weights: Floats
) -> None:
    """Overwrite `weights` (k, q) with the optimum, given G (q, q), M (k, q) and Γ⁻¹ (k, k)."""
    k, q = weights.shape
    size = k * q
    # The active entries in order of entry; H = Uᵀ U on them; and Uᵀ reduced = c − λ₁ signs.
    rows, terms = np.empty(size, np.int64), np.empty(size, np.int64)
    signs, reduced, goal = np.empty(size), np.empty(size), np.empty(size)
    upper, column = np.empty((size, size)), np.empty(size)
    linear, pull, residual = np.empty((k, q)), np.empty((k, q)), np.empty((k, q))
    _mix(precision, cross, linear)
    n_active = n_factored = 0
    for term in range(q):
        for i in range(k):
            if l1 == 0 or weights[i, term] != 0:
                rows[n_active], terms[n_active] = i, term
                signs[n_active] = math.copysign(1.0, weights[i, term])
                n_active += 1

    for _ in range(_MAX_MOVES * size):
        for new in range(n_factored, n_active):
            i, term = rows[new], terms[new]
            for old in range(new):
                column[old] = precision[i, rows[old]] * gram[term, terms[old]]
            column[new] = precision[i, i] * gram[term, term] + l2
            reduced[new] = linear[i, term] - l1 * signs[new]
            _append(upper, reduced, column, new)
        n_factored = n_active
        _back_substitute(upper, reduced, n_active, goal)

        step, blocker = 1.0, -1
        for place in range(n_active if l1 > 0 else 0):
            if goal[place] * signs[place] < 0:
                now = weights[rows[place], terms[place]]
                if now / (now - goal[place]) <= step:
                    step, blocker = now / (now - goal[place]), place
        for place in range(n_active):
            now = weights[rows[place], terms[place]]
            weights[rows[place], terms[place]] = (1 - step) * now + step * goal[place]
        if blocker >= 0:
            weights[rows[blocker], terms[blocker]] = 0.0
            _remove(upper, reduced, n_active, blocker)
            n_active = n_factored = n_active - 1
            for place in range(blocker, n_active):
                rows[place], terms[place] = rows[place + 1], terms[place + 1]
                signs[place] = signs[place + 1]
            continue
        if l1 == 0:
            return

        # At a zero entry, minus the gradient is Γ⁻¹ (M − w G).
        for i in range(k):
            for term in range(q):
                residual[i, term] = cross[i, term]
        for place in range(n_active):
            i, source = rows[place], terms[place]
            weight = weights[i, source]
            for term in range(q):
                residual[i, term] -= weight * gram[source, term]
        _mix(precision, residual, pull)
        for place in range(n_active):
            pull[rows[place], terms[place]] = 0.0
        n_active = _admit(gram, pull, l1, rows, terms, signs, n_active)
        if n_active == n_factored:
            return


@routine
def _mix(precision: Floats, matrix: Floats, product: Floats) -> None:
    """product = Γ⁻¹ matrix"""
    for i in range(len(precision)):
        for term in range(matrix.shape[1]):
            product[i, term] = 0.0
        for j in range(len(precision)):
            for term in range(matrix.shape[1]):
                product[i, term] += precision[i, j] * matrix[j, term]


@scalar_routine
def _admit(
    gram: Floats, pull: Floats, l1: float, rows: Ints, terms: Ints, signs: Floats, n_active: int
) -> int:
    """Activate each equation's most promising entry, if it has one, and return the new count."""
    for i in range(len(pull)):
        best, best_gain = -1, 0.0
        for term in range(pull.shape[1]):
            excess = abs(pull[i, term]) - l1
            if excess > _SLACK * l1 and excess * excess > best_gain * gram[term, term]:
                best, best_gain = term, excess * excess / gram[term, term]
        if best >= 0:
            rows[n_active], terms[n_active] = i, best
            signs[n_active] = math.copysign(1.0, pull[i, best])
            n_active += 1
    return n_active


@routine
def _append(upper: Floats, reduced: Floats, column: Floats, n: int) -> None:
    """Extend the factor of n entries with one more, whose column of H is `column`."""
    floor = _JITTER * column[n] + _TINY
    pivot = column[n] + floor
    for i in range(n):
        entry = column[i] / upper[i, i]
        upper[i, n] = entry
        pivot -= entry * entry
        reduced[n] -= entry * reduced[i]
        for j in range(np.uint64(i + 1), np.uint64(n)):
            column[j] -= entry * upper[i, j]
    upper[n, n] = math.sqrt(max(pivot, floor))
    reduced[n] /= upper[n, n]


@routine
def _back_substitute(upper: Floats, reduced: Floats, n: int, solution: Floats) -> None:
    for i in range(n - 1, -1, -1):
        total = reduced[i]
        for j in range(np.uint64(i + 1), np.uint64(n)):
            total -= upper[i, j] * solution[j]
        solution[i] = total / upper[i, i]


@routine
def _remove(upper: Floats, reduced: Floats, n: int, place: int) -> None:
    """Delete a column of the factor, and make it triangular again by Givens rotations."""
    for i in range(n):
        for j in range(np.uint64(max(place, i - 1)), np.uint64(n - 1)):
            upper[i, j] = upper[i, j + np.uint64(1)]
    for i in range(place, n - 1):
        length = math.sqrt(upper[i, i] ** 2 + upper[i + 1, i] ** 2)
        cos, sin = upper[i, i] / length, upper[i + 1, i] / length
        above, below = upper[i], upper[i + 1]
        for j in range(np.uint64(i), np.uint64(n - 1)):
            above[j], below[j] = cos * above[j] + sin * below[j], cos * below[j] - sin * above[j]
        first, second = reduced[i], reduced[i + 1]
        reduced[i], reduced[i + 1] = cos * first + sin * second, cos * second - sin * first
