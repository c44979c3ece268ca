"""Read a column of text as numbers, in the spellings of many locales."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lanolem.common.arrays import Floats
from lanolem.io.cells.arrays import Cells

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "+nan", "-nan", "nat", "null", "none", "nil", "<na>"}
    | {"missing", "nd", "n.d.", "n/d", "k.a.", "\\n", "-", "--", "---", ".", "..", "...", "?", ":"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "#div/0!", "#value!", "#ref!", "#num!"}
    | {"#name?", "#null!", "1.#qnan", "-1.#ind", "-nan(ind)"}
)
_AS_NAN = {spelling: "nan" for word in _MISSING for spelling in (word, word.upper())}
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'"})
_SYMBOLS = "$€£¥₹%"
_SYMBOL = re.compile(rf"\s*[{_SYMBOLS}]\s*")
PLAIN = re.compile(r"-?\d+(?:\.\d+)?")  # as most cells are, which then need no other test
# Groups of three digits, or of two in the Indian manner, parted by one kind of mark.
_GROUPED = r"[1-9]\d{{0,2}}(?P<group>[{marks}])(?:\d{{2,3}}(?P=group))*\d{{3}}"
_SPELLING = {
    ".": re.compile(rf"[+-]?(?:(?:{_GROUPED.format(marks=', _')}|\d+)(?:\.\d*)?|\.\d+)"),
    ",": re.compile(rf"[+-]?(?:(?:{_GROUPED.format(marks='. _')}|\d+)(?:,\d+)?|,\d+)"),
}
_EXPONENT = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)[ed][+-]?\d+|[+-]?inf(?:inity)?")
_SUPERSCRIPT = re.compile("(?<=10)(?=[⁺⁻⁰¹²³⁴-⁹])")
_POWER_OF_TEN = re.compile(r"(?:(.*\d) ?[x×*·⋅] ?)?10 ?(?:\^|\*\*) ?[({]?([+-]?\d+)[)}]?")
_BOUND = re.compile(r"(?:(?P<below><=?|≤)|>=?|≥)\s*")
_FLAGGED = re.compile(r"(.*\d)\s*([^\d\s.,]\D{0,5}|\[\d\])")
_CHANCE_CELLS = 3  # this many can all have three decimals by chance
_VOTES = 9  # for the decimal mark: enough to outvote a few slips
_BLOCK_CELLS = 2048  # an unusual cell slows only its block
_SAMPLE_CELLS = 50  # enough to tell a column's kind, whatever a few cells hold


@lru_cache(maxsize=4096)
def normal(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub("^", cell)).translate(_SIGNS)
    return cell.strip().lower()


def is_missing(cell: str) -> bool:
    return normal(cell) in _MISSING


def parse_number(cell: str, mark: str) -> float | None:
    """A cell's value with `mark` as the decimal mark; NaN if it is missing, None if no number."""
    text = normal(cell)
    if text in _MISSING:
        return np.nan
    factor = 1.0
    if bound := _BOUND.match(text):  # below a limit of detection, half of it is the usual stand-in
        text, factor = text[bound.end() :], 0.5 if bound["below"] else 1.0
    elif text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    elif text[-1] == "-":
        text = "-" + text[:-1]
    if power := _POWER_OF_TEN.fullmatch(text):
        text = f"{power[1] or 1}e{power[2]}"
    if _EXPONENT.fullmatch(text):  # never grouped, so its mark can only be a decimal one
        return factor * float(text.replace(",", ".").replace("d", "e"))
    match = _SPELLING[mark].fullmatch(text.replace("'", "_"))
    if match is None or (match["group"] == "_" and "_" in text):
        return None
    digits = match[0].replace(match["group"], "") if match["group"] else match[0]
    return factor * float(digits.replace(",", "."))


def any_number(cell: str) -> float | None:
    """A cell's value with a decimal point, or else a comma; None if it has none."""
    values = (parse_number(cell, mark) for mark in ".,")
    return next((value for value in values if value is not None and not np.isnan(value)), None)


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    """Whether the cell is a number in any locale, with or without a currency or percent sign."""
    return bool(PLAIN.fullmatch(cell)) or any_number(_SYMBOL.sub("", cell, count=1)) is not None


