"""Operations on a whole column of cells, whether they are text or numbers."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lanolem.common.arrays import Floats, Ints

Cells = NDArray[Any]
"""One column: stripped text, or numbers where the format stores numbers."""

TEXT = np.dtypes.StringDType()


def distinct_cells(cells: Cells) -> tuple[Ints, Any]:
    """Each cell's number among the distinct cells, and those in the order in which they turn up."""
    hashable = cells.astype(object) if cells.dtype == TEXT else cells
    return pd.factorize(hashable, use_na_sentinel=False)


def codes_of(*columns: Cells) -> Ints:
    """For each row, the number of its cells' combination, in the order in which they turn up."""
    codes = np.zeros(len(columns[0]), np.int64)
    for numbers, distinct in map(distinct_cells, columns):
        codes = pd.factorize(codes * len(distinct) + numbers)[0]
    return codes


def first_rows(codes: Ints) -> Ints:
    return np.unique(codes, return_index=True)[1]


def count_within(codes: Ints) -> Ints:
    """For each row, how many earlier rows have its code."""
    return np.array(pd.Series(codes).groupby(codes).cumcount(), np.int64)


def steps_within(values: Floats | Ints, runs: Ints) -> Floats:
    """The change from each row to the next of its run."""
    order = np.argsort(runs, kind="stable")
    return np.diff(values[order])[np.diff(runs[order]) == 0].astype(np.float64)


def scatter(cells: Cells, rows: NDArray[Any], length: int) -> Cells:
    """A column of this length that has `cells` in `rows`, and is empty elsewhere."""
    column = np.full(length, "", TEXT) if cells.dtype == TEXT else np.full(length, np.nan)
    column[rows] = cells
    return column
