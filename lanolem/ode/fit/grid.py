"""Add nodes where a step is too long for the collocation rule."""

from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.ode.fit.collocation import Linearised
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.observation import observe
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.record import spread

# The rule's error over a step may be these shares of the measurement and the process noise.
_NOISE_SHARE, _PROCESS_SHARE = 0.03, 0.2
_MOST_PIECES = 8
# The grid may have so many nodes a row; or the second number and the spare ones, if that is less.
_MOST_NODES, _SPARE_NODES = (12, 3), 6_000
_LONGEST_TURN = 1.0  # step × the fastest rate


@np.errstate(all="ignore")
def pieces_needed(problem: Problem, fit: Fit) -> Ints:
    """(n,) into how many pieces each step should be cut, by comparing it with two half steps."""
    if problem.record.is_map:
        return np.ones(len(problem.record.steps), np.int64)
    steps, whole = problem.record.steps, linearised(problem, fit)
    halves = np.where(steps > 0, 2, 1)
    fine_problem, (fine_fit,) = subdivided(problem, [fit], halves)
    long, first = steps > 0, (np.cumsum(halves) - halves)[steps > 0]
    fine_fit.states[:, first + 1] = whole.middles[: len(fit.states), long]
    fine = linearised(fine_problem, fine_fit)
    miss = _miss(fine)
    carried = np.einsum("ijt,jt->it", fine.transition[:, :, first + 1], miss[:, first])
    error = np.abs(carried + miss[:, first + 1] - _miss(whole)[:, long])

    loadings = observe(problem, fit, whole.points, np.zeros(0, np.int64))[0].loadings
    seen = (loadings**2).mean(axis=0).T @ (1 / fit.noise)  # the precision of a state in one row
    noise = np.where(seen > 0, seen, seen.max()) ** -0.5
    diffusion = np.sqrt(np.outer(fit.process * problem.stochastic, steps[long]))
    excess = (error / (_NOISE_SHARE * noise[:, None] + _PROCESS_SHARE * diffusion)).max(axis=0)
    pieces = np.ones(len(steps), np.int64)
    pieces[long] = np.ceil(np.nan_to_num(excess) ** 0.25).clip(1, _MOST_PIECES)  # order four
    if problem.deterministic:  # In a free run, even an error in a tiny state is carried on.
        rate = np.sqrt(np.abs(np.einsum("ijt,jit->ijt", *[whole.middle_jacobian] * 2)).sum((0, 1)))
        wanted = np.ceil(np.nan_to_num(steps * rate / _LONGEST_TURN)).clip(1, _MOST_PIECES // 2)
        pieces = np.maximum(pieces, wanted.astype(np.int64))
    rows = np.count_nonzero(problem.record.rows >= 0)
    room = max(min(_MOST_NODES[0] * rows, _MOST_NODES[1] * rows + _SPARE_NODES), _SPARE_NODES / 2)
    while pieces.sum() > room and pieces.max() > 1:
        pieces = np.maximum(pieces - 1, 1)
    return pieces


def subdivided(problem: Problem, fits: list[Fit], pieces: Ints) -> tuple[Problem, list[Fit]]:
    """The same problem and fits on a finer grid."""
    finer = replace(problem, record=problem.record.subdivide(pieces))
    return finer, [replace(fit, states=spread(fit.states, pieces)) for fit in fits]


def _miss(linear: Linearised) -> Floats:
    """(k, n) how far each next state lies from where the equations lead."""
    return np.asarray(np.einsum("ijt,jt->it", linear.inverse, linear.defect))
