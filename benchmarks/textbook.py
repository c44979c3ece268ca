"""Textbook models, each as statements and again as plain Python, in units of all sizes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import cos, exp, sin
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from lanolem.common.arrays import Floats


@dataclass(frozen=True)
class Textbook:
    """A model with its true numbers."""

    statements: str
    truth: dict[str, float]
    rates: Callable[..., Sequence[float]]
    """Of the time, the states and the parameters."""
    start: Sequence[float]
    """Of the measured states, and then the others."""
    columns: Sequence[str]
    duration: float
    lacking: tuple[str, str, str]
    """The text of a polynomial term, the state whose equation has it, and its monomial."""
    rows: int = 60
    stated_start: Sequence[int] = ()
    """The states whose start the statements give."""
    measure: Callable[..., Sequence[Any]] | None = field(default=None)

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.duration, self.rows)

    def run(self, values: Sequence[float], start: Sequence[float], tolerance: float) -> Floats:
        """(rows, columns) what would be measured without noise."""
        floor = 1e-2 * tolerance * np.where(self.start, np.abs(self.start), np.max(self.start))
        states = odeint(
            lambda s, t: self.rates(t, *s.tolist(), *values),
            start,
            self.times,
            rtol=tolerance,
            atol=floor,
            mxstep=2_000,
        ).T
        return np.transpose(
            self.measure(*states, *values) if self.measure else states[: len(self.columns)]
        )

    def sample(self, noise: float, seed: int) -> pd.DataFrame:
        """A record whose noise is a share of each column's standard deviation."""
        clean = self.run(list(self.truth.values()), self.start, 1e-10)
        errors = np.random.default_rng(seed).normal(0, noise * clean.std(axis=0), clean.shape)
        return pd.DataFrame(clean + errors, self.times, list(self.columns))

    def without_its_term(self) -> str:
        """The statements with the term left out, and its equation left open."""
        text, state, _ = self.lacking
        lines = [line.strip() for line in self.statements.splitlines()]
        lines = [
            line.replace(text, "") + " + ..." if line.startswith(f"{state}' =") else line
            for line in lines
        ]
        body = "\n".join(line for line in lines if not line.startswith("parameters"))
        words = set("".join(c if c.isalnum() else " " for c in body).split())
        return "\n".join(
            [f"parameters {name} > 0" for name in self.truth if name in words] + [body]
        )


