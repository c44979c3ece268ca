"""What the columns plainly do: rise, fall, make one bump or dip, or go through cycles."""

from itertools import pairwise

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.ode.fit.record import Record

# A turn counts if the curve comes back by this share of its range. Each share gives one reading, so
# that a doubtful turn allows both. Noise makes turns in the cells, so cycles there must be large.
_SHARES, _IN_CELLS = (0.05, 0.3), 0.5
_CLEAR_OF_NOISE = 2.0  # standard deviations


def curves(record: Record, noise: Floats) -> frozenset[str]:
    """Every reading of every column in every run. Empty if nothing stands out from the noise.

    Among many runs, noise makes cycles in some. So those have to show in at least half.
    """
    runs = [_readings(record, noise, slice(*ends)) for ends in pairwise([*record.starts, None])]
    is_rare = 2 * sum("cycles" in run for run in runs) < sum(map(bool, runs))
    return frozenset().union(*runs) - ({"cycles"} if is_rare else set())


def _readings(record: Record, noise: Floats, run: slice) -> set[str]:
    found = set()
    for column, variance in enumerate(noise):
        smooth, cells = record.states[column, run], record.values[run, column]
        cells, least = cells[np.isfinite(cells)], _CLEAR_OF_NOISE * np.sqrt(variance)
        if np.ptp(smooth) > least:
            found |= {_curve(smooth, max(share * np.ptp(smooth), least / 2)) for share in _SHARES}
        if 1 < len(cells) < 50:  # A spline through a few cells may flatten a peak.
            found |= {_curve(cells, share * np.ptp(cells)) for share in _SHARES} - {"cycles"}
            found.add(_curve(cells, _IN_CELLS * np.ptp(cells)))
    return found


def _curve(values: Floats, least: float) -> str:
    """The name for the sequence of moves up and down that are larger than `least`."""
    moves, low, high = "", values[0], values[0]
    for value in values.tolist():
        low, high = min(low, value), max(high, value)
        if value - low > least and not moves.endswith("+"):
            moves, high = moves + "+", value
        elif high - value > least and not moves.endswith("-"):
            moves, low = moves + "-", value
        if len(moves) > 2:
            return "cycles"
    return {"": "fall", "+": "rise", "-": "fall", "+-": "bump", "-+": "dip"}[moves]
