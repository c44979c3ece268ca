"""The paper's description length, in bits."""

from math import log2
from typing import Any

import numpy as np

from lanolem.common.arrays import Floats

FLOAT_BITS = 32  # c_F


def data_bits(
    total: float, total_squares: float, count: float, least_variance: float = 0.0
) -> float:
    """The cost of `count` errors under the one Gaussian that fits them best."""
    variance = max(total_squares / count - (total / count) ** 2, least_variance)
    return count / 2 * log2(2 * np.pi * np.e * variance)


def model_bits(change: Floats, n_variables: int, n_columns: int) -> float:
    """The cost of the non-zero entries of A, F and b, each with its place, and of all of C and u.

    `change` is [b, A − I, F], over the monomials of `n_variables` states and inputs.
    """
    k = len(change)
    linear = change[:, 1 : 1 + n_variables] + np.eye(k, n_variables)
    nonlinear = change[:, 1 + n_variables :]
    entries_and_places: list[tuple[Any, int]] = [
        (np.count_nonzero(linear), linear.size),
        (np.count_nonzero(nonlinear), nonlinear.size),
        (np.count_nonzero(change[:, 0]), k),
        (n_columns * k, n_columns * k),
        (n_columns, n_columns),
    ]
    costs = (count * (log2(places) + FLOAT_BITS) for count, places in entries_and_places if count)
    return float(sum(costs))
