"""Models with known equations, and paths of them that SciPy integrates."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lanolem.formulas.polynomial import monomial_powers
from lanolem.model.state_space import polynomial_model

# Columns: 1, x, y, z, x², xy, xz, y², yz, z². Then a start on the attractor, and the step.
SYSTEMS = {
    "lorenz": (
        [
            [0, -10, 10, 0, 0, 0, 0, 0, 0, 0],
            [0, 28, -1, 0, 0, 0, -1, 0, 0, 0],
            [0, 0, 0, -8 / 3, 0, 1, 0, 0, 0, 0],
        ],
        [-8, 8, 27],
        0.01,
    ),
    "halvorsen": (
        [
            [0, -1.4, -4, -4, 0, 0, 0, -1, 0, 0],
            [0, -4, -1.4, -4, 0, 0, 0, 0, 0, -1],
            [0, -4, -4, -1.4, -1, 0, 0, 0, 0, 0],
        ],
        [-5, 0, 0],
        0.015,
    ),
}


def _model(rates, powers, **fields):
    k = len(rates)
    defaults = {
        "kind": "flow",
        "step": 0.1,
        "loadings": np.eye(k),
        "offset": np.zeros(k),
        "process_cov": np.zeros((k, k)),
        "noise_cov": np.eye(k),
        "initial_mean": np.zeros(k),
        "initial_cov": np.eye(k),
    }
    return polynomial_model(rates=rates, powers=powers, **defaults | fields)


@pytest.fixture(scope="session")
def make_model():
    """A model with plain defaults for the fields that a test does not care about."""
    return _model


@pytest.fixture(scope="session")
def chaotic():
    """Give (true model, clean path, noisy path). The noise is a share of the root mean square."""

    def make(name, n=500, noise=0.05, seed=0):
        rates, start, step = SYSTEMS[name]
        rates, powers = np.array(rates), monomial_powers(3, 2)
        times = step * np.arange(n)
        clean = solve_ivp(
            lambda _, s: rates @ np.prod(s**powers, axis=1),
            (0, times[-1]),
            start,
            "DOP853",
            t_eval=times,
            rtol=1e-11,
            atol=1e-11,
        ).y.T
        level = noise * np.sqrt(np.mean(clean**2))
        model = _model(
            rates,
            powers,
            step=step,
            noise_cov=level**2 * np.eye(3),
            initial_mean=clean.mean(axis=0),
            initial_cov=np.cov(clean.T),
        )
        return model, clean, clean + level * np.random.default_rng(seed).normal(size=clean.shape)

    return make
