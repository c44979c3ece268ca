"""What smoothing and forecasting give."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.errors import InputError


def normal_quantile(level: float) -> float:
    """How many standard deviations to each side hold this share of a normal distribution."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return NormalDist().inv_cdf((1 + level) / 2)


@dataclass(frozen=True)
class Estimate:
    """The signal behind the measurements, as `smooth` and `forecast` give it.

    Parameters
    ----------
    mean : ndarray
        (n, d) each column without its noise.
    std : ndarray
        (n, d) the standard deviation of the error in `mean`.
    states : ndarray
        (n, k) the states.
    times : ndarray or pandas.Index
        (n,) numbers, or an index if the data had dates.
    measurement_std : ndarray
        (n, d) how far a new measurement falls from `mean`: `std` with the noise added.
    least : ndarray, optional
        (d,) what no measurement of a column can be below, such as 0 for a count.

    Examples
    --------
    >>> ahead = est.forecast(50)
    >>> pd.DataFrame(ahead.mean, ahead.times, est.feature_names_in_).shape
    (50, 2)
    """

    mean: Floats
    std: Floats
    states: Floats
    times: Any
    measurement_std: Floats
    least: Floats | None = None

    def band(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The band in which new measurements should fall. It respects each column's noise law.

        Parameters
        ----------
        level : float
            The share of them that it should hold.

        Returns
        -------
        lower, upper : ndarray
            (n, d) its two ends.

        Examples
        --------
        >>> lower, upper = est.smooth(data).band(0.99)
        >>> bool(((lower < data) & (data < upper)).to_numpy().mean() > 0.95)
        True
        """
        reach = normal_quantile(level) * self.measurement_std
        least = -np.inf if self.least is None else self.least
        lower = np.minimum(np.maximum(self.mean - reach, least), self.mean)
        return lower, np.maximum(self.mean + reach, least)


Estimate.__module__ = "lanolem"  # so that a pickle names its public home


class LastState(NamedTuple):
    """What is known at the end of the data, where a forecast begins."""

    time: float
    mean: Floats
    """The states, and then the last run's shift of each parameter that differs by run."""
    cov: Floats
    inputs: Floats
    slopes: Floats | None = None
    """(states, parameters) how `mean` moves with the parameters, for a stated model."""
    history: Floats | None = None
    """(rows, 1 + m) the earlier times and inputs that delays reach back to."""
