"""The cost of a fit against the number of rows, and of states."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.timing import Rows, fit, lorenz, seconds, warm_up

_NOISE = 0.05
_LENGTHS = (500, 5_000, 50_000, 500_000)
_STATES = (3, 4, 5, 6, 8, 10)
# The settings, and the longest series for each. LaNoLem's whole grid would keep this benchmark
# busy for a quarter of an hour on the longest, so a small grid stands in there.
_SETTINGS: dict[str, list[tuple[dict[str, Any], int]]] = {
    "LaNoLem": [({}, 50_000), ({"degree": 2, "l1": (0, 10, 100, 500), "l2": 0}, 500_000)],
    "LaNoLemODE": [({}, 500_000)],
}
# Tracing memory slows Python code, so a fit shorter than this is timed again without it.
_RETIME_BELOW = 30.0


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
    rows = []
    for settings, longest in _SETTINGS[estimator]:
        label = ", ".join(f"{name}={value}" for name, value in settings.items())
        previous = None
        for n_rows in (length for length in _LENGTHS if length <= longest):
            time, memory = _cost(partial(fit, estimator, values[:n_rows], step, **settings))
            rows.append(
                {
                    "settings": "" if previous else f"`{label}`" if label else "default",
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
    rows = []
    for n_states in _STATES:
        time, memory = _cost(partial(fit, estimator, *lorenz(n_states, 500, _NOISE)))
        rows.append({"states": n_states, "time (s)": time, "memory (MB)": memory})
    return rows
