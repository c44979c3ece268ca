"""What smoothing and forecasting give."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from lanolem.common.arrays import Floats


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
