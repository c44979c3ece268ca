"""Split text into rows and cells, finding the separator if none is given."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from lanolem.errors import InputError
from lanolem.io.cells.numbers import is_missing
from lanolem.io.grid import Grid, check_size
from lanolem.io.layout.rows import HEAD_ROWS, Row, is_value
from lanolem.io.layout.tables import read_tables
from lanolem.io.options import ReadOptions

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
_STARTS_WITH_NUMBER = re.compile(r'[\s,;"]*[-+]?\.?\d')
_SAMPLE_LINES = 20


def read_delimited(text: str, options: ReadOptions) -> Grid:
    separator = _SEPARATOR_NAMES.get(options.separator or "", options.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"--separator must be one character, tab or space, not {separator!r}.")
    if declared := _SEPARATOR_LINE.match(text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if _SINGLE_QUOTED.match(text) and '"' not in text:
        text = _SINGLE_QUOTED.sub(r'"\1"', text)
    lines = text.split("\n")
    comments = _blank_comments(lines)
    separator = separator or _find_separator(lines, options.decimal)
    rows = _rows(lines, separator)
    named = [(line, _cells(comment, separator)) for line, comment in comments if comment]
    if separator == " ":
        head = list(islice(rows, HEAD_ROWS))
        width = _usual_width([cells for _, cells in head])
        named = [(line, _names(text, width)) for line, text in comments if text]
        rows = _with_names_rejoined(head, rows, lines, width)
    return read_tables(
        rows, options, n_rows=len(lines) - HEAD_ROWS, separator=separator, comments=named
    )


def _blank_comments(lines: list[str]) -> list[tuple[int, str]]:
    """Mark comments, rules and code fences to be skipped, and return the early ones."""
    comments = []
    for index, line in enumerate(lines):
        if line[:1] in _COMMENT_STARTS and (match := _COMMENT.match(line)):
            lines[index] = "\n"
            if index < HEAD_ROWS:
                comments.append((index + 1, (match[1] or "").strip()))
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
    widths = Counter(len(cells) for cells in rows[len(rows) // 2 :] if cells)
    return max(widths, key=widths.__getitem__, default=1)


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves the least text outside numbers and dates, in the most even rows."""
    written = list(islice((line for line in lines if line.strip(" \t\n,;")), HEAD_ROWS))
    later = written[len(written) // 2 :]
    # In a short file, the details of an export can fill more than half of the lines.
    numeric = [line for line in later if _STARTS_WITH_NUMBER.match(line)]
    sample = (numeric if len(numeric) > 2 else later)[-_SAMPLE_LINES:]
    if not sample:
        return ","
    splits = (sample[-1].strip(mark + " ").split(mark.strip(" ") or None) for mark in _SEPARATORS)
    check_size(0, max(map(len, splits)))
    scores, headed = {}, []
    for separator in _SEPARATORS:
        rows = [_cells(line, separator) for line in sample]
        width = _usual_width(rows * 2)
        if separator != " " and width == 1:
            continue
        if separator == "," == decimal and not any('"' in line for line in sample):
            continue
        debris = sum(
            len("".join(cell.split()))
            for cells in rows
            for cell in cells
            if not (is_missing(cell) or is_value(cell))
        )
        uneven = sum(len(cells) != width for cells in rows)
        # A few short rows among tabs are a fault to report, not a reason to split at spaces.
        scores[separator] = (debris, uneven > len(rows) // 4)
        numeric_cells = any(map(is_value, rows[-1]))
        if (
            width > 1
            and numeric_cells
            and _has_header(written[:_SAMPLE_LINES], separator, width, rows[-1])
        ):
            headed.append(separator)
    # A row of names that the separator also splits is stronger evidence than the numbers.
    best = min(headed if set(headed) - {" "} else scores, key=scores.__getitem__)
    # Names may hold spaces and commas, so one column is read with a separator that it lacks.
    if best == " " and _usual_width([_cells(line, " ") for line in sample] * 2) == 1:
        return "\t"
    return best


def _has_header(lines: list[str], separator: str, width: int, data: list[str]) -> bool:
    """Whether one of the lines splits into as many words as the data has cells."""
    widths = (width, width - 1) if data[-1:] == [""] and width > 2 else (width,)
    split = (_cells(line, separator) for line in lines)
    return any(len(cells) in widths and not any(map(is_value, cells)) for cells in split)


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Every line but the comments as cells; an empty line has none."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            if line != "\n":
                line = line.partition(" # ")[0]
                yield number, _cells(line, " ") if '"' in line else line.split()
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, separator):
                raise csv.Error
            if len(cells) == 1 and not lines[number - 1].strip():
                cells = []
            if lines[number - 1] != "\n":
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        if '"' not in lines[number - 1] or len(lines[number - 1]) > csv.field_size_limit():
            raise InputError(
                f"line {number} has a cell that is too long: the limit is "
                f"{csv.field_size_limit():,} characters. Shorten it."
            ) from None
        raise InputError(
            f"line {number} opens a quotation mark that it does not close. Remove or double it."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a quoted cell of several lines holds what are really the next rows."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(sum(map(is_value, line.split(separator))) > 1 for line in inner)


def _names(line: str, width: int) -> list[str]:
    """Split a header at spaces, in the way that gives one name a column if there is one."""
    words = _cells(line, " ")
    splits = (
        [name.strip() for name in line.split(",")],
        re.split(r"\s{2,}|\t", line.strip()),
        words,
        _NAME_WITH_UNIT.findall(line),
        words[1:] if words[0].endswith(":") else words,  # "columns: t x y"
    )
    return next((names for names in splits if len(names) == width), words)


def _with_names_rejoined(
    head: list[Row], rest: Iterator[Row], lines: list[str], width: int
) -> Iterator[Row]:
    for number, cells in head:
        wordy = len(cells) > width and not is_value(cells[0])
        yield number, _names(lines[number - 1], width) if wordy else cells
    yield from rest
