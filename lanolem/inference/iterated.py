"""The most probable path of a non-linear flow, by Gauss-Newton.

One pass of the extended smoother linearises about the filter's estimates, which are poor at the
start of a run, under heavy noise and across a gap. Each further pass linearises about the last
smoothed path instead (Bell's iterated Kalman smoother).
"""

from collections.abc import Iterator

import numpy as np

from lanolem.arrays import Floats
from lanolem.inference.kalman import Posterior, Rows, StateSpace, kalman_smoother

# Converged: no state moves by more than this share of its standard deviation.
_SETTLED = 0.1
_MAX_STEPS = 25
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03)
# Extra process noise per step, as a share of each state's variance, starts at the first of
# these and falls by the second. Loose dynamics find the basin, and tight ones the precision.
_LOOSEST = 1e-3
_TIGHTENING = 10.0
# Process noise below this share of the measurement noise makes no difference to the path.
_NEGLIGIBLE = 1e-8
# A tighter stage may lose this much log-likelihood, and still count as fitting the data.
_LIKELIHOOD_MARGIN = 5.0


def iterated_smoother(space: StateSpace, rows: Rows, noise_share: float) -> Posterior:
    """Smooth until the path settles. `noise_share` is the noise's variance over the states'.

    The model's own process noise is used if the data allow. If no path of the model can follow
    them, the result has the least extra noise with which one can.
    """
    first = kalman_smoother(space, rows, recover=True)
    floor = _NEGLIGIBLE * noise_share
    if not first.restarted.any():
        direct = _settle(_loosened(space, floor), rows, first.means)
        if direct is not None and direct.log_likelihood > first.log_likelihood - _LIKELIHOOD_MARGIN:
            return direct
    attempts = [_tighten(space, rows, first.means, floor)]
    if first.restarted.any():
        # A gap may be too long to bridge, so also try it as the end of a run.
        severed = rows._replace(intervals=np.where(first.restarted, np.nan, rows.intervals))
        attempts.append(_tighten(space, severed, first.means, floor))
    settled = [attempt for attempt in attempts if attempt is not None]
    return max(settled, key=lambda attempt: attempt.log_likelihood, default=first)


def _loosened(space: StateSpace, share: float) -> StateSpace:
    dynamics = space.dynamics
    extra = np.diag(share * dynamics.scale**2 / dynamics.step)
    return space._replace(dynamics=dynamics._replace(process_cov=dynamics.process_cov + extra))


def _stages(space: StateSpace, floor: float) -> Iterator[float]:
    dynamics = space.dynamics
    own = np.min(np.diag(dynamics.process_cov) * dynamics.step / dynamics.scale**2)
    share = _LOOSEST
    while share > max(own, floor):
        yield share
        share /= _TIGHTENING
    yield floor


def _tighten(space: StateSpace, rows: Rows, path: Floats, floor: float) -> Posterior | None:
    """Lower the extra process noise in stages, for as long as the likelihood holds up."""
    chosen, best = None, -np.inf
    for share in _stages(space, floor):
        stage = _settle(_loosened(space, share), rows, path)
        if stage is None:
            continue
        if stage.log_likelihood < best - _LIKELIHOOD_MARGIN:
            break
        chosen, best, path = stage, max(best, stage.log_likelihood), stage.means
    return chosen


def _settle(space: StateSpace, rows: Rows, path: Floats) -> Posterior | None:
    """Take Gauss-Newton steps from `path`. Return None if they do not converge."""
    current = kalman_smoother(space, rows, path=path)
    for _ in range(_MAX_STEPS):
        if not np.isfinite(_cost(current)):
            break
        spread = np.sqrt(np.einsum("nii->ni", current.covs))
        if (np.abs(current.means - path) <= _SETTLED * spread).all():
            return current
        improved = _line_search(space, rows, path, current)
        if improved is None:
            break
        path, current = improved
    return None


def _line_search(
    space: StateSpace, rows: Rows, path: Floats, current: Posterior
) -> tuple[Floats, Posterior] | None:
    for length in _STEP_LENGTHS:
        trial_path = path + length * (current.means - path)
        trial = kalman_smoother(space, rows, path=trial_path)
        if length == 1 and _cost(current) <= _cost(trial) < np.inf:
            # With tight dynamics, a good step can cost more through its second-order defects
            # alone. The next step removes them, so judge the two together.
            trial_path = trial.means
            trial = kalman_smoother(space, rows, path=trial_path)
        if _cost(trial) < _cost(current):
            return trial_path, trial
    return None


def _cost(posterior: Posterior) -> float:
    failed = posterior.restarted.any() or np.isnan(posterior.path_cost)
    return np.inf if failed else posterior.path_cost