def spread_sample(cells: Cells) -> list[str]:
    """Some of the cells that are not missing, from the whole length of a column."""
    filled = np.flatnonzero(cells != "")
    step = max(1, len(filled) // _SAMPLE_CELLS)
    sample = [cell for cell in cells[filled[::step]].tolist() if not is_missing(cell)]
    return sample or [cell for cell in dict.fromkeys(cells.tolist()) if not is_missing(cell)]


def codes_among(missing: list[str]) -> list[float]:
    """The numbers among the words of --na."""
    codes = (any_number(word) for word in missing if not _BOUND.match(word))
    return [code for code in codes if code is not None]


def bare_cells(cells: Cells, missing: list[str], flags: list[str]) -> Cells:
    """The cells without --na's words, --flag's marks, and a sign that all numbers have."""
    for word in missing:
        if not is_number(word) or _BOUND.match(word) or "inf" in word:
            lower = np.strings.lower(cells)
            cells = np.where((lower == word) | _flagged(lower, word), "", cells)
    for flag in flags:
        rows, cells = _flagged(cells, flag), cells.copy()
        cells[rows] = [cell.removesuffix(flag).strip() for cell in cells[rows]]
    first = next((cell for cell in cells if not is_missing(cell)), "")
    for symbol in filter(first.__contains__, _SYMBOLS):
        # 12% beside 0.12 is a fault, which the sign has to show.
        if not any(map(is_number, set(cells[np.strings.find(cells, symbol) < 0].tolist()))):
            return np.strings.strip(np.strings.replace(cells, symbol, ""))
    return cells


def _flagged(cells: Cells, flag: str) -> NDArray[np.bool_]:
    found = np.strings.endswith(cells, flag)
    found[found] = [is_number(cell.removesuffix(flag).strip()) for cell in cells[found]]
    return found


def _readings(cells: Cells) -> Iterator[tuple[int, float | None, float | None]]:
    """The row of each cell with a point or a comma, and its value with either as the mark."""
    for row, cell in enumerate(cells):
        if "." in cell or "," in cell:
            yield row, parse_number(cell, "."), parse_number(cell, ",")


def shown_mark(cells: Cells) -> str | None:
    """The decimal mark of most of the cells that can have only one, as 0.5 can."""
    telling = (point for _, point, comma in _readings(cells) if (point is None) != (comma is None))
    votes = ["," if point is None else "." for point in islice(telling, _VOTES)]
    return max(votes, key=votes.count, default=None)


def ambiguous_rows(cells: Cells) -> list[int]:
    """The first few rows whose value depends on the decimal mark."""
    rows = (row for row, point, comma in _readings(cells) if point != comma)
    return list(islice((row for row in rows if is_number(cells[row])), _CHANCE_CELLS + 1))


def usual_mark(cells: Cells, ambiguous: list[int], separator: str) -> str | None:
    """The decimal mark that such cells have in files with this separator, if one is usual."""
    # Fixed decimals mark every cell, and thousands only the large ones.
    some_unmarked = any(text.lstrip("+-").isdecimal() for text in spread_sample(cells))
    if "." not in cells[ambiguous[0]]:
        return {(";", False): ",", (",", True): "."}.get((separator, some_unmarked))
    usual = separator != ";" and (len(ambiguous) <= _CHANCE_CELLS or not some_unmarked)
    return "." if usual or separator == "," else None


def parse_cells(
    cells: Cells, mark: str, missing: list[str], error: Callable[[int, str], Exception]
) -> tuple[Floats, NDArray[np.int8]]:
    """The values, and the side of each bound. `error` words the fault of a row."""
    values, sides = np.empty(len(cells)), np.zeros(len(cells), np.int8)
    for start in range(0, len(cells), _BLOCK_CELLS):
        texts = cells[start : start + _BLOCK_CELLS].tolist()
        if (plain := _read_plain(texts, mark)) is not None:
            values[start : start + len(texts)] = plain
            continue
        for row, text in enumerate(texts, start):
            value = np.nan if text.lower() in missing else parse_number(text, mark)
            if value is None:
                raise error(row, _why_no_number(text, mark))
            if not np.isnan(value) and (bound := _BOUND.match(normal(text))):
                sides[row] = -1 if bound["below"] else 1
            values[row] = value
    return values, sides


def _read_plain(texts: list[str], mark: str) -> Floats | None:
    """Cells that float() reads as the full grammar does, and ten times as fast; else None."""
    joined = "\0".join(map(_AS_NAN.get, texts, texts))
    if "_" in joined or ("," if mark == "." else ".") in joined:
        return None
    try:
        return np.fromiter(map(float, joined.replace(",", ".").split("\0")), np.float64)
    except ValueError:
        return None


def _why_no_number(cell: str, mark: str) -> str:
    if set(cell) & set(_SYMBOLS) and is_number(cell):
        return "has a sign that other numbers in the column lack. Write them all one way."
    if is_number(cell):
        return f"does not fit the column's decimal mark {mark!r}. Correct it, or pass --decimal."
    if (flagged := _FLAGGED.fullmatch(cell)) and is_number(flagged[1]):
        keep, drop = f"--flag {flagged[2]!r}", f"--na {flagged[2]!r}"
        return f"is a number with a flag. To keep such values, pass {keep}; to drop them, {drop}."
    advice = f"To read it as missing, pass --na {cell[:60]!r}"
    return f"is not a number. {advice}. --exclude leaves a column out; --columns picks some."
