"""How often LaNoLemODE finds exactly Lorenz's terms, on the protocol of ODR-BINDy."""

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.timing import Rows, fit
from lanolem.formulas.polynomial import evaluate, monomial_powers

_START, _ROWS, _STEP = (-8.0, 8.0, 27.0), 1_000, 0.01
_NOISE_LEVELS, _RUNS = (0.1, 0.2, 0.3), 50
# Over 1, x, y, z, x², xy, xz, y², yz, z².
_RATES = np.array(
    [
        [0, -10, 10, 0, 0, 0, 0, 0, 0, 0],
        [0, 28, -1, 0, 0, 0, -1, 0, 0, 0],
        [0, 0, 0, -8 / 3, 0, 1, 0, 0, 0, 0],
    ]
)


def measure() -> Rows:
    """A row for each noise level."""
    powers, times = monomial_powers(3, 2), _STEP * np.arange(_ROWS)
    clean = solve_ivp(
        lambda _, state: _RATES @ evaluate(powers, state[None])[0],
        (0, times[-1]),
        _START,
        method="DOP853",
        t_eval=times,
        rtol=1e-11,
        atol=1e-11,
    ).y.T
    rows, true = [], _RATES[_RATES != 0]
    for level in _NOISE_LEVELS:
        held = []
        for seed in range(_RUNS):
            noise = np.random.default_rng(seed).normal(0, level * clean.std(), clean.shape)
            estimator = fit("LaNoLemODE", clean + noise, _STEP, degree=2)
            if np.array_equal(estimator.coefficients() != 0, _RATES != 0):
                table = estimator.summary()
                held.append((table.lower <= true) & (true <= table.upper))
        rows.append(
            {
                "noise": f"{level:.0%}",
                "exactly the true terms": f"{len(held)} of {_RUNS}",
                "intervals that hold": f"{np.mean(held):.1%}",
            }
        )
    return rows
