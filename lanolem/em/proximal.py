"""The sparse step as the paper takes it: proximal gradient with Proposition 1's fixed step."""

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.compiling.decorators import kernel

MAX_STEPS = 1000
# Steps are tiny when the monomials differ in scale, so only a very small move means convergence.
_TOLERANCE = 1e-13


@kernel
def minimise(
    gram: Floats,
    cross: Floats,
    precision: Floats,
    l1: float,
    l2: float,
    weights: Floats,
    max_steps: int,
) -> None:
    """Move `weights`, which is Θ − I, towards the optimum of `active_set.minimise`'s problem.

    It uses Nesterov's acceleration, and restarts that whenever the momentum points uphill.
    """
    k, q = weights.shape
    gram_norm = np.sqrt(np.sum(gram * gram))
    step = 1.0 / (np.sqrt(np.sum(precision * precision)) * gram_norm + l2)
    ahead, residual, move = weights.copy(), np.empty((k, q)), np.empty((k, q))
    momentum = 1.0
    for _ in range(max_steps):
        for i in range(k):
            for term in range(q):
                total = -cross[i, term]
                for other in range(q):
                    total += ahead[i, other] * gram[term, other]
                residual[i, term] = total
        uphill = moved = size = 0.0
        for i in range(k):
            for term in range(q):
                gradient = l2 * ahead[i, term]
                for j in range(k):
                    gradient += precision[i, j] * residual[j, term]
                value = ahead[i, term] - step * gradient
                value = np.copysign(max(abs(value) - step * l1, 0.0), value)
                move[i, term] = value - weights[i, term]
                weights[i, term] = value
                uphill += (ahead[i, term] - value) * move[i, term]
                moved += (ahead[i, term] - value) ** 2
                size += value**2
        if not moved > _TOLERANCE**2 * size:
            return
        previous = 1.0 if uphill > 0 else momentum
        momentum = (1 + np.sqrt(1 + 4 * previous**2)) / 2
        for i in range(k):
            for term in range(q):
                ahead[i, term] = weights[i, term] + (previous - 1) / momentum * move[i, term]
