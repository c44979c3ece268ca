"""The cost of a fit against the number of rows, and of states."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.timing import Rows, fit, lorenz, seconds, warm_up
from lanolem import FitError
from lanolem.common.arrays import Floats

_NOISE = 0.05
_LENGTHS = (500, 5_000, 50_000, 500_000)
_STATES = (3, 4, 5, 6, 8, 10)
# Tracing memory slows Python code, so a fit shorter than this is timed again without it.
_RETIME_BELOW = 15.0


def _cost(work: Callable[[], object]) -> tuple[float, float]:
    """CPU seconds, and the peak of the megabytes allocated."""
    tracemalloc.start()
    elapsed = seconds(work)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds(work) if elapsed < _RETIME_BELOW else elapsed, peak / 1e6


def measure_rows(estimator: str) -> Rows:
    warm_up(estimator)
    values, step = lorenz(3, max(_LENGTHS), _NOISE)
    rows, previous = [], None
    for n_rows in _LENGTHS:
        time, memory = _cost(partial(fit, estimator, values[:n_rows], step))
        rows.append(
            {
                "rows": n_rows,
                "time (s)": time,
                "time ×": time / previous[0] if previous else "",
                "memory (MB)": memory,
                "memory ×": memory / previous[1] if previous else "",
            }
        )
        previous = (time, memory)
    return rows


def measure_states(estimator: str) -> Rows:
    warm_up(estimator)
    outcomes: dict[int, str] = {}

    def attempt(values: Floats, step: float) -> None:
        try:
            outcome = f"{np.count_nonzero(fit(estimator, values, step).coefficients())} terms"
        except FitError:
            outcome = "all diverged"
        outcomes[values.shape[1]] = outcome

    rows = []
    for k in _STATES:
        time, memory = _cost(partial(attempt, *lorenz(k, 500, _NOISE)))
        rows.append({"states": k, "time (s)": time, "memory (MB)": memory, "model": outcomes[k]})
    return rows
