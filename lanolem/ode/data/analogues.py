"""A first guess at the states of a map, whose rows are no guide to their neighbours."""

import numpy as np
from scipy.spatial import KDTree

from lanolem.common.arrays import Floats

_PASSES, _ANALOGUES = 3, 3


def filled_by_analogues(values: Floats, inputs: Floats, steps: Floats) -> Floats:
    """(n, d) the values; a missing cell is what followed the rows most like the one before it."""
    mean, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    filled = np.where(np.isnan(values), mean, values)
    follows = np.append(False, np.isclose(steps[:-1], 1, atol=0.1))
    whole = np.append(False, np.isfinite(values[:-1]).all(axis=1)) & follows
    for _ in range(_PASSES):
        before = np.roll(np.hstack([filled / spread, inputs]), 1, axis=0)
        for column, cells in enumerate(values.T):
            known, wanted = whole & np.isfinite(cells), follows & np.isnan(cells)
            if wanted.any() and known.sum() > _ANALOGUES:
                nearest = KDTree(before[known]).query(before[wanted], _ANALOGUES)[1]
                filled[wanted, column] = np.median(cells[known][nearest], axis=1)
    return filled
