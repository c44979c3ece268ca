"""The elastic-net update of A and F, candidate by candidate, with b and Γ held fixed."""

import numpy as np

from lanolem.common.arrays import Bools, Floats
from lanolem.compiling.decorators import kernel, scalar_routine
from lanolem.em import active_set, proximal


@kernel
def by_active_set(
    gram: Floats, process_cov: Floats, penalties: Floats, running: Bools, change: Floats
) -> None:
    """Update the running lanes of `change`. `penalties` has a row (λ₁, λ₂) for each."""
    for lane in range(len(running)):
        if running[lane]:
            monomials, cross, precision, weights = _pose(gram, process_cov, change, lane)
            l1, l2 = penalties[lane, 0], penalties[lane, 1]
            active_set.minimise(monomials, cross, precision, l1, l2, weights)
            _store(weights, change, lane)


def by_proximal_gradient(
    gram: Floats, process_cov: Floats, penalties: Floats, running: Bools, change: Floats
) -> None:
    """The same by the paper's solver, which starts from least squares when it has no terms yet."""
    for lane in np.flatnonzero(running).tolist():
        monomials, cross, precision, weights = _pose(gram, process_cov, change, lane)
        if not weights.any():
            active_set.minimise(monomials, cross, precision, 0.0, 0.0, weights)
        l1, l2 = penalties[lane]
        proximal.minimise(monomials, cross, precision, l1, l2, weights, proximal.MAX_STEPS)
        change[:, 1:, lane] = weights


SOLVERS = {"active-set": by_active_set, "proximal-gradient": by_proximal_gradient}


@kernel
def _pose(
    gram: Floats, process_cov: Floats, change: Floats, lane: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """One lane's G = Σ φ φᵀ, M = Σ (s(t + 1) − s(t) − b) φᵀ, Γ⁻¹ and Θ − I, with no constant."""
    k, p, _ = change.shape
    monomials, precision = np.empty((p - 1, p - 1)), np.empty((k, k))
    cross, weights = np.empty((k, p - 1)), np.empty((k, p - 1))
    for term in range(1, p):
        for other in range(1, term + 1):
            monomials[term - 1, other - 1] = gram[term, other, lane]
            monomials[other - 1, term - 1] = gram[term, other, lane]
        for i in range(k):
            constant = change[i, 0, lane] * gram[term, 0, lane]
            cross[i, term - 1] = gram[p + i, term, lane] - constant
            weights[i, term - 1] = change[i, term, lane]
    for i in range(k):
        for j in range(k):
            precision[i, j] = process_cov[i, j, lane]
    _invert(precision)
    return monomials, cross, precision, weights


@scalar_routine
def _invert(matrix: Floats) -> None:
    """Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting."""
    for pivot in range(len(matrix)):
        scale = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for j in range(len(matrix)):
            matrix[pivot, j] *= scale
        for i in range(len(matrix)):
            if i != pivot:
                factor, matrix[i, pivot] = matrix[i, pivot], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[pivot, j]


@scalar_routine
def _store(weights: Floats, change: Floats, lane: int) -> None:
    for i in range(weights.shape[0]):
        for term in range(weights.shape[1]):
            change[i, term + 1, lane] = weights[i, term]
