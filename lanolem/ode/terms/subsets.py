"""Choose terms in a linear problem, by the sweep operator on its Gram matrix.

The matrix is [[M, b], [bᵀ, c]] in units of each rate's prior, with the prior's precision of 1
already on M's diagonal. A subset A costs, in units of χ² (twice the negative log-probability),

    c − b_Aᵀ M_AA⁻¹ b_A + log det M_AA + Σ_A penalty.
"""

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.compiling.decorators import kernel, routine

_SMALLEST_GAIN = 1e-3  # below this a move is rounding error, and could cycle


@routine
def _count(flags: Bools) -> int:
    total = 0
    for j in range(flags.size):
        total += flags[j]
    return total


@kernel
def toggle(matrix: Floats, active: Bools, penalties: Floats, j: int) -> float:
    """Sweep term j in or out, in place, and return the change in cost."""
    last = active.size
    pivot, sign = matrix[j, j], -1.0 if active[j] else 1.0
    change = np.log(abs(pivot)) + sign * penalties[j] - matrix[j, last] ** 2 / pivot
    column = matrix[j].copy()
    for i in range(last + 1):
        factor = column[i] / pivot
        for a in range(last + 1):
            matrix[i, a] -= factor * column[a]
    for i in range(last + 1):
        matrix[i, j] = matrix[j, i] = sign * column[i] / pivot
    matrix[j, j] = -1.0 / pivot
    active[j] = not active[j]
    return change


@kernel
def best_moves(
    matrix: Floats, active: Bools, movable: Bools, penalties: Floats, limit: int, count: int
) -> tuple[Floats, Ints]:
    """The `count` cheapest single moves: their changes in cost, and (dropped, added) or -1.

    A move adds a term (if fewer than `limit` are active), drops one, or swaps two.
    """
    last = active.size
    changes, moves = np.full(count, np.inf), np.full((count, 2), -1)
    room = _count(active) < limit
    for out in range(-1, last):
        if out >= 0 and not (active[out] and movable[out]):
            continue
        base, variance, estimate = 0.0, 1.0, 0.0
        if out >= 0:
            variance, estimate = -matrix[out, out], matrix[out, last]
            base = estimate**2 / variance + np.log(variance) - penalties[out]
        for new in range(-1, last):
            if new < 0:
                change = base if out >= 0 else np.inf
            elif active[new] or not movable[new] or (out < 0 and not room):
                continue
            else:
                link = matrix[out, new] if out >= 0 else 0.0
                pivot = max(matrix[new, new] + link * link / variance, 1.0)
                pull = matrix[new, last] + link * estimate / variance
                change = base + penalties[new] - pull * pull / pivot
                if change >= changes[count - 1]:
                    continue
                change += np.log(pivot)
            place = count
            while place > 0 and change < changes[place - 1]:
                place -= 1
                if place + 1 < count:
                    changes[place + 1] = changes[place]
                    moves[place + 1, 0], moves[place + 1, 1] = moves[place, 0], moves[place, 1]
                changes[place], moves[place, 0], moves[place, 1] = change, out, new
    return changes, moves


@kernel
def descend(
    matrix: Floats, active: Bools, movable: Bools, penalties: Floats, target: Bools, limit: int
) -> float:
    """Go to the subset `target`, then downhill by single moves. Returns the change in cost."""
    total, allowed = 0.0, np.empty(active.size, np.bool_)
    for j in range(active.size):
        if active[j] != target[j]:
            total += toggle(matrix, active, penalties, j)
    for _ in range(4 * active.size):
        crowded = _count(active) > limit
        # Over the limit, only the active terms may move: the best move is then a drop.
        for j in range(active.size):
            allowed[j] = movable[j] and (active[j] or not crowded)
        changes, moves = best_moves(matrix, active, allowed, penalties, limit, min(active.size, 1))
        if not changes[0] < (np.inf if crowded else -_SMALLEST_GAIN):
            break
        for side in range(2):
            if moves[0, side] >= 0:
                total += toggle(matrix, active, penalties, moves[0, side])
    return total
