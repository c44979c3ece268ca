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
    """The signal behind the measurements, at a sequence of times."""

    mean: Floats
    """(n, d) each column without its noise."""
    std: Floats
    """(n, d) the standard deviation of the error in `mean`."""
    states: Floats
    """(n, k)"""
    times: Any
    """(n,) numbers; an estimator gives a pandas index instead when the data had dates."""
    measurement_std: Floats
    """(n, d) how far a new measurement falls from `mean`: `std` with the noise added."""
    least: Floats | None = None
    """(d,) what no measurement of a column can be below, such as 0 for a count."""

    def band(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends of the band that holds this share of new measurements."""
        reach = normal_quantile(level) * self.measurement_std
        least = -np.inf if self.least is None else self.least
        return np.maximum(self.mean - reach, least), np.maximum(self.mean + reach, least)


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
