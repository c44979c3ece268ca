"""What the user already knows about the equations, as constraints on the library."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.data import limits
from lanolem.errors import InputError
from lanolem.formulas.polynomial import monomial_powers
from lanolem.formulas.printing import quote, term_names
from lanolem.formulas.statements import Fact, Power, read_statement


@dataclass(frozen=True)
class Knowledge:
    """Constraints in the user's units. All but `powers` and `noise_std` are (k, terms)."""

    powers: Ints
    """The library, up to the given degree or the highest of any required term."""
    required: Bools
    """Must be present. This includes the terms with a known value or sign."""
    allowed: Bools
    """May be present. Above the given degree, only required terms are."""
    values: Floats
    """The known value, else NaN."""
    signs: Ints
    """The known sign, else 0."""
    noise_std: Floats
    """(d,) the known noise level, else NaN."""


def parse_knowledge(
    statements: str | Iterable[str] | None,
    state_names: Sequence[str],
    input_names: Sequence[str],
    column_names: Sequence[str],
    degree: int,
) -> Knowledge:
    """Read statements of these forms, and refuse any two that contradict each other.

    ==========================  ==========================================================
    ``v' has x^3, x*v``         these terms are present
    ``v' lacks 1``              these are absent; 1 is the constant
    ``v'[x] = -9.81``           a coefficient's value
    ``v'[v] < 0``               a coefficient's sign
    ``x' = v``                  a whole equation
    ``v' = -9.81 x + ? v``      the same, where ``?`` is a number to be fitted, of any sign
    ``v' = -9.81 x + ...``      the same, where the search may add terms
    ``noise[x] = 0.1``          a column's noise level; ``noise = 0.1`` for all columns
    ==========================  ==========================================================
    """
    said = [
        (text, read_statement(text, state_names, input_names, column_names))
        for text in _texts(statements)
    ]
    _check_consistent(said, [*state_names, *input_names], column_names)
    facts = [fact for _, own in said for fact in own]
    highest = max([degree, *(sum(fact.power) for fact in facts if _is_present(fact))])
    limits.check_library(len(state_names), len(input_names), highest)
    powers = monomial_powers(len(state_names) + len(input_names), highest)
    places = {tuple(power): term for term, power in enumerate(powers.tolist())}

    shape = (len(state_names), len(powers))
    required, signs = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=np.int64)
    optional = np.tile(powers.sum(axis=1) <= degree, (len(state_names), 1))
    values, noise_std = np.full(shape, np.nan), np.full(len(column_names), np.nan)
    for fact in facts:
        if fact.kind == "noise":
            noise_std[fact.subject] = fact.number
        elif fact.kind == "only":
            optional[fact.subject] = False
        elif fact.power in places:
            place = fact.subject, places[fact.power]
            optional[place], required[place] = False, _is_present(fact)
            if fact.kind == "sign":
                signs[place] = fact.number
            elif fact.kind == "value" and fact.number != 0:
                values[place] = fact.number
    return Knowledge(powers, required, required | optional, values, signs, noise_std)


def _texts(statements: str | Iterable[str] | None) -> list[str]:
    if statements is None:
        return []
    single = isinstance(statements, str | dict) or not isinstance(statements, Iterable)
    texts = []
    for text in [statements] if single else statements:
        if not isinstance(text, str):
            raise InputError(f'known takes statements such as "x\' = v", not {text!r}.')
        texts += [line.strip() for line in text.splitlines() if line.strip()]
    return texts


def _is_present(fact: Fact) -> bool:
    return fact.kind in ("has", "sign") or (fact.kind == "value" and fact.number != 0)


def _clash(first: Fact, second: Fact) -> bool:
    """Whether two facts about the same coefficient, or the same noise level, cannot both hold."""
    if first.kind == second.kind and first.kind in ("value", "noise"):
        return first.number != second.number
    if _is_present(first) != _is_present(second):
        return True
    signed = {first.kind, second.kind} <= {"value", "sign"}
    return signed and np.sign(first.number) != np.sign(second.number)


def _check_consistent(
    said: list[tuple[str, list[Fact]]], variables: Sequence[str], columns: Sequence[str]
) -> None:
    claims: dict[tuple[int, Power], list[tuple[str, Fact]]] = {}
    for text, facts in said:
        for fact in facts:
            if fact.kind != "only":
                claims.setdefault((fact.subject, fact.power), []).append((text, fact))
    # A whole equation also says that it lacks every term that it does not name.
    for text, facts in said:
        if facts[-1].kind == "only":
            named = {fact.power for fact in facts}
            for (state, power), others in claims.items():
                if state == facts[-1].subject and power not in named:
                    others.append((text, Fact("lacks", state, power)))

    for (subject, power), made in claims.items():
        for (first_text, first), (second_text, second) in combinations(made, 2):
            if _clash(first, second):
                if first.kind == "noise":
                    topic = f"the noise of {columns[subject]!r}"
                else:
                    (term,) = term_names(np.array([power]), variables)
                    topic = f"the term {term} in {quote(variables[subject])}'"
                raise InputError(
                    f'"{first_text}" and "{second_text}" contradict each other about {topic}. '
                    "Drop one of them."
                )
