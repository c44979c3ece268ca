"""Split text into rows and cells, finding the separator if none is given."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby, islice, pairwise

from lanolem.errors import InputError
from lanolem.io.cells.numbers import is_missing
from lanolem.io.formats.pairs import read_pairs
from lanolem.io.grid import Grid
from lanolem.io.layout.rows import Row, is_value, trimmed
from lanolem.io.layout.tables import read_tables
from lanolem.io.limits import HEAD_ROWS, MAX_COLUMNS, check_size

# In the order that breaks a tie: "1,5;2,5" is two numbers, not three cells.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# A spreadsheet's error, such as #N/A, starts with the same sign as a comment.
_COMMENT = re.compile(
    r"^[ \t]*(?:(?:#(?!(?:N/[ADB]|NA|NV|Н/Д)\b|[A-Z/0]+[!?]|[,;\t])|%(?![,;\t])|//)[#%]*(.*)"
    r"|```.*|[-=+|: ]*[-=]{4}[-=+|: ]*|\|[-|: ]*---[-|: ]*)$"
)
_COMMENT_STARTS = frozenset("#%/`-=+| \t")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;]*\n')
_SINGLE_QUOTED = re.compile(r"(?<![^\s,;])'([^'\n]*)'(?![^\s,;])")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NAME_WITH_UNIT = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")
_WORDS_WITH_UNIT = re.compile(r"\S[^(]{0,80}\([^)]*\)(?:, [^:(]+: (?:\([^)]*\)|\S+))?")
_STARTS_WITH_NUMBER = re.compile(r'[\s,;"]*[-+]?\.?\d')
_SAMPLE_LINES = 20


def read_delimited(text: str, grid: Grid) -> Grid:
    """The table in a text. `grid` has no columns yet."""
    options = grid.options
    separator = _SEPARATOR_NAMES.get(options.separator or "", options.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"--separator must be one character, tab or space, not {separator!r}.")
    if declared := _SEPARATOR_LINE.match(text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if _SINGLE_QUOTED.match(text) and '"' not in text:
        text = _SINGLE_QUOTED.sub(r'"\1"', text)
    lines = text.split("\n")
    comments = _blank_comments(lines)
    written = list(islice((line for line in lines if line.strip(" \t\n,;")), HEAD_ROWS))
    later = written[len(written) // 2 :]
    # In a short file, the details of an export can fill more than half of the lines.
    numeric = list(filter(_STARTS_WITH_NUMBER.match, later))
    sample = (numeric if len(numeric) > 2 else later)[-_SAMPLE_LINES:]
    if logged := read_pairs(grid, lines, written):
        return logged
    grid.separator = separator or _find_separator(written, sample, options.decimal)
    if grid.separator == " ":
        rows, width = _spaced_rows(lines)
        named = [Row(number, _names(text, width)) for number, text in comments.items()]
    else:
        rows = _rows(lines, grid.separator)
        named = [Row(number, _cells(text, grid.separator)) for number, text in comments.items()]
    if grid.separator == "," and options.decimal != ".":
        rows = _with_decimal_commas(grid, rows)
    return read_tables(grid, rows, len(lines) - HEAD_ROWS, named)


def _spaced_rows(lines: list[str]) -> tuple[Iterator[Row], int]:
    """The lines split at spaces, but for those within names; and the usual number of cells."""
    bare = ((n, line.partition(" # ")[0]) for n, line in enumerate(lines, 1) if line != "\n")
    rows = (Row(n, _cells(line, " ") if '"' in line else line.split()) for n, line in bare)
    head = list(islice(rows, HEAD_ROWS))
    width = _usual_width([row.cells for row in head[len(head) // 2 :]])
    for number, cells in head:
        if len(cells) > width and not is_value(cells[0]):
            cells[:] = _names(lines[number - 1], width)
    return chain(head, rows), width


def _with_decimal_commas(grid: Grid, rows: Iterator[Row]) -> Iterator[Row]:
    """Rows in which 20,05 is one cell again, if the header has too few names otherwise.

    Unless --decimal says so, some fraction has to start with 0, as no whole number does.
    """
    head = list(islice(rows, HEAD_ROWS))
    filled = (trimmed(row.cells) for row in head if any(row.cells))
    parts = [list(part) for _, part in groupby(filled, lambda cells: any(map(is_value, cells)))]
    names, data = max(pairwise(parts), key=lambda pair: len(pair[1]), default=([[]], [[]]))
    width, most = max(map(len, names)), max(map(len, data))

    def joined(cells: list[str]) -> list[str]:
        for end in range(most, 1, -1) if len(trimmed(cells)) == most else ():
            number = ",".join(cells[end - 2 : end])
            if len(trimmed(cells)) > width and re.fullmatch(r"[-+]?\d+,\d+", number):
                cells = [*cells[: end - 2], number, *cells[end:]]
        return cells

    fits = 1 < width < most and len(trimmed(joined(max(data, key=len)))) == width
    padded = (re.search(r",0\d", cell) for row in data for cell in set(joined(row)) - set(row))
    if not (fits and (grid.options.decimal or any(padded))):
        return chain(head, rows)
    grid.options = replace(grid.options, decimal=",")
    grid.note("decimal-commas", "The header has too few names, so such as 20,5 is one number.")
    return (Row(line, joined(cells)) for line, cells in chain(head, rows))


def _blank_comments(lines: list[str]) -> dict[int, str]:
    """Mark comments, rules and code fences to be skipped, and return the early ones."""
    comments = {}
    for index, line in enumerate(lines):
        if line[:1] in _COMMENT_STARTS and (match := _COMMENT.match(line)):
            lines[index] = "\n"
            if index < HEAD_ROWS and (text := (match[1] or "").strip()):
                comments[index + 1] = text
    return comments


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    except csv.Error:
        return [line]


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(cells) for cells in rows if cells)
    return max(widths, key=widths.__getitem__, default=1)


def _find_separator(written: list[str], sample: list[str], decimal: str | None) -> str:
    """The separator that leaves the least text outside numbers and dates, in the most even rows."""
    if not sample:
        return ","
    splits = (sample[-1].strip(mark + " ").split(mark.strip(" ") or None) for mark in _SEPARATORS)
    check_size(0, max(map(len, splits)))
    tables = {mark: [_cells(line, mark) for line in sample] for mark in _SEPARATORS}
    marks = [mark for mark in _SEPARATORS if mark == " " or _usual_width(tables[mark]) > 1]
    # With --decimal , a comma parts cells only if there are quotes, or if it parts words too.
    if decimal == "," and not re.search(r'"|[^\W\d]\)?,', "\n".join(written)):
        marks = [mark for mark in marks if mark != ","]
    # A row of names that the separator also splits is stronger evidence than the numbers.
    headed = [mark for mark in marks if _has_header(written[:_SAMPLE_LINES], mark, tables[mark])]
    best = min(headed if set(headed) - {" "} else marks, key=lambda mark: _debris(tables[mark]))
    # Names may hold spaces and commas, so one column is read with a separator that it lacks.
    return "\t" if _usual_width(tables[best]) == 1 else best


def _debris(rows: list[list[str]]) -> tuple[int, bool]:
    """How much text is no value, and whether many rows have an unusual width."""
    words = "".join(cell for cell in chain(*rows) if not (is_missing(cell) or is_value(cell)))
    usual = list(map(len, rows)).count(_usual_width(rows))
    # A few short rows among tabs are a fault to report, not a reason to split at spaces.
    return len("".join(words.split())), len(rows) - usual > len(rows) // 4


def _has_header(lines: list[str], separator: str, rows: list[list[str]]) -> bool:
    """Whether one of the lines splits into as many words as the data has cells."""
    width, data = _usual_width(rows), rows[-1]
    if width < 2 or not any(map(is_value, data)):
        return False
    widths = (width, width - 1) if data[-1:] == [""] and width > 2 else (width,)
    split = (_cells(line, separator) for line in lines)
    return any(len(cells) in widths and not any(map(is_value, cells)) for cells in split)


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    most = csv.field_size_limit()
    for number, line in enumerate(lines, 1):  # at once, however late such a line comes
        if len(line) > MAX_COLUMNS and (len(line) > most or line.count(separator) >= MAX_COLUMNS):
            check_size(0, len(cells := trimmed(_cells(line, separator))))
            if any(len(cell) > most for cell in cells):
                fault = f"a cell that is too long: the limit is {most:,} characters"
                raise InputError(f"line {number} has {fault}. Shorten it.")
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, separator):
                raise csv.Error
            if len(cells) == 1 and not lines[number - 1].strip():
                cells = []
            if lines[number - 1] != "\n":
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {number} leaves a quotation open. Close it.") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a quoted cell of several lines holds what are really the next rows."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(sum(map(is_value, line.split(separator))) > 1 for line in inner)


def _names(line: str, width: int) -> list[str]:
    """Split a header at spaces, in the way that gives one name a column if there is one."""
    words = _cells(line, " ")
    splits = (
        re.split(r",?(?:\s{2,}|\t)", line.strip()),
        _WORDS_WITH_UNIT.findall(line),  # "Heat flux (W/m^2), Point: 1"
        [name.strip() for name in line.split(",")],
        words,
        _NAME_WITH_UNIT.findall(line),
        words[1:] if words[0].endswith(":") else words,  # "columns: t x y"
    )
    return next((names for names in splits if len(names) == width), words)
