"""Hand cells such as <50 on to a fit, in the frame's `attrs`."""

import numpy as np
import pandas as pd

from lanolem.io.table import Table


def values_with_bounds(table: Table) -> pd.DataFrame:
    """The values. `attrs["bounds"]` lists, by column, each (value, side, limit) that is a bound."""
    if not table.censored.to_numpy().any():
        return table.values
    frame, limits, bounds = table.values.copy(), table.limits, {}
    for name in frame:
        cells, sides = frame[name].to_numpy(copy=True), table.censored[name].to_numpy()
        for side in (-1, 1):
            # A fit knows a bound by its value, so no other cell may have the same.
            while (shared := (sides == side) & np.isin(cells, cells[sides != side])).any():
                cells[shared] = np.nextafter(cells[shared], side * np.inf)
        if (rows := (sides != 0) & ~np.isnan(cells)).any():
            parts = (cells, sides, limits[name].to_numpy())
            bounds[name] = sorted(set(zip(*(part[rows].tolist() for part in parts), strict=True)))
            frame[name] = cells
    frame.attrs["bounds"] = bounds
    return frame
