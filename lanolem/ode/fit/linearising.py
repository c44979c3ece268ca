"""Linearise the equations near a fit, a stretch of steps at a time.

The steps do not depend on each other. A stretch stays in the processor's cache.
"""

from itertools import pairwise

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.ode.fit import block_smoother
from lanolem.ode.fit.collocation import Linearised, linearise, linearise_map
from lanolem.ode.fit.problem import Fit, Problem

_NUMBERS, _FEWEST_STEPS = 50_000, 64  # in a stretch's transition matrices, and its least length


def linearised(problem: Problem, fit: Fit) -> Linearised:
    """The differential equation near the fit's trajectory."""
    library, record, (k, n) = problem.library, problem.record, fit.states.shape
    active = np.flatnonzero(fit.support[: library.n_terms])
    terms, rates = library.terms(active, fit.rates), fit.rates[active]
    drive = record.drive(library.shapes.delays(terms.inner))
    rule = linearise_map if record.is_map else linearise
    count = max(n // max(_NUMBERS // k**2, _FEWEST_STEPS), 1)
    if count == 1 and k < block_smoother.FEWEST_STATES:
        return rule(fit.states, drive, record.steps, terms, rates)
    whole = _empty(k, n, *drive[0].shape)
    for first, end in pairwise(n * i // count for i in range(count + 1)):
        nodes = slice(first, end + 1)  # the last step ends at the next stretch's first node
        states, at_nodes, at_middles = (_part(rows, n, nodes) for rows in (fit.states, *drive))
        found = rule(states, (at_nodes, at_middles), record.steps[nodes], terms, rates)
        for target, source in zip(whole, found, strict=True):
            by_node = _by_node(source, states.shape[1])
            _by_node(target, n)[..., first:end] = by_node[..., : end - first]
    return whole


def _empty(k: int, n: int, driving: int, width: int) -> Linearised:
    """`block_smoother` needs each step's matrices to lie together in memory."""

    def matrices() -> Floats:
        by_step = k >= block_smoother.FEWEST_STATES
        return np.empty((n, k, k)).transpose(1, 2, 0) if by_step else np.empty((k, k, n))

    return Linearised(
        points=np.empty((k + driving, width)),
        middles=np.empty((k + driving, n)),
        defect=np.empty((k, n)),
        transition=matrices(),
        inverse=matrices(),
        coupling=matrices(),
        jacobian=np.empty((k, k, width)),
        middle_jacobian=np.empty((k, k, n)),
    )


def _by_node(values: Floats, n: int) -> Floats:
    """A view with the nodes as its last axis. Held inputs have two points for each node."""
    return values.reshape(*values.shape[:-1], values.shape[-1] // n, n)


def _part(values: Floats, n: int, nodes: slice) -> Floats:
    return np.ascontiguousarray(_by_node(values, n)[..., nodes]).reshape(len(values), -1)
