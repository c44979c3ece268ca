"""Find a name in text. Names may hold any character, so they are matched and not tokenised."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
WORD = rf"[^\W\d{RAISED}][^\W{RAISED}]*"
# A name ends where a word does, though an exponent may follow it.
_WORD_END = rf"(?!(?<=\w)[^\W{RAISED}])"
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")


class Match(NamedTuple):
    """What a text starts with. The better match is the greater."""

    end: int = 0
    exact: bool = False
    """Whether the letter case agrees."""
    literal: bool = False
    """Whether nothing, such as a unit, was left out."""
    indices: tuple[int, ...] = ()


class Vocabulary:
    """Names, which may stand in backticks.

    The `lenient` ones, by default all, also match in any letter case and without their unit.
    """

    def __init__(self, names: Sequence[str], lenient: Sequence[bool] | None = None) -> None:
        self.names = list(names)
        self._spellings: dict[str, list[tuple[str, int, bool, bool]]] = {}
        for index, name in enumerate(names):
            full, loose = unicodedata.normalize("NFC", name), lenient is None or lenient[index]
            for spelling in dict.fromkeys((full, _UNIT.sub("", full) if loose else full)):
                if spelling.strip():
                    self._learn(spelling, index, loose, literal=spelling == full)

    def match(self, text: str, start: int) -> Match:
        """The longest name at `start`. Of equally long matches, the most literal wins."""
        first = text[start : start + 2].removeprefix("`")[:1].casefold()
        found: dict[tuple[int, bool, bool], dict[int, None]] = {}
        for pattern, index, exact, literal in self._spellings.get(first, ()):
            if match := _compiled(pattern, exact).match(text, start):
                found.setdefault((match.end(), exact, literal), {})[index] = None
        return Match(*max(found), tuple(found[max(found)])) if found else Match()

    def _learn(self, spelling: str, index: int, loose: bool, literal: bool) -> None:
        words = r"\s+".join(map(re.escape, spelling.split()))
        # A column named "2" needs its backticks, or it could not be told from a number.
        bare = "" if re.fullmatch(NUMBER, spelling) else f"|{words}{_WORD_END}"
        for first in {spelling.strip().removeprefix("`")[:1].casefold(), spelling.strip()[0]}:
            for exact in (False, True) if loose else (True,):
                entry = (f"`{words}`{bare}", index, exact, literal)
                self._spellings.setdefault(first, []).append(entry)


@lru_cache(maxsize=8_192)
def _compiled(pattern: str, exact: bool) -> re.Pattern[str]:
    return re.compile(pattern, 0 if exact else re.IGNORECASE)
