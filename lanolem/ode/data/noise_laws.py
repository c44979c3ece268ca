"""Choose a column's noise law, and its outliers, from how well the other cells predict each one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from lanolem.common.arrays import Bools, Floats
from lanolem.data.noise import MEDIAN_ERROR, Bound, NoiseLaw
from lanolem.ode.priors import DEVIANCE_PER_BIT, Priors

LAWS = ("constant", "counts", "proportional", "heavy-tailed", "correlated")
_CHANGE = 3.0  # the deviance that another law has to gain, which stops two from taking turns
_FLOORS = (0.3, 0.1, 0.03, 0.01, 0.003, 0.0005)  # as shares of the signal's root mean square
_TAILS = (2.0, 3.0, 5.0)
_OUTLIER_REACH = 3.0  # the scale of their Cauchy distribution, in spreads of the column
_COMMONEST = 0.2  # the largest share of outliers
_ROUNDS = 8
_STANDS_OUT = 1.5  # standard errors, below which no other law could earn its penalty
_MOST_CELLS = 5_000  # that a law is chosen on
_FEWEST_REPEATS = 3


class Errors(NamedTuple):
    """One column's cells, each against its prediction from all the others. NaN if missing."""

    error: Floats
    signal: Floats
    variance: Floats  # of the signal
    noise: Floats  # the variance that the cell was given


class Judgement(NamedTuple):
    law: NoiseLaw
    level: float
    suspect: Bools  # more likely an outlier than not
    scores: Floats  # each error in standard deviations


