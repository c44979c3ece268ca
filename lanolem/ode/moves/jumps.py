"""Cut a record where its state jumps, as when runs were pasted together."""

from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Bools
from lanolem.data.noise import isolated, peaks
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.problem import has_process_noise
from lanolem.ode.fit.residuals import residuals
from lanolem.ode.moves.noise import may_reweight, observing
from lanolem.ode.pool import Pool, Proposals
from lanolem.ode.scored import Scored

_ROUNDS = 6
_LONG = 2_000  # rows, beyond which chance offers ever larger scores for a jump
# A step is tried as a jump if its χ² is this many times the usual one, and at least this large.
_JUMP_RATIO, _LEAST_JUMP = 12.0, 6.0
# It is kept if the state moves by this many standard deviations of what the equations leave, and
# by this share of its spread. The first is for equations that leave no process noise.
_JUMP_SIZES, _JUMP_SHARE = (2.5, 4.0), 0.05
_LEFT = 0.15  # the share of Q that the cuts may leave
_MOST_JUMPS = 0.15  # of the steps
_FEWEST_ROWS = 15  # in a run that may be cut


def may_jump(parent: Scored, pool: Pool) -> bool:
    """A thinned record hides where a jump is, and a map does nothing but jump."""
    sample = parent.sample
    rows = sample.rows[sample.measured.any(axis=1)]
    is_dense = (
        len(rows) >= _FEWEST_ROWS * len(sample.record.starts) and np.median(np.diff(rows)) < 2
    )
    in_doubt = (
        has_process_noise(parent.problem, parent.fit) or parent.structure.observation.jumps.any()
    )
    return bool(may_reweight(parent, pool) and is_dense and in_doubt and not sample.record.is_map)


def jumps(parent: Scored, pool: Pool) -> Proposals:
    """Cut where the state seems to jump, and keep the cuts that prove clear."""
    found = with_jumps(parent, search=True)
    return [] if found is parent else [found]


def with_jumps(parent: Scored, *, search: bool = False) -> Scored:
    """It with other jumps, and terms if it is to `search`; or itself if it has the right ones."""
    now, before = parent, parent.structure.observation.jumps
    tried, starts = before.copy(), parent.task.prepared.series.bounds[:-1]
    tried[starts.clip(max=len(tried) - 2) + 1] = True  # One row is no run.
    for _ in range(_ROUNDS):
        known, fresh = now.structure.observation.jumps, _suspects(now) & ~tried
        tried |= fresh
        if not 0 < np.mean(known | fresh) < _MOST_JUMPS:
            break
        trial = _cut(now, known | fresh)
        clear = (known | fresh) & ~_unclear(trial)
        if (clear == known).all():
            break
        now = _cut(trial, clear)
    now = _cut(now, _at_their_rows(now))
    if search and now is not parent:
        now = now.descended(parent.search.seeds)
    # Cuts also help a wrong model at its worst places, but then most of its misfit stays.
    left = (now.fit.process / now.problem.process_floor).max()
    is_mended = left < _LEFT * (parent.fit.process / parent.problem.process_floor).max()
    return (
        now if before.any() or is_mended or not has_process_noise(now.problem, now.fit) else parent
    )


def _cut(candidate: Scored, rows: Bools) -> Scored:
    if (rows == candidate.structure.observation.jumps).all():
        return candidate
    return candidate.refitted(observing(candidate, jumps=rows))


def _suspects(candidate: Scored) -> Bools:
    """(rows,) before which a free jump would gain far more than usual."""
    problem, found = candidate.problem, np.zeros_like(candidate.structure.observation.jumps)
    if has_process_noise(problem, candidate.fit):
        nodes = np.flatnonzero(np.isfinite(problem.record.values).any(axis=1))
        scores = np.nan_to_num(residuals(problem, candidate.fit).breaks[nodes])
        chance = 3 * np.log(max(len(nodes) / _LONG, 1.0))
        least = max(_JUMP_RATIO * np.median(scores), _LEAST_JUMP) + chance
        found[problem.record.rows[nodes]] = (scores > least) & peaks(scores)
    return found


def _at_their_rows(candidate: Scored) -> Bools:
    """The jumps, with some moved back a row: the first row after one can pass for an outlier."""
    observation, series = candidate.structure.observation, candidate.task.prepared.series
    rows, values = observation.jumps.copy(), series.values / np.nanstd(series.values, axis=0)
    for row in np.flatnonzero(rows[2:] & observation.cells.outliers[1:-1].any(axis=1)) + 2:
        before, after = np.nansum(np.diff(values[row - 2 : row + 1], axis=0) ** 2, axis=1)
        if after < before and series.runs[row - 2] == series.runs[row]:
            rows[row - 1 : row + 1] = True, False
    return rows


def _unclear(candidate: Scored) -> Bools:
    """(rows,) at which the state does not lie clearly off where the equations lead."""
    problem, fit, observation = candidate.problem, candidate.fit, candidate.structure.observation
    unclear = np.zeros_like(observation.jumps)
    joined = candidate.sample.observed(replace(observation, jumps=unclear), problem.record)
    measured = np.flatnonzero(np.abs(fit.loadings).sum(axis=0) > 0)
    defect = np.roll(linearised(replace(problem, record=joined), fit).defect, 1, axis=1)[measured]
    scales = np.ones((1, 1)) if joined.scales is None else joined.scales
    scales = np.maximum(scales, np.roll(scales, 1, axis=0))
    noise = 1 / (1 / (fit.noise * scales) @ fit.loadings[:, measured] ** 2).T
    diffusion = np.outer((fit.process * problem.stochastic)[measured], np.roll(joined.steps, 1))
    scores = defect / np.sqrt(noise + diffusion)
    large = np.abs(defect) > _JUMP_SHARE * fit.states[measured].std(axis=1, keepdims=True)
    large &= np.abs(scores) > _JUMP_SIZES[has_process_noise(problem, fit)]
    alone = np.array([isolated(row) for row in scores], dtype=bool).reshape(scores.shape)
    nodes = joined.rows >= 0
    unclear[joined.rows[nodes]] = ~(large & alone).any(axis=0)[nodes]
    return unclear
