"""Two threads against one. This is wall time, so it needs two idle cores."""

import time
from functools import partial

import numpy as np

from benchmarks.timing import Rows, fit, lorenz, seconds, warm_up

_SIZES = ((3, 500), (4, 500), (3, 2000))
_NOISE, _REPEATS = 0.05, 3


def measure(estimator: str) -> Rows:
    warm_up(estimator)
    rows = []
    for n_states, n_rows in _SIZES:
        work = partial(fit, estimator, *lorenz(n_states, n_rows, _NOISE))
        # Alternating the two spreads any drift of the machine over both.
        times = [
            [seconds(partial(work, n_jobs=n), clock=time.perf_counter) for n in (1, 2)]
            for _ in range(_REPEATS)
        ]
        one, two = np.min(times, axis=0).tolist()
        row = {"states": n_states, "rows": n_rows, "one thread (s)": one, "two threads (s)": two}
        rows.append({**row, "speed-up": one / two})
    return rows
