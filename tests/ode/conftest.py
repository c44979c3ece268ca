"""Systems with known equations, integrated by SciPy."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lanolem import FitWarning, LaNoLemODE


@dataclass
class System:
    """Each equation maps a monomial, written as letters such as "xxy", to its rate."""

    equations: list
    start: list
    period: float
    letters: str = "xyz"

    def field(self, values):
        named = dict(zip(self.letters, values, strict=False))
        return [
            sum(rate * np.prod([named[v] for v in term]) for term, rate in equation.items())
            for equation in self.equations
        ]

    def run(self, times, start=None, drive=None):
        def rate(time, state):
            return self.field([*state, drive(time)] if drive else state)

        start = self.start if start is None else start
        span = (min(times[0], 0.0), times[-1])
        return solve_ivp(rate, span, start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T

    def sample(self, rows=500, per_period=80):
        times = np.arange(rows) * self.period / per_period
        return self.run(times), times

    def rates(self, powers):
        terms = ["".join(v * p for v, p in zip(self.letters, row, strict=False)) for row in powers]
        return np.array(
            [[equation.get(term, 0.0) for term in terms] for equation in self.equations]
        )

    def assert_found(self, estimator, error=0.05):
        found, true = estimator.coefficients(), self.rates(estimator.powers_)
        assert np.array_equal(found != 0, true != 0), estimator.equations()
        assert np.linalg.norm(found - true) < error * np.linalg.norm(true)


SYSTEMS = {
    "lorenz": System(
        [{"x": -10, "y": 10}, {"x": 28, "y": -1, "xz": -1}, {"z": -8 / 3, "xy": 1}],
        [-8, 8, 27],
        0.8,
    ),
    "predator": System([{"x": 1.1, "xy": -0.4}, {"y": -0.6, "xy": 0.2}], [6, 1], 8.5),
    "van der Pol": System([{"y": 1}, {"x": -1, "y": 1.5, "xxy": -1.5}], [0.3, 0], 7.0),
    "duffing": System([{"y": 1}, {"x": -1, "y": -0.08, "xxx": -0.6}], [2, 0], 4.8),
    "logistic": System([{"x": 0.9, "xx": -0.3}], [0.05], 2.0),
    "forced": System(
        [{"y": 1}, {"x": -1, "y": -0.3, "xxx": -0.5, "u": 0.8}], [1, 0], 5.0, letters="xyu"
    ),
}


@pytest.fixture(scope="session")
def systems():
    return SYSTEMS


@pytest.fixture(scope="session")
def noisy():
    def add(clean, share, seed=0):
        """Noise as a share of each column's standard deviation."""
        rng = np.random.default_rng(seed)
        return clean + share * clean.std(axis=0) * rng.normal(size=clean.shape)

    return add


@pytest.fixture(scope="session")
def fit():
    def quietly(X, t=None, u=None, **settings):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            warnings.simplefilter("error", RuntimeWarning)
            return LaNoLemODE(**settings).fit(X, t, u)

    return quietly


@pytest.fixture(scope="session")
def found():
    def by_code(estimator):
        """The data of each finding, in their order."""
        return {finding.code: finding.data for finding in estimator.findings_}

    return by_code
