"""Read a column of text as numbers, in the spellings of many locales."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.common.wording import counted
from lanolem.errors import InputError
from lanolem.io.grid import Cells, Grid, is_text
from lanolem.io.options import ReadOptions

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "+nan", "-nan", "nat", "null", "none", "nil", "<na>"}
    | {"missing", "nd", "n.d.", "n/d", "k.a.", "\\n", "-", "--", "---", ".", "..", "...", "?", ":"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "#div/0!", "#value!", "#ref!", "#num!"}
    | {"#name?", "#null!", "1.#qnan", "-1.#ind", "-nan(ind)"}
)
_AS_NAN = {spelling: "nan" for word in _MISSING for spelling in (word, word.upper())}
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'"})
_SYMBOLS = "$€£¥₹%"
# Groups of three digits, or of two in the Indian manner, parted by one kind of mark.
_GROUPED = r"[1-9]\d{{0,2}}(?P<group>[{marks}])(?:\d{{2,3}}(?P=group))*\d{{3}}"
_SPELLING = {
    ".": re.compile(rf"[+-]?(?:(?:{_GROUPED.format(marks=', _')}|\d+)(?:\.\d*)?|\.\d+)"),
    ",": re.compile(rf"[+-]?(?:(?:{_GROUPED.format(marks='. _')}|\d+)(?:,\d+)?|,\d+)"),
}
_EXPONENT = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)[ed][+-]?\d+|[+-]?inf(?:inity)?")
_MARK_NAME = {".": "point", ",": "comma"}
_BOUND = re.compile(r"(?:(?P<below><=?|≤)|>=?|≥)\s*")
_FLAGGED = re.compile(r"(.*\d)\s*([^\d\s.,]\D{0,5}|\[\d\])")
_CHANCE_CELLS = 2  # a few more cells than one can all have three decimals by chance
_BLOCK_CELLS = 2048  # an unusual cell slows only its own block
_SAMPLE_CELLS = 50  # enough to tell a column's kind, whatever a few cells hold


@lru_cache(maxsize=4096)
def _normal(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return cell.strip().lower()


def is_missing(cell: str) -> bool:
    return _normal(cell) in _MISSING


def parse_number(cell: str, mark: str) -> float | None:
    """A cell's value with `mark` as the decimal mark; NaN if it is missing, None if no number."""
    text = _normal(cell)
    if text in _MISSING:
        return np.nan
    factor = 1.0
    if bound := _BOUND.match(text):  # below a limit of detection, half of it is the usual stand-in
        text, factor = text[bound.end() :], 0.5 if bound["below"] else 1.0
    elif text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    elif text[-1] == "-":
        text = "-" + text[:-1]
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
    bare = re.sub(rf"\s*[{_SYMBOLS}]\s*", "", cell, count=1)
    return any_number(bare) is not None