def judge(
    errors: Errors, law: NoiseLaw, spread: float, allowed: tuple[str, ...], priors: Priors
) -> Judgement:
    """The best of the allowed laws. With none, `errors.noise` is taken as it is."""
    seen = np.flatnonzero(np.isfinite(errors.error))
    # This leaves each error with the variance of its cell's noise.
    shrunk = errors.error / np.sqrt(1 + errors.variance / errors.noise)
    some = seen[:: len(seen) // _MOST_CELLS + 1]
    signal, variance = errors.signal[some], errors.variance[some]
    if "constant" in allowed and law.name == "constant" and _looks_plain(shrunk[some], signal):
        allowed = ("constant",)
    laws = [_plain(law)] if not allowed else list(_candidates(law, signal, variance, allowed))
    given = errors.noise / np.exp(np.log(errors.noise[some]).mean())
    factors = np.array([each.factor(signal, variance) if allowed else given[some] for each in laws])
    tails = np.array([[each.tails] for each in laws])
    wild, names = outlier_density(shrunk, spread), np.array([each.name for each in laws])
    costs, levels, shares = _mixtures(shrunk[some], factors, tails, wild[some], priors)
    costs += DEVIANCE_PER_BIT * priors.noise_law * (names != "constant")
    costs -= _CHANGE * (names == law.name)
    best = int(np.argmin(costs))
    chosen, level, share = laws[best], levels[best], shares[best]
    noise = level * (chosen.factor(errors.signal, errors.variance) if allowed else given)
    scores = shrunk / np.sqrt(noise)
    usual = student_density(scores**2, chosen.tails) / np.sqrt(noise)
    return Judgement(chosen, float(level), share * wild > (1 - share) * usual, scores)


def saturation(values: Floats, first: Bools) -> tuple[Bound, ...]:
    """The bounds at which a sensor saturates: an extreme that repeats far more than values near it.

    `first` marks the first row of each run. A run that begins at a value and rests there says
    nothing of the sensor, and a count of zero is a count.
    """
    changed = np.cumsum(np.append(True, values[1:] != values[:-1]) | first)
    moving = values[np.isfinite(values) & ~np.isin(changed, changed[first])]
    levels, counts = np.unique(moving, return_counts=True)
    bounds = []
    for side, order in ((-1, slice(None)), (1, slice(None, None, -1))):
        if len(levels) > 2 * _FEWEST_REPEATS:
            extreme, (repeats, *others) = levels[order][0], counts[order][: 2 * _FEWEST_REPEATS]
            is_count = extreme == 0 and (levels % 1 == 0).all()
            clear = repeats >= _FEWEST_REPEATS * max(others) and not is_count
            if clear and extreme in (np.nanmin(values), np.nanmax(values)):
                bounds.append(Bound(float(extreme), side, float(extreme)))
    return tuple(bounds)


@np.errstate(all="ignore")
def _looks_plain(errors: Floats, signal: Floats) -> bool:
    """Whether neither the tails of the errors, nor their growth with the signal, stand out."""
    squares, root = errors**2 / np.mean(errors**2), np.sqrt(len(errors))
    tails = (np.mean(squares**2) - 3) * root / np.sqrt(24)
    growth = np.corrcoef(np.abs(errors), np.abs(signal))[0, 1] * root
    return bool(tails < _STANDS_OUT and growth < _STANDS_OUT)


def _plain(law: NoiseLaw) -> NoiseLaw:
    return replace(law, power=0, floor=0.0, typical=1.0, tails=np.inf)


def _candidates(
    law: NoiseLaw, signal: Floats, variance: Floats, allowed: tuple[str, ...]
) -> list[NoiseLaw]:
    plain, size = _plain(law), np.sqrt(np.mean(signal**2 + variance))
    laws = [plain] if "constant" in allowed or "correlated" in allowed else []
    laws += [replace(plain, tails=tails) for tails in _TAILS if "heavy-tailed" in allowed]
    for power, name in ((1, "counts"), (2, "proportional")):
        for share in _FLOORS if name in allowed else ():
            growing = replace(plain, power=power, floor=float((share * size) ** power))
            typical = np.exp(np.log(growing.factor(signal, variance)).mean())
            laws.append(replace(growing, typical=float(typical)))
    return laws


def _mixtures(
    errors: Floats, factors: Floats, tails: Floats, wild: Floats, priors: Priors
) -> tuple[Floats, Floats, Floats]:
    """For each law (rows), by EM: its cost, its level, and the share of outliers."""
    squares, tiny = errors**2 / factors, 1e-300
    both = []
    for start in (0.0, 0.02):
        share = np.full((len(factors), 1), start)
        level = (
            np.median(squares, axis=1, keepdims=True) / MEDIAN_ERROR**2
            if start
            else squares.mean(1, keepdims=True)
        )
        level = np.maximum(level, 1e-12 * squares.mean()) + tiny
        for _ in range(_ROUNDS):
            usual = (1 - share) * student_density(squares / level, tails) / np.sqrt(level * factors)
            total = usual + share * wild + tiny
            belongs = usual / total if start else np.ones_like(usual)
            weights = belongs * (1 + 1 / tails) / (1 + squares / level / tails)
            level = (weights * squares).sum(1, keepdims=True) / (
                belongs.sum(1, keepdims=True) + tiny
            ) + tiny
            share = np.minimum(1 - belongs.mean(axis=1, keepdims=True), _COMMONEST)
        cost = -2 * np.log(total).sum(axis=1) + DEVIANCE_PER_BIT * priors.outliers * bool(start)
        both.append(np.array([cost, level[:, 0], share[:, 0]]))
    costs, levels, shares = np.where(both[1][0] < both[0][0], both[1], both[0])
    return costs, levels, shares


def student_density(squares: Floats, tails: Floats | float) -> Floats:
    """Of Student's t, which for very many degrees of freedom is the normal density."""
    tails = np.minimum(tails, 1e7)
    height = gammaln((tails + 1) / 2) - gammaln(tails / 2) - np.log(np.pi * tails) / 2
    return np.asarray(np.exp(height - (tails + 1) / 2 * np.log1p(squares / tails)))


def outlier_density(errors: Floats, spread: float) -> Floats:
    """Of the error of an outlier, in a column of this spread."""
    scale = _OUTLIER_REACH * spread
    return 1 / (np.pi * scale * (1 + (errors / scale) ** 2))


def robust_spread(values: Floats) -> float:
    """The standard deviation that the first and last deciles imply."""
    return float(np.ptp(np.nanquantile(values, [0.1, 0.9])) / 2.56 or np.nanstd(values))
