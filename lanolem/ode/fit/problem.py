"""What is being fitted, and one answer to it."""

from dataclasses import dataclass, field
from math import lgamma, log

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.ode.fit.collocation import Terms
from lanolem.ode.fit.record import Record

# No column is taken to be more precise than this share of its spread. It keeps noise-free data
# well conditioned, and stops terms from being bought to explain rounding.
PRECISION = 1e-4
# A rate's prior is Student's t with this many degrees of freedom. Most terms are about as large
# as the derivative that they feed, but some nearly cancel each other and are far larger.
_TAILS = 2.0
_STUDENT_CONSTANT = (
    2 * (lgamma(_TAILS / 2) - lgamma((_TAILS + 1) / 2))
    + (_TAILS + 1) * (log(1 + 1 / _TAILS) - 1)
    + log(_TAILS / 2)
)


@dataclass(frozen=True)
class Library:
    """Every (equation, monomial) pair that may be used, as one list of P terms."""

    equation: Ints  # (P,)
    monomial: Ints  # (P,) the row of the model's `powers`
    factors: Ints  # (P, degree): see `Terms`
    degree: Ints  # (P,)
    prior: Floats  # (P,) the scale of the rate before seeing the data
    charge: Floats  # (P,) the cost of naming the term, in χ² units
    required: Bools  # (P,)
    known: Floats  # (P,) the rate that the user gave, else NaN
    sign: Ints  # (P,) the sign that the user gave, else 0
    gauge: Ints  # (free scales, P) the power of a hidden state's scale that each rate absorbs
    gauged: Ints  # (free scales,) those hidden states

    def widths(self, chosen: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """The normal priors that match the heavy-tailed one at these rates.

        Returns their standard deviations, and what the true prior costs beyond them.
        """
        spread = (_TAILS + (rates / self.prior[chosen]) ** 2) / (_TAILS + 1)
        extra = _TAILS * np.log(spread) + _TAILS / spread + _STUDENT_CONSTANT
        return self.prior[chosen] * np.sqrt(spread), extra

    def terms(self, chosen: Ints) -> Terms:
        """Some of the terms, in the form that kernels take."""
        return Terms(self.equation[chosen], self.factors[chosen])


@dataclass(frozen=True)
class Problem:
    """A record, a library, and the priors on the states and the noise levels."""

    record: Record
    library: Library
    first_mean: Floats  # (k,) the prior of each run's first state
    first_variance: Floats  # (k,)
    speed: Floats  # (k,) the typical size of each state's derivative
    noise_guess: Floats  # (d,) variances
    noise_floor: Floats  # (d,)
    noise_known: Bools  # (d,) where the guess is the user's word
    process_floor: Floats  # (k,) variances per unit of time
    mixed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The columns whose loadings and offset are learned."""
    deterministic: bool = False
    """Whether Q is held at its floor, which makes the states a free run."""
    weight: float = 1.0
    """What one cell counts for: less than 1 where the misfit is correlated."""


@dataclass(frozen=True)
class Fit:
    """States, rates and noise levels for one choice of terms."""

    support: Bools  # (P,)
    rates: Floats  # (P,)
    states: Floats  # (k, n)
    loadings: Floats  # (d, k)
    offset: Floats  # (d,)
    noise: Floats  # (d,) R
    process: Floats  # (k,) Q
    cost: float = np.inf
    """Twice the negative log-probability of the terms and the data, less a constant."""
    misfit: float = np.inf
    """The data's part of the cost, before `Problem.weight` is applied."""
    innovations: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(n, d) standardised one-step errors, and 0 where nothing was measured."""

    @property
    def key(self) -> bytes:
        """The choice of terms, as a dictionary key."""
        return self.support.tobytes()

    @property
    def size(self) -> int:
        """The number of terms."""
        return int(np.count_nonzero(self.support))
