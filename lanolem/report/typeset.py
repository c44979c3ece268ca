"""Equations in pieces, for the page's template to set."""

from dataclasses import dataclass

import numpy as np

from lanolem.arrays import Floats
from lanolem.equations import format_number
from lanolem.estimator import Estimator
from lanolem.report.drawing import term_labels

_RIVALS = 6
_MOST_CHANGES = 8
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Term:
    coefficient: float
    factors: list[tuple[str, int]]  # names and their exponents
    lower: float
    upper: float
    evidence: float


@dataclass(frozen=True)
class Rival:
    """How a model differs from the chosen one: for each change, its verb, equation and term."""

    n_terms: int
    extra_bits: float
    changes: list[tuple[str, str, str]]
    more_changes: int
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

    def changes(rates: Floats) -> list[tuple[str, str, str]]:
        return [
            ("drops" if chosen[state, term] else "adds", names[state], labels[term])
            for state, term in np.argwhere(chosen != (rates != 0))
        ]

    rivals = []
    candidates = {(candidate.n_terms, candidate.mdl): candidate for candidate in result.candidates}
    for key in estimator.rivals(_RIVALS)[["n_terms", "mdl"]].itertuples(index=False, name=None):
        candidate = candidates[key]
        found = [] if candidate.rates is None else changes(candidate.rates)
        settings = ", ".join(f"{name} = {value:g}" for name, value in candidate.settings.items())
        more = max(0, len(found) - _MOST_CHANGES)
        extra_bits = candidate.mdl - result.mdl
        rivals.append(Rival(candidate.n_terms, extra_bits, found[:_MOST_CHANGES], more, settings))
    return rivals
