"""A whole fit against pysindy's 18-fit STLSQ grid, on the study's data."""

import warnings
from functools import partial
from itertools import product

import numpy as np

from benchmarks.timing import Rows, fit, seconds, warm_up
from lanolem.common.arrays import Floats
from lanolem.study.methods.baselines.regression import ALPHAS, DEGREES

# Every sixth of the study's systems, by name.
SYSTEMS = (
    *("Arneodo", "DequanLi", "HenonHeiles", "HyperPang", "HyperYangChen", "LuChen"),
    *("PehlivanWei", "Rossler", "SprottC", "SprottI", "SprottN", "SprottTorus"),
)
_NOISE, _ROWS, _REPEATS = 0.25, 500, 2


def stlsq_grid(values: Floats | list[Floats], times: Floats | float) -> None:
    """The grid as a user of pysindy would write it, without the study's shortcuts."""
    import pysindy

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for degree, alpha in product(DEGREES, ALPHAS):
            model = pysindy.SINDy(pysindy.STLSQ(alpha=alpha), pysindy.PolynomialLibrary(degree))
            model.fit(values, t=times)


def measure(estimator: str) -> Rows:
    from lanolem.study.data.generate import generate

    warm_up(estimator)
    rows: Rows = []
    for system in SYSTEMS:
        data = generate(system, _NOISE, 0, "period", _ROWS, 0)
        peer = seconds(partial(stlsq_grid, data.values, data.times), _REPEATS)
        ours = seconds(partial(fit, estimator, data.values, data.times[1]), _REPEATS)
        rows.append({"system": system, "fit (s)": ours, "grid (s)": peer, "ratio": ours / peer})
    medians = {name: float(np.median([row[name] for row in rows])) for name in list(rows[0])[1:]}
    return [*rows, {"system": "**median**", **medians}]