def spread_sample(cells: Cells) -> list[str]:
    """Some of the cells that are not missing, from the whole length of a column."""
    filled = np.flatnonzero(cells != "")
    step = max(1, len(filled) // _SAMPLE_CELLS)
    sample = [cell for cell in cells[filled[::step]].tolist() if not is_missing(cell)]
    return sample or [cell for cell in dict.fromkeys(cells.tolist()) if not is_missing(cell)]


def empty_rows(grid: Grid) -> Bools:
    """Which rows have nothing but missing cells."""
    empty = np.ones(len(grid.lines), bool)
    for cells in grid.columns:
        rows = np.flatnonzero(empty)
        if is_text(cells):
            rest = cells[rows] if len(rows) < len(cells) else cells
            distinct = set(filter(is_missing, set(rest[np.strings.str_len(rest) < 5].tolist())))
            empty[rows] = np.logical_or.reduce([rest == cell for cell in distinct | {""}])
        else:
            empty[rows] = np.isnan(cells[rows])
    return empty


def _as_list(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


class NumberReader:
    """Reads the columns of one grid, which settle each other's decimal mark."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid, self.options = grid, options
        self._na = [token.strip().lower() for token in _as_list(options.na)]
        self._flags = [flag.strip() for flag in _as_list(options.flag) if flag.strip()]
        self._marks: dict[int, str | None] = {}
        self._numeric: dict[int, bool] = {}
        self._values: dict[int, Floats] = {}
        self.bounds: dict[int, Ints] = {}
        """For the columns that have any: -1 where a cell is such as <50, and 1 where >9."""

    def holds_numbers(self, column: int) -> bool:
        """Whether the column is numbers, give or take some stray words."""
        if column not in self._numeric and is_text(self.grid.columns[column]):
            sample = spread_sample(self._cells(column))
            # One word, such as "error", may also fill most of the rows.
            self._numeric[column] = any(
                2 * sum(map(is_number, cells)) >= len(cells) for cells in (sample, set(sample))
            )
        return self._numeric.get(column, True)

    def read(self, column: int) -> Floats:
        """A column of measurements, in which the numbers that --na names are missing too."""
        values = self.numbers(column)
        codes = [any_number(token) for token in self._na if not _BOUND.match(token)]
        absent = np.isin(values, [code for code in codes if code is not None])
        return np.where(absent, np.nan, values)

    def numbers(self, column: int) -> Floats:
        """A column's numbers, of which none is a code: a time of 0 stays, whatever --na says."""
        if column not in self._values:
            grid, cells = self.grid, self.grid.columns[column]
            values = self._read_text(column) if is_text(cells) else cells.astype(np.float64)
            for row in np.flatnonzero(np.isinf(values)).tolist():
                if str(cells[row]).lower() not in self._na:
                    remedy = f"To read it as missing, pass --na='{cells[row]}'."
                    raise grid.error(row, column, f"is infinite. {remedy}")
                values[row] = np.nan
            self._values[column] = values
        return self._values[column]

    def plain(self, column: int) -> Floats | None:
        """A column's numbers, or None if it has other cells, which are reported only if used."""
        try:
            return self.numbers(column) if self.holds_numbers(column) else None
        except InputError:
            return None

    def _cells(self, column: int) -> Cells:
        cells = self.grid.columns[column]
        for token in self._na:
            if not _is_bare_number(token):
                lower = np.strings.lower(cells)
                absent = lower == token
                for row in np.flatnonzero(np.strings.endswith(lower, token) & ~absent):
                    absent[row] = is_number(lower[row].removesuffix(token).strip())
                cells = np.where(absent, "", cells)
        for flag in self._flags:
            cells = cells.copy()
            for row in np.flatnonzero(np.strings.endswith(cells, flag)):
                if is_number(bare := cells[row].removesuffix(flag).strip()):
                    cells[row] = bare
        return cells

    def _read_text(self, column: int) -> Floats:
        grid = self.grid
        cells = _without_symbol(self._cells(column))
        mark = self.options.decimal or self._own_mark(column) or self._shared_mark(column, cells)
        values = np.empty(len(cells))
        sides = np.zeros(len(cells), np.int64)
        for start in range(0, len(cells), _BLOCK_CELLS):
            texts = cells[start : start + _BLOCK_CELLS].tolist()
            if (plain := _read_plain(texts, mark)) is not None:
                values[start : start + len(texts)] = plain
                continue
            for row, text in enumerate(texts, start):
                value = np.nan if text.lower() in self._na else parse_number(text, mark)
                if value is None:
                    raise grid.error(row, column, _why_no_number(text, mark))
                if not np.isnan(value) and (bound := _BOUND.match(_normal(text))):
                    sides[row] = -1 if bound["below"] else 1
                values[row] = value
        for side, reading in ((-1, "half the limit"), (1, "the limit")):
            if (rows := np.flatnonzero(sides == side)).size:
                self.bounds[column] = sides
                grid.notes.append(
                    f"{grid.names[column]!r}: {counted(len(rows), 'cell')} such as "
                    f"{cells[rows[0]]!r} read as bounds, and stored as {reading}. "
                    "To read them as missing, "
                    f"pass --na '{cells[rows[0]]}'."
                )
        return values

    def _own_mark(self, column: int) -> str | None:
        """The decimal mark that most of the column's telling cells use, as 0.5 does."""
        if column not in self._marks:
            votes = []
            has_text = is_text(self.grid.columns[column])
            for _, cell in _marked(_without_symbol(self._cells(column))) if has_text else ():
                fits = [mark for mark in ".," if parse_number(cell, mark) is not None]
                if len(fits) == 1:
                    votes += fits
                if len(votes) == 9:  # enough to outvote a few slips
                    break
            self._marks[column] = max(votes, key=votes.count, default=None)
        return self._marks[column]

    def _shared_mark(self, column: int, cells: Cells) -> str:
        """The mark for a column in which every number with a mark reads two ways, as 1,234 does."""
        grid = self.grid
        doubtful = (
            (row, cell)
            for row, cell in _marked(cells)
            if is_number(cell) and parse_number(cell, ".") != parse_number(cell, ",")
        )
        row, cell = next(doubtful, (0, ""))
        if not cell:
            return "."
        others = filter(self.holds_numbers, range(len(grid.columns)))
        marks = {self._own_mark(other) for other in others} - {None}
        if len(marks) == 1:
            return str(marks.pop())
        # Fixed decimals mark every cell, and thousands only the large ones.
        some_unmarked = any(text.lstrip("+-").isdecimal() for text in spread_sample(cells))
        if "." in cell:
            by_chance = next(islice(doubtful, _CHANCE_CELLS, None), None) is None
            usual = grid.separator != ";" and (by_chance or not some_unmarked)
            mark = "." if usual or grid.separator == "," else None
        else:
            mark = {(";", False): ",", (",", True): "."}.get((grid.separator, some_unmarked))
        if mark is not None:
            if "," in cell or grid.separator != ",":
                grid.notes.append(
                    f"{grid.names[column]!r}: {cell!r} read as {parse_number(cell, mark):g}. "
                    "If that is wrong, pass --decimal."
                )
            return mark
        raise grid.error(
            row,
            column,
            f"can be {parse_number(cell, '.'):g} or {parse_number(cell, ','):g}. "
            "Pass --decimal . for the first, or --decimal , for the second.",
        )


def _is_bare_number(token: str) -> bool:
    return is_number(token) and not _BOUND.match(token) and "inf" not in token


def _read_plain(texts: list[str], mark: str) -> Floats | None:
    """Cells that float() reads as the full grammar does, and ten times as fast; else None."""
    joined = "\0".join(map(_AS_NAN.get, texts, texts))
    if "_" in joined or ("," if mark == "." else ".") in joined:
        return None
    try:
        return np.fromiter(map(float, joined.replace(",", ".").split("\0")), np.float64)
    except ValueError:
        return None


def _marked(cells: Cells) -> Iterator[tuple[int, str]]:
    """The rows and cells that hold a point or a comma."""
    return ((row, cell) for row, cell in enumerate(cells) if "." in cell or "," in cell)


def _without_symbol(cells: Cells) -> Cells:
    """Drop a currency or percent sign, if every number has it: 12% beside 0.12 is a fault."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    for symbol in _SYMBOLS:
        if symbol in first:
            bare = cells[np.strings.find(cells, symbol) < 0]
            if not any(map(is_number, set(bare.tolist()))):
                return np.strings.strip(np.strings.replace(cells, symbol, ""))
    return cells


def _why_no_number(cell: str, mark: str) -> str:
    if any(symbol in cell for symbol in _SYMBOLS) and is_number(cell):
        return (
            "has a sign that other numbers in the column lack. "
            "Write them all one way, or leave the column out with --exclude."
        )
    if is_number(cell):
        return (
            f"does not fit the decimal {_MARK_NAME[mark]} that the column is read with. "
            "Correct the cell, or set the mark with --decimal."
        )
    if (flagged := _FLAGGED.fullmatch(cell)) and is_number(flagged[1]):
        return (
            f"is a number with the flag {flagged[2]!r}. To keep such values, pass "
            f"--flag {flagged[2]!r}; to read them as missing, pass --na {flagged[2]!r}."
        )
    return (
        f"is not a number. To read it as missing, pass --na {cell[:60]!r}; "
        "to leave the column out, use --exclude or --columns."
    )
