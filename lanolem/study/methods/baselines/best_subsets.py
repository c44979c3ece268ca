"""The best subset of each size for a least-squares problem, by branch and bound."""

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.compiling.decorators import kernel

# A unit column whose squared distance from the chosen ones is below this adds only rounding error.
_DEPENDENT = 1e-11
# A bound costs m³ for m candidates, so it pays only where it can save a search of m⁴ or more.
_BOUND_FROM = 4


def best_subsets(gram: Floats, moments: Floats, max_size: int) -> list[Ints]:
    """For each size 1..max_size, at most that many columns S that maximise m_Sᵀ G_SS⁻¹ m_S.

    With G = XᵀX + αI and m = Xᵀy, they minimise ‖y − Xw‖² + α‖w‖².
    """
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1.0
    gram, moments = gram / np.outer(norms, norms), moments / norms
    order = _greedy_order(gram, moments)
    gram, moments = gram[np.ix_(order, order)], moments[order]
    subsets = [_search(gram, moments, size) for size in range(1, max_size + 1)]
    return [np.sort(order[subset[subset >= 0]]) for subset in subsets]


@kernel
def _greedy_order(gram: Floats, moments: Floats) -> Ints:
    """Forward selection's order. Strong columns first give a good incumbent and tight bounds."""
    gram, moments = gram.copy(), moments.copy()
    n = len(moments)
    order = np.arange(n)
    for place in range(n):
        best, best_gain = -1, -1.0
        for other in range(place, n):
            j = order[other]
            if gram[j, j] > _DEPENDENT and moments[j] ** 2 / gram[j, j] > best_gain:
                best, best_gain = other, moments[j] ** 2 / gram[j, j]
        if best < 0:
            break
        order[place], order[best] = order[best], order[place]
        j = order[place]
        for i in order[place + 1 :]:
            factor = gram[j, i] / gram[j, j]
            moments[i] -= factor * moments[j]
            for column in range(n):
                gram[i, column] -= factor * gram[j, column]
    return order


@kernel
def _bound_gains(gram: Floats, moments: Floats, first: int, work: Floats, bounds: Floats) -> None:
    """bounds[j] = the gain of all of the columns from j on, which no subset of them can beat."""
    n = len(moments)
    for i in range(first, n):
        bounds[i] = np.inf
        work[n, i] = moments[i]
        for j in range(i, n):
            work[j, i] = gram[i, j]
    gain = 0.0
    for j in range(n - 1, first - 1, -1):
        if work[j, j] <= _DEPENDENT:
            return
        gain += work[n, j] ** 2 / work[j, j]
        bounds[j] = gain
        for i in range(first, j):
            factor = work[j, i] / work[j, j]
            work[n, i] -= factor * work[n, j]
            for column in range(np.uint64(first), np.uint64(i + 1)):
                work[i, column] -= factor * work[j, column]


@kernel
def _search(gram: Floats, moments: Floats, size: int) -> Ints:
    """Depth-first search over increasing column indices; −1 pads a subset that is short.

    Level l holds the upper triangle of the problem left after projecting out l chosen columns.
    """
    n = len(moments)
    grams, residuals = np.empty((size, n, n)), np.empty((size, n))
    for i in range(n):
        residuals[0, i] = moments[i]
        for j in range(n):
            grams[0, i, j] = gram[i, j]
    gains, bounds, work = np.zeros(size), np.full((size, n), np.inf), np.empty((n + 1, n))
    chosen, best, best_gain = np.full(size, -1), np.full(size, -1), 0.0
    diagonal = np.diag(gram).copy()  # of level size − 2, contiguous
    level = 0
    if size >= _BOUND_FROM:
        _bound_gains(gram, moments, 0, work, bounds[0])
    while level >= 0:
        chosen[level] += 1
        j = chosen[level]
        if j == n or gains[level] + bounds[level, j] <= best_gain:
            level -= 1
            continue
        pivot, moment = grams[level, j, j], residuals[level, j]
        if pivot <= _DEPENDENT:
            continue
        gain = gains[level] + moment**2 / pivot
        if gain > best_gain:
            best_gain = gain
            for place in range(size):
                best[place] = chosen[place] if place <= level else -1
        if level == size - 1:
            continue
        if level == size - 2:
            # Nearly all of the work is here, so first ask, in a loop that vectorises, whether
            # any last column improves on the incumbent.
            needed, found = best_gain - gain, 0
            for i in range(np.uint64(j + 1), np.uint64(n)):
                factor = grams[level, j, i] / pivot
                left = residuals[level, i] - factor * moment
                found += left * left > needed * (diagonal[i] - factor * grams[level, j, i])
            if found == 0:
                continue
        for i in range(j + 1, n):
            factor = grams[level, j, i] / pivot
            residuals[level + 1, i] = residuals[level, i] - factor * moment
            for column in range(np.uint64(i), np.uint64(n)):
                grams[level + 1, i, column] = (
                    grams[level, i, column] - factor * grams[level, j, column]
                )
            if level + 1 == size - 2:
                diagonal[i] = grams[level + 1, i, i]
        level += 1
        gains[level], chosen[level] = gain, j
        if size - level >= _BOUND_FROM:
            _bound_gains(grams[level], residuals[level], j + 1, work, bounds[level])
    return best
