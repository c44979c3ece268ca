"""Equations in pieces, for the page's template to set."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.formulas.printing import format_number
from lanolem.model.estimator import Estimator
from lanolem.report.drawing import term_labels

_RIVALS = 6
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Term:
    coefficient: float
    factors: list[tuple[str, int]]  # names and their exponents
    lower: float
    upper: float
    evidence: float

    @property
    def digits(self) -> int:
        """Enough significant digits to tell the ends of the interval apart."""
        half = self.upper - self.coefficient
        if not half > 0:
            return 3
        return int(np.clip(np.log10(abs(self.coefficient) / half) + 2, 3, 7))


@dataclass(frozen=True)
class Rival:
    """How a model differs from the chosen one: for each equation, the terms gained and lost."""

    n_terms: int
    extra_bits: float
    changes: list[tuple[str, list[str], list[str]]]
    settings: str


def number(value: float, precision: int = 3) -> str:
    """A number as print would set it: −1.20 × 10⁻⁷."""
    if not np.isfinite(value):
        return "–"
    digits, _, exponent = format_number(value, precision).partition("e")
    power = f"\u202f×\u202f10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else ""
    return digits.replace("-", "−") + power


def bits(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    if abs(value) >= 1e6:
        return number(value, 2)
    return f"{value:,.{1 if abs(value) < 10 else 0}f}".replace("-", "−")


def margin(term: Term) -> str:
    """Half a term's interval, without a power of ten where the coefficient has none."""
    half = term.upper - term.coefficient
    if 1e-7 < half < 1e-4 <= abs(term.coefficient):
        return f"±\u202f{half:.{1 - int(np.floor(np.log10(half)))}f}"
    return f"±\u202f{number(half, 2)}"


def typeset(estimator: Estimator, names: list[str]) -> list[tuple[str, list[Term]]]:
    """Each state's name with the terms of its equation."""
    rates, powers, summary = estimator.coefficients(), estimator.powers_, estimator.summary()
    lines: list[tuple[str, list[Term]]] = [(name, []) for name in names[: len(rates)]]
    figures = summary[["coefficient", "lower", "upper", "evidence_bits"]].to_numpy()
    for (state, term), (value, *rest) in zip(np.argwhere(rates), figures, strict=True):
        factors = [(name, int(n)) for name, n in zip(names, powers[term], strict=True) if n]
        lines[state][1].append(Term(value, factors, *rest))
    return lines


def differences(estimator: Estimator, names: list[str]) -> list[Rival]:
    result = estimator._result
    chosen, labels = result.model.rates != 0, term_labels(result.model.powers, names)

    def changes(rates: Floats) -> list[tuple[str, list[str], list[str]]]:
        return [
            (name, list(compress(labels, has & ~had)), list(compress(labels, had & ~has)))
            for name, has, had in zip(names, rates != 0, chosen, strict=False)
            if (has != had).any()
        ]

    rivals = []
    candidates = {(candidate.n_terms, candidate.mdl): candidate for candidate in result.candidates}
    for key in estimator.rivals(_RIVALS)[["n_terms", "mdl"]].itertuples(index=False, name=None):
        candidate = candidates[key]
        found = [] if candidate.rates is None else changes(candidate.rates)
        settings = ", ".join(f"{name} = {value:g}" for name, value in candidate.settings.items())
        rivals.append(Rival(candidate.n_terms, candidate.mdl - result.mdl, found, settings))
    return rivals
