"""The terms on offer, what each costs to name, and how large its rate is expected to be."""

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.knowledge import Knowledge
from lanolem.formulas.polynomial import evaluate
from lanolem.ode.fit.problem import Library

# How many terms of each degree an equation is expected to have. The odds of one term are this
# over the number of monomials of its degree, so the code length also chooses the degree.
_EXPECTED_TERMS = (0.1, 1.3, 0.6, 0.08, 0.01)
_HIDDEN_DEGREE = 2
_MEAN_COUNTS = 4.0  # a monomial is sized by its root mean square, up to this many times its spread


def build_library(knowledge: Knowledge, points: Floats, speed: Floats, hidden: Ints) -> Library:
    """List the allowed terms. `knowledge` and `points` (k + m, n) are in scaled units."""
    powers = knowledge.powers
    allowed = knowledge.allowed.copy()
    # Near zero, a high power of a hidden state switches the noise off, and the Laplace
    # approximation then rewards it for no good reason.
    allowed[:, powers[:, hidden].sum(axis=1) > _HIDDEN_DEGREE] = False
    equation, monomial = np.nonzero(allowed | knowledge.required)
    degrees = powers.sum(axis=1)
    factors = np.full((len(powers), max(degrees.max(), 1)), -1)
    for row, power in zip(factors, powers, strict=True):
        row[: power.sum()] = np.repeat(np.arange(len(power)), power)

    values = evaluate(powers, points.T)
    mean, spread = np.abs(values.mean(axis=0)), np.maximum(values.std(axis=0), 1e-6)
    offset = (mean / spread)[degrees == 1].max(initial=1.0)
    # A term's mean either feeds the derivative or is cancelled by others, so it counts in part.
    spread = np.minimum(np.hypot(mean, spread), _MEAN_COUNTS * spread)
    spread[0] = 1 / offset  # a constant may have to cancel the mean of any other term
    expected = np.array(_EXPECTED_TERMS)[np.minimum(degrees, len(_EXPECTED_TERMS) - 1)]
    charge = 2 * np.log(np.bincount(degrees)[degrees] / expected)

    # A state's own decay or growth is as likely to be there as not.
    charge = np.where(monomial == equation + 1, 0.0, charge[monomial])

    required, known = knowledge.required[equation, monomial], knowledge.values[equation, monomial]
    gauge = gauge_powers(powers, equation, monomial, hidden)
    arbitrary = ~(gauge * np.nan_to_num(known)).any(axis=1)  # else a known rate sets the scale
    return Library(
        equation=equation,
        monomial=monomial,
        factors=factors[monomial],
        degree=degrees[monomial],
        prior=speed[equation] / spread[monomial],
        charge=np.where(required, 0.0, charge),
        required=required,
        known=known,
        sign=knowledge.signs[equation, monomial],
        gauge=gauge[arbitrary],
        gauged=hidden[arbitrary],
    )


def gauge_powers(powers: Ints, equation: Ints, monomial: Ints, hidden: Ints) -> Ints:
    """(hidden, P): dividing a hidden state by a multiplies each rate by a to this power."""
    return np.asarray(powers[monomial].T[hidden] - (equation == hidden[:, None]))
