"""Cross a long gap in a non-linear flow by shooting.

Gauss-Newton needs a start near the right path, and on a chaotic system the forward prediction is
not near it. Many runs are shot across the gap instead, and those that meet the far side are kept.
If they agree, the best is the start. If they do not, the data cannot tell which way the system
went, and their mean and spread are the honest answer.
"""

from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.inference.ensemble import root, simulate
from lanolem.inference.kalman import Posterior, Rows, StateSpace

# The filter is linear enough across fewer rows, or when the smoother moves its prediction by less
# than this share of the states' spread.
_SHORTEST_GAP = 10
_LINEAR_REACH = 0.3
# Only the longest gaps are shot across, with as many shots as a budget of steps allows.
_MOST_GAPS = 200
_STEP_BUDGET = 3_000_000
_MOST_SHOTS = 1_000
# The best few are kept, but not those that miss by this many times as much as the very best.
_FEWEST_SHOTS, _KEPT_SHOTS = 3, 10
_RIVAL_SCORE = 4.0
# Each shot draws its own parameters, and starts up to this many times wider than the posterior,
# which takes the parameters as exact.
_WIDENINGS = (1.0, 2.0, 4.0)
# A shot meets the far side if it comes within about this share of the spread, on these rows.
_MEETING_REACH = 0.1
_MEETING_ROWS = 10
# The kept shots agree if their variance stays below this share of the states'.
_AGREEMENT = 0.3


class Crossing(NamedTuple):
    """What the shots say about the rows of one gap."""

    best: Floats
    mean: Floats
    cov: Floats
    agreed: bool


def hard_gaps(space: StateSpace, rows: Rows, first: Posterior) -> list[slice]:
    """The stretches with no measurement, within a run, that the `first` pass could not follow."""
    empty = np.isnan(rows.values).all(axis=1) & ~np.isnan(rows.intervals)
    edges = np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2)
    edges = edges[edges[:, 1] - edges[:, 0] >= _SHORTEST_GAP]
    moved = np.abs(first.means - first.predicted) > _LINEAR_REACH * space.dynamics.scale
    lost = first.restarted | moved.any(axis=1)
    gaps = [slice(start, stop) for start, stop in edges if lost[start : stop + 1].any()]
    return sorted(gaps, key=lambda gap: gap.start - gap.stop)[:_MOST_GAPS]


def cross_gaps(
    space: StateSpace,
    rows: Rows,
    pieces: Posterior,
    gaps: list[slice],
    parameter_cov: Floats | None,
) -> list[Crossing]:
    """Shoot across each gap. `pieces` smooths the stretches between them, each on its own."""
    steps = sum(rows.intervals[gap].sum() for gap in gaps) / space.dynamics.step
    count = int(np.clip(_STEP_BUDGET // steps, 2 * _KEPT_SHOTS, _MOST_SHOTS))
    parameter_root = root(parameter_cov)
    return [_cross(space, rows, pieces, gap, parameter_root, count) for gap in gaps]


def _cross(
    space: StateSpace, rows: Rows, pieces: Posterior, gap: slice, parameter_root: Floats, count: int
) -> Crossing:
    dynamics, length = space.dynamics, gap.stop - gap.start
    beyond = np.isnan(rows.intervals[gap.stop : gap.stop + _MEETING_ROWS])
    far = slice(gap.stop, gap.stop + int(np.argmax(np.append(beyond, True))))
    durations, drive = rows.intervals[gap.start : far.stop], rows.drive[gap.start - 1 : far.stop]
    start_root, kick_root = root(pieces.covs[gap.start - 1]), root(dynamics.process_cov)
    reach = np.einsum("nii->ni", pieces.covs[far]) + (_MEETING_REACH * dynamics.scale) ** 2

    def shoot(shot: int) -> tuple[Floats, float]:
        """The states, and twice the negative log-probability of having made this shot."""
        random = np.random.default_rng(shot)
        varied = dynamics.varied(parameter_root @ random.standard_normal(len(parameter_root)))
        draws = random.standard_normal((len(durations) + 1, len(start_root)))
        widening = _WIDENINGS[shot % len(_WIDENINGS)]
        start = pieces.means[gap.start - 1] + widening * start_root @ draws[0]
        kicks = np.sqrt(durations)[:, None] * draws[1:] @ kick_root.T
        states = simulate(varied, start, durations, drive, kicks)
        misses = ((states[length:] - pieces.means[far]) ** 2 / reach).sum(axis=1)
        score = misses.sum() / max(len(misses), 1) + 2 * np.log(widening)
        return states[:length], score if np.isfinite(states[-1]).all() else np.inf

    with np.errstate(over="ignore"):
        scores = np.array([shoot(shot)[1] for shot in range(count)])
    # With no far side, nothing tells the shots apart, so more of them are kept.
    has_far_side = far.stop > far.start
    kept = np.argsort(scores, kind="stable")[: _KEPT_SHOTS if has_far_side else count // 10 + 2]
    if has_far_side:
        rivals = np.count_nonzero(scores[kept] <= _RIVAL_SCORE * (1 + scores[kept[0]]))
        kept = kept[: max(int(rivals), _FEWEST_SHOTS)]
    if not np.isfinite(scores[kept]).all():
        return Crossing(pieces.means[gap], pieces.means[gap], pieces.covs[gap], agreed=False)
    runs = np.array([shoot(int(shot))[0] for shot in kept])
    deviations = runs - runs.mean(axis=0)
    # The variance of one more shot about the mean of these.
    share = (len(runs) + 1) / (len(runs) * (len(runs) - 1))
    cov = share * np.einsum("sni,snj->nij", deviations, deviations)
    disagreement = (np.einsum("nii->ni", cov) / dynamics.scale**2).mean(axis=1).max()
    return Crossing(runs[0], runs.mean(axis=0), cov, has_far_side and disagreement < _AGREEMENT)
