"""Systems that are no polynomials, over every family of terms, as plain Python."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, log, sign, sin, sqrt, tanh
from scipy.integrate import odeint

from lanolem.common.arrays import Floats

_ROWS = 100


class Shaped(NamedTuple):
    """A system, the starts of its runs, and starts well outside them."""

    rates: Callable[..., Sequence[float]]
    """Of the time and the states."""
    n_terms: int
    duration: float
    starts: Sequence[Sequence[float]]
    far: Sequence[Sequence[float]]

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.duration, _ROWS)

    def run(self, start: Sequence[float]) -> Floats:
        """(rows, states) without noise."""
        step = self.duration / _ROWS
        return odeint(
            lambda s, t: self.rates(t, *s), start, self.times, rtol=1e-8, hmax=step, mxstep=5_000
        )

    def sample(self, noise: float, seed: int) -> list[Floats]:
        """The runs, with noise as a share of each column's standard deviation."""
        runs, random = list(map(self.run, self.starts)), np.random.default_rng(seed)
        spread = np.vstack(runs).std(axis=0)
        return [run + random.normal(0, noise * spread, run.shape) for run in runs]


def _one(*starts: float) -> list[list[float]]:
    return [[start] for start in starts]


def _hill(x: float, level: float, n: float) -> float:
    return float(abs(x) ** n / (level**n + abs(x) ** n))


