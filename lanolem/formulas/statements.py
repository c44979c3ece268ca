"""Read statements of what the user knows, such as "v' has x^3", into single facts."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, NoReturn

from lanolem.common.wording import listed, nearest
from lanolem.errors import InputError

_FORMS = (
    """"v' has x^3, x*v", "v' lacks 1", "v'[x] = -9.81", "v'[v] < 0", "x' = v", """
    '''"v' = ? x + ? v" or "noise[x] = 0.1"'''
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PRIME = "['′’]"
_MINUS = "[-−]"
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
# A name ends where a word does, though an exponent may follow it.
_WORD_END = rf"(?!(?<=\w)[^\W{_RAISED}])"
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")

Power = tuple[int, ...]


class Fact(NamedTuple):
    """One thing that a statement says of an equation's term, or of a column's noise."""

    kind: Literal["has", "lacks", "value", "sign", "only", "noise"]
    """With "only", the equation has no terms but those that the same statement names."""
    subject: int
    """The state, or for "noise" the column."""
    power: Power = ()
    number: float = 0.0


def read_statement(
    text: str, states: Sequence[str], inputs: Sequence[str], columns: Sequence[str]
) -> list[Fact]:
    """The facts in one statement."""
    reader = _Reader(text, states, inputs)
    if reader.take(r"noise\s*(?=[\[=])"):
        facts = list(reader.noise(columns))
    else:
        facts = list(reader.equation())
    reader.expect("$", "the end of the statement")
    return facts


class _Reader:
    """Recursive descent. Names may hold any character, so they are matched and not tokenised."""

    def __init__(self, text: str, states: Sequence[str], inputs: Sequence[str]) -> None:
        self.text = text
        self.rest = unicodedata.normalize("NFC", text).strip()
        self.states = states
        self.variables = [*states, *inputs]

    def noise(self, columns: Sequence[str]) -> Iterator[Fact]:
        chosen: Sequence[int] = range(len(columns))
        if self.take(r"\["):
            chosen = [self.name(columns)]
            self.expect(r"\]", '"]"')
        self.expect("=", '"="')
        level = self.signed_number()
        if level <= 0:
            self.fail("a noise level is a standard deviation, and must be above 0.")
        return (Fact("noise", column, number=level) for column in chosen)

    def equation(self) -> Iterator[Fact]:
        state = self.name(self.variables)
        if state >= len(self.states):
            self.fail(f"{self.variables[state]!r} is an input, and inputs have no equation.")
        self.expect(_PRIME, "a prime (')")
        if verb := self.take(r"(has|lacks)\b"):
            while True:
                yield Fact("has" if verb.lower() == "has" else "lacks", state, self.term())
                if not self.take(","):
                    return
        if self.take(r"\["):
            yield self.coefficient(state)
        else:
            self.expect("=", '"has", "lacks", "[" or "="')
            yield from self.right_side(state)

    def coefficient(self, state: int) -> Fact:
        power = self.term()
        self.expect(r"\]", '"]"')
        relation = self.expect("[<>]=?|[≤≥=]", '"=", "<" or ">"')
        number = self.signed_number()
        if relation == "=":
            return Fact("value", state, power, number)
        if number != 0:
            self.fail("only a sign can be imposed, so compare with 0.")
        return Fact("sign", state, power, -1 if relation[0] in "<≤" else 1)

    def right_side(self, state: int) -> Iterator[Fact]:
        named = set()
        sign = self.take(rf"\+|{_MINUS}") or "+"
        while sign:
            if self.take(r"\.\.\.|…"):
                return
            free = self.take(r"\?")
            number = None if free or self.at_name() else self.number()
            bare = not free and number is None
            has_factors = bare or self.take(r"[*·×]") or self.at_factor()
            power = self.factors() if has_factors else (0,) * len(self.variables)
            if power in named:
                self.fail("it names the same term twice.")
            named.add(power)
            size = 1.0 if number is None else number
            yield Fact("has" if free else "value", state, power, size if sign == "+" else -size)
            sign = self.take(rf"\+\s*{_MINUS}|\+|{_MINUS}")
        yield Fact("only", state)

    def term(self) -> Power:
        if not self.at_name() and self.take(r"1(?![\w.])"):
            return (0,) * len(self.variables)
        return self.factors()

    def factors(self) -> Power:
        power = [0] * len(self.variables)
        while True:
            variable, exponent = self.name(self.variables), "1"
            if self.take(r"\^|\*\*"):
                exponent = self.expect(r"[1-9]\d?(?![\d.])", "a whole exponent from 1 to 99")
            elif raised := self.take(f"[{_RAISED}]{{1,2}}"):
                exponent = unicodedata.normalize("NFKC", raised)
            power[variable] += int(exponent)
            if not (self.take(r"[*·×]") or self.at_factor()):
                return tuple(power)

    def number(self) -> float | None:
        if not (digits := self.take(_NUMBER)):
            return None
        divisor = float(self.expect(_NUMBER, "a number")) if self.take("/") else 1.0
        if divisor == 0 or float(digits) / divisor == float("inf"):
            self.fail("it holds a number that is not finite.")
        return float(digits) / divisor

    def signed_number(self) -> float:
        sign = self.take(rf"\+|{_MINUS}") or "+"
        number = self.number()
        if number is None:
            self.unexpected("a number")
        return number if sign == "+" else -number

    def name(self, names: Sequence[str]) -> int:
        length, matches = _longest_match(self.rest, names)
        if len(matches) > 1:
            options = listed([names[index] for index in matches])
            self.fail(f"{self.rest[:length]!r} could be any of {options}. Write the name in full.")
        if not matches:
            word = re.match(r"`[^`]*`|[^\W\d]\w*", self.rest)
            if word is None:
                self.unexpected("a name")
            unknown = word[0].strip("`")
            hint = nearest(unknown, names)
            if re.fullmatch(r"h\d+", unknown) and names is self.variables:
                hint += " For hidden states, ask for more states than there are columns."
            if self.rest[word.end() :].startswith("("):
                hint = "Terms are products of powers, such as x^2*y. " + hint
            self.fail(f"{unknown!r} is not a known name. {hint}")
        self.rest = self.rest[length:].lstrip()
        return matches[0]

    def at_name(self) -> bool:
        return bool(_longest_match(self.rest, self.variables)[1])

    def at_factor(self) -> bool:
        return self.at_name() or re.match(r"`|[^\W\d]", self.rest) is not None

    def take(self, pattern: str) -> str:
        """Consume and return what matches next, or return the empty string."""
        match = re.match(pattern, self.rest, re.IGNORECASE)
        if match is None:
            return ""
        self.rest = self.rest[match.end() :].lstrip()
        return match[0]

    def expect(self, pattern: str, what: str) -> str:
        if re.match(pattern, self.rest) is None:
            self.unexpected(what)
        return self.take(pattern)

    def unexpected(self, what: str) -> NoReturn:
        where = f"at {self.rest!r}" if self.rest else "at the end"
        self.fail(f"expected {what} {where}. A statement looks like {_FORMS}.")

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f'Cannot use "{self.text}": {reason}')


def _longest_match(text: str, names: Sequence[str]) -> tuple[int, list[int]]:
    """The length of the name that starts `text`, and the indices of the names that it may be.

    A name may be in backticks, in any letter case, and without its unit in brackets. Of equally
    long matches, the most literal wins.
    """
    ranks = {}
    for index, name in enumerate(names):
        full = unicodedata.normalize("NFC", name)
        for literal, spelling in ((False, _UNIT.sub("", full)), (True, full)):
            if not spelling.strip():
                continue
            words = r"\s+".join(map(re.escape, spelling.split()))
            # A column named "2" needs its backticks, or it could not be told from a number.
            bare = "" if re.fullmatch(_NUMBER, spelling) else f"|{words}{_WORD_END}"
            for exact in (False, True):
                if match := re.match(f"`{words}`{bare}", text, 0 if exact else re.IGNORECASE):
                    ranks[index] = (match.end(), exact, literal)
    best = max(ranks.values(), default=(0, False, False))
    return best[0], [index for index, rank in ranks.items() if rank == best]