MODELS = {
    "Monod growth": Textbook(
        """parameters mu, K, Y, kd > 0
        X' = mu*S/(K + S)*X - kd*X
        S' = -mu/Y*S/(K + S)*X""",
        {"mu": 1.4e-4, "K": 2e-3, "Y": 4e10, "kd": 1.5e-5},
        lambda t, X, S, mu, K, Y, kd: [(mu * S / (K + S) - kd) * X, -mu / Y * S / (K + S) * X],
        [1.5e7, 1e-2],
        ["X", "S"],
        8e4,
        (" - kd*X", "X", "X"),
    ),
    "Hill switch": Textbook(
        """parameters a, V, K, n, d > 0
        p' = a + V*p^n/(K^n + p^n) - d*p""",
        {"a": 2.2e-11, "V": 2e-10, "K": 5e-8, "n": 4.0, "d": 1.6e-3},
        lambda t, p, a, V, K, n, d: [a + V * p**n / (K**n + p**n) - d * p],
        [3.4e-8],
        ["p"],
        6e3,
        (" - d*p", "p", "p"),
        rows=120,
    ),
    "SEIR, reported": Textbook(
        """parameters beta, gamma > 0
        parameters 0 < rho < 1
        hidden S, E, I
        S' = -beta*S*I
        E' = beta*S*I - 0.25*E
        I' = 0.25*E - gamma*I
        cases = rho*I
        S(0) = 1e6
        E(0) = 0
        I(0) = 20""",
        {"beta": 6e-7, "gamma": 0.2, "rho": 0.03},
        lambda t, S, E, i, beta, gamma, rho: [
            -beta * S * i,
            beta * S * i - E / 4,
            E / 4 - gamma * i,
        ],
        [1e6, 0, 20],
        ["cases"],
        140,
        (" - gamma*I", "I", "I"),
        stated_start=(0, 1, 2),
        measure=lambda S, E, i, beta, gamma, rho: [rho * i],
    ),
    "two compartments": Textbook(
        """parameters k10, k12, k21, V > 0
        hidden A, B
        A' = -k10*A - k12*A + k21*B
        B' = k12*A - k21*B
        C = A/V
        A(0) = 0.5
        B(0) = 0""",
        {"k10": 6e-5, "k12": 2e-4, "k21": 9e-5, "V": 4e4},
        lambda t, A, B, k10, k12, k21, V: [-(k10 + k12) * A + k21 * B, k12 * A - k21 * B],
        [0.5, 0],
        ["C"],
        6e4,
        ("-k10*A ", "A", "A"),
        stated_start=(0, 1),
        measure=lambda A, B, k10, k12, k21, V: [A / V],
    ),
    "forced pendulum": Textbook(
        """parameters g, c, F, w > 0
        x'' = -g*sin(x) - c*x' + F*cos(w*t)""",
        {"g": 4e-5, "c": 1.2e-3, "F": 1.6e-5, "w": 4.1e-3},
        lambda t, x, v, g, c, F, w: [v, -g * sin(x) - c * v + F * cos(w * t)],
        [1.8, 1e-3],
        ["x"],
        9e3,
        (" - c*x'", "x'", "x'"),
        rows=200,
    ),
    "logistic growth": Textbook(
        """parameters r, c > 0
        N' = r*N - c*N^2""",
        {"r": 3e-4, "c": 1.5e-13},
        lambda t, N, r, c: [r * N - c * N * N],
        [2e7],
        ["N"],
        3.5e4,
        (" - c*N^2", "N", "N^2"),
        rows=30,
    ),
    "predator and prey": Textbook(
        """parameters r, q, a, h, e, m > 0
        N' = r*N - q*N^2 - a*N*P/(1 + h*N)
        P' = e*a*N*P/(1 + h*N) - m*P""",
        {"r": 12.0, "q": 1.2e-4, "a": 0.06, "h": 5e-5, "e": 8e-3, "m": 5.0},
        lambda t, N, P, r, q, a, h, e, m: [
            N * (r - q * N - a * P / (1 + h * N)),
            P * (e * a * N / (1 + h * N) - m),
        ],
        [4e4, 150],
        ["N", "P"],
        5,
        (" - q*N^2", "N", "N^2"),
        rows=150,
    ),
    "Michaelis-Menten with inflow": Textbook(
        """parameters Vmax, Km, k > 0
        S' = -Vmax*S/(Km + S)
        P' = Vmax*S/(Km + S) - k*P""",
        {"Vmax": 3e-8, "Km": 2.5e-5, "k": 2e-4},
        lambda t, S, P, Vmax, Km, k: [-Vmax * S / (Km + S), Vmax * S / (Km + S) - k * P],
        [1e-4, 1e-6],
        ["S", "P"],
        9e3,
        (" - k*P", "P", "P"),
    ),
    "FitzHugh-Nagumo": Textbook(
        """parameters c, d, a, b, e > 0
        V' = c*V - d*V^3 + c*R
        R' = -e*V + a - b*R""",
        {"c": 3e3, "d": 1e7, "a": 0.67, "b": 67.0, "e": 333.0},
        lambda t, V, R, c, d, a, b, e: [c * V - d * V**3 + c * R, -e * V + a - b * R],
        [-0.01, 0.01],
        ["V", "R"],
        0.02,
        (" - b*R", "R", "R"),
        rows=200,
    ),
    "van der Pol": Textbook(
        """parameters mu, nu, w > 0
        x'' = mu*x' - nu*x^2*x' - w^2*x""",
        {"mu": 2e5, "nu": 8e9, "w": 1.5e5},
        lambda t, x, v, mu, nu, w: [v, mu * v - nu * x * x * v - w * w * x],
        [1e-3, 100],
        ["x"],
        2e-4,
        (" - nu*x^2*x'", "x'", "x^2 x'"),
        rows=200,
    ),
    "radiative cooling": Textbook(
        """parameters h, s, Ta > 0
        T' = -h*(T - Ta) - s*T^4""",
        {"h": 8e-4, "s": 4e-12, "Ta": 330.0},
        lambda t, T, h, s, Ta: [-h * (T - Ta) - s * T**4],
        [1500],
        ["T"],
        4e3,
        (" - s*T^4", "T", "T^4"),
        rows=200,
    ),
    "toggle switch": Textbook(
        """parameters a, b, K, n, d > 0
        u' = a/(1 + (v/K)^n) - d*u
        v' = b/(1 + (u/K)^n) - d*v""",
        {"a": 900.0, "b": 700.0, "K": 3e4, "n": 2.5, "d": 6e-3},
        lambda t, u, v, a, b, K, n, d: [
            a / (1 + (abs(v) / K) ** n) - d * u,
            b / (1 + (abs(u) / K) ** n) - d * v,
        ],
        [2e3, 8e3],
        ["u", "v"],
        1.5e3,
        (" - d*u", "u", "u"),
        rows=80,
    ),
    "tumour under a fading drug": Textbook(
        """parameters r, k, e > 0
        V' = r*V - k*exp(-e*t)*V""",
        {"r": 4e-7, "k": 3e-6, "e": 1.5e-6},
        lambda t, V, r, k, e: [r * V - k * exp(-e * t) * V],
        [2e-6],
        ["V"],
        5e6,
        ("r*V ", "V", "V"),
        rows=40,
    ),
}