_SWINGS, _WIDER = [[1.2, 0.0], [-2.0, 0.5], [0.3, 2.0]], [[2.8, 0.0], [-2.7, -0.5]]
_SPRINGS, _FURTHER = [[1.0, 0.0], [-1.5, 1.0], [0.2, -2.0]], [[3.5, 0.0], [-2.0, -4.0]]
# fmt: off
SYSTEMS = {
    # Saturating
    "enzyme": Shaped(lambda t, s: [-3 * s / (2 + s)], 1, 6, _one(3, 6, 10), _one(25)),
    "enzyme with inflow": Shaped(
        lambda t, s: [0.8 - 2.5 * s / (1.5 + s)], 2, 9, _one(0.05, 4, 8), _one(20)),
    "Monod": Shaped(
        lambda t, x, s: [0.7 * x * s / (1.5 + s), -1.4 * x * s / (1.5 + s)],
        2, 8, [[0.2, 5], [0.5, 8], [0.1, 3]], [[0.3, 20]]),
    "Hill switch": Shaped(
        lambda t, p: [4 * _hill(p, 1.6, 3) - p], 2, 6, _one(0.9, 1.3, 6), _one(14)),
    "repressed gene": Shaped(
        lambda t, m, p: [5 * (1 - _hill(p, 2, 2)) - m, 0.8 * m - 0.5 * p],
        4, 10, [[0, 0], [4, 6], [0.2, 5]], [[10, 14]]),
    "toggle": Shaped(
        lambda t, p, q: [4 / (1 + q**2) - p, 3 / (1 + p**2) - q],
        4, 7, [[0.1, 0.1], [1, 4], [4, 2.5]], [[10, 6]]),
    "Holling II": Shaped(
        lambda t, n, p: [n - 0.2 * n**2 - n * p / (1 + n), 0.6 * n * p / (1 + n) - 0.35 * p],
        5, 35, [[1, 1], [4, 0.5], [2, 3]], [[9, 5]]),
    "grazing": Shaped(
        lambda t, n: [0.6 * n - 0.06 * n**2 - 1.2 * _hill(n, 1, 2)],
        3, 14, _one(0.1, 1.5, 2.6, 11), _one(22)),
    "neuron": Shaped(lambda t, x: [-x + 2 * tanh(1.5 * x)], 2, 5, _one(0.05, -0.2, 4), _one(-10)),
    "limited actuator": Shaped(
        lambda t, x, v: [v, -3 * tanh(2 * x) - 0.3 * v], 3, 10, _SPRINGS, _FURTHER),
    # Power
    "tank": Shaped(lambda t, h: [-0.3 * sqrt(max(h, 0))], 1, 9, _one(2, 3, 5), _one(14)),
    "filled tank": Shaped(lambda t, h: [0.5 - 0.4 * sqrt(h)], 2, 25, _one(0.1, 4, 6), _one(16)),
    "two tanks": Shaped(
        lambda t, a, b: [0.4 - 0.5 * sqrt(a), 0.5 * sqrt(a) - 0.3 * sqrt(b)],
        4, 20, [[4, 0.3], [0.1, 5], [2, 2]], [[11, 9]]),
    "Gompertz": Shaped(lambda t, n: [0.5 * n * log(80 / n)], 2, 10, _one(2, 10, 120), _one(400)),
    "fractional order": Shaped(lambda t, c: [-0.4 * c**1.5], 1, 8, _one(1, 2, 4), _one(12)),
    "allometric growth": Shaped(
        lambda t, w: [1.5 * w**0.67 - 0.5 * w], 2, 20, _one(0.3, 3, 45), _one(120)),
    "orbit's radius": Shaped(
        lambda t, r, v: [v, 1 / r**3 - 1 / r**2],
        3, 14, [[0.7, 0], [1.5, 0.2], [1, -0.4]], [[4, 0]]),
    # Exponential
    "diode": Shaped(lambda t, v: [1 - 0.1 * exp(2 * v)], 2, 3, _one(-1, 0, 1.9), _one(-5, 2.6)),
    "Toda": Shaped(lambda t, x, v: [v, 1 - exp(x) - 0.1 * v], 4, 14, _SPRINGS, [[2.6, 0]]),
    "Ricker flow": Shaped(
        lambda t, n: [3 * n * exp(-0.5 * n) - 0.6 * n], 2, 7, _one(0.05, 1, 9), _one(22)),
    # Trigonometric
    "pendulum": Shaped(lambda t, a, w: [w, -4 * sin(a) - 0.2 * w], 3, 10, _SWINGS, _WIDER),
    "tilted pendulum": Shaped(
        lambda t, a, w: [w, 0.8 - 5 * sin(a) - 0.4 * w], 4, 8, _SWINGS, [[0, 7]]),
    "phase lock": Shaped(lambda t, a: [1.3 - sin(a)], 2, 9, _one(0, 2, -2), _one(25)),
    "Kuramoto pair": Shaped(
        lambda t, a, b: [1 + 0.6 * sin(b - a), -0.7 + 0.6 * sin(a - b)],
        4, 8, [[0, 1], [2, -1], [-2, 1]], [[15, -12]]),
    "bead on a hoop": Shaped(
        lambda t, a, w: [w, 6 * sin(a) * cos(a) - 3 * sin(a) - 0.5 * w],
        4, 8, _SWINGS, [[3, -1]]),
    # Friction
    "dry friction": Shaped(
        lambda t, x, v: [v, -4 * x - 0.2 * tanh(500 * v)], 3, 7, _SPRINGS, _FURTHER),
    "air drag": Shaped(
        lambda t, x, v: [v, -3 * x - 0.3 * v * abs(v)], 3, 10, _SPRINGS, _FURTHER),
    "thrown body": Shaped(
        lambda t, v: [-9.8 - 0.02 * v * abs(v)], 2, 6, _one(30, 5, -35), _one(80)),
    "relay": Shaped(
        lambda t, x, v: [v, -2 * sign(x) - 0.1 * v], 3, 8, _SPRINGS, _FURTHER),
    # Forcing
    "forced lag": Shaped(lambda t, x: [-0.5 * x + 2 * sin(1.7 * t)], 2, 14, _one(0, 3), _one(-12)),
    "forced spring": Shaped(
        lambda t, x, v: [v, -2 * x - 0.3 * v + cos(2.3 * t)], 4, 15, _SPRINGS, _FURTHER),
    "seasonal growth": Shaped(
        lambda t, n: [n * (0.8 + 0.6 * sin(2 * t)) - 0.1 * n**2], 3, 14, _one(0.5, 12), _one(35)),
}
# fmt: on
