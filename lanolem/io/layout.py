"""Find the header, the units and the data among a file's rows."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from lanolem.errors import InputError
from lanolem.io.dates import is_date
from lanolem.io.grid import Grid, check_size, positional_names
from lanolem.io.numbers import is_missing
from lanolem.io.options import ReadOptions, counted, fold, split_unit
from lanolem.io.rows import Row, Shape, fill_columns, find_shape, is_value, trimmed

HEAD_ROWS = 400  # the header is sought among this many rows

_TIME_WORDS = (
    "t|time|times|timestamp|date|dates|datetime|year|yr|quarter|month|week|day|days|hour|hours"
    "|minute|minutes|second|seconds|sec|secs|elapsed|epoch|step|timestep|generation|ds"
    "|zeit|datum|jahr|monat|woche|tag|temps|année|mois|jour|tiempo|fecha|año|mes|día|tempo|anno"
    "|tijd|tid|czas|время|дата|год|时间|時間|時刻|日期|日付|시간|날짜"
)
_TIME_NAME = re.compile(
    rf"(?:{_TIME_WORDS})|(?:t|time|zeit|temps)(?: ?[_/,] ?| in | )(?:[mµμun]?s|sec|min|h|hr|d|days)"
    r"|(?:elapsed|date|unix|decimal|sim)[ _-]?(?:time|date|year)|time[ _-](?:stamp|step)"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³·].*|[-1#]|[kmcµμunGM]?(?:m|s|g|l|L|V|A|W|N|J|K|Pa|Hz|mol|M|bar|Wh)"
    r"|(?i:units?|sec|seconds?|min|minutes?|h|hr|hours?|d|days?|weeks?|months?|yr|years?|rad|deg"
    r"|deg ?[cf]|celsius|counts?|percent|pp[mb]|rpm|a\.?u\.?|usd|eur|kg|thousands|y+[-/.]m+.*)"
)


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times. A capital T is as often a temperature."""
    stem = split_unit(name.strip())[0]
    return stem != "T" and _TIME_NAME.fullmatch(fold(stem)) is not None


def build_grid(
    rows: Iterable[Row],
    options: ReadOptions,
    *,
    n_rows: int,
    separator: str = "",
    line_word: str = "line",
    comments: Sequence[Row] = (),
) -> Grid:
    """Sort rows into a header and columns of data.

    `comments` are the comment lines above the data, split into cells: the last can be the header.
    """
    rest = iter(rows)
    head: list[Row] = []
    for line, cells in rest:
        if options.header and line < options.header:
            continue
        head.append((line, [cell.strip() for cell in cells]))
        if len(head) == HEAD_ROWS:
            break
    filled = [row for row in head if any(row[1])]
    if not filled:
        raise InputError(
            "the file is empty." if not options.header else "--header is past its end."
        )
    check_size(n_rows, max(len(trimmed(cells)) for _, cells in filled))
    shape = find_shape(filled)
    grid = Grid([], [], np.empty(0, np.int64), [], separator=separator, line_word=line_word)
    start = _data_start(filled, shape, options, grid)
    above = filled[:start]
    header, units = _header(above, comments, shape, options, filled[start][0])
    skipped = [line for line, _ in above if line not in (header and header[0], units and units[0])]
    if skipped:
        which = f"{len(skipped)} {line_word}s" if len(skipped) > 1 else f"{line_word} {skipped[0]}"
        named = (
            f" The names are on {line_word} {header[0]}; --header changes that." if header else ""
        )
        grid.notes.append(f"Skipped {which} above the table.{named}")
    first_line = filled[start][0]
    body = chain((row for row in head if row[0] >= first_line), rest)
    width = max(shape.width, len(trimmed(header[1])) if header else 0)
    fill_columns(grid, body, shape, width, header)
    if not any((cells != "").any() for cells in grid.columns[shape.width :]):
        del grid.columns[shape.width :]  # the header names columns that no row has
    _name(grid, header, units, options)
    return grid


def _data_start(filled: list[Row], shape: Shape, options: ReadOptions, grid: Grid) -> int:
    """The index of the first data row."""
    if options.header == 0:
        return 0
    given = int(filled[0][0] == options.header)
    counts = [shape.count(cells) for _, cells in filled]
    fits = [index for index in range(given, len(filled)) if shape.fits(filled[index][1])]
    if not fits:
        fits = [index for index in range(given, len(filled)) if counts[index][0]]
    if not fits:
        raise InputError("it has no rows of numbers below its header.")
    start = fits[0]
    # Details of an export, such as "Points,500", can look like data. A row of nothing but words
    # below them, under a word for time or after an empty line, is the real header.
    labelled = 0 not in shape.value_columns or fits[0] == 0
    for index in range(fits[0] + 1, fits[len(fits) // 2]) if labelled else ():
        line, cells = filled[index]
        is_new = cells not in [earlier for _, earlier in filled[:start]]
        set_apart = line - filled[index - 1][0] > 1 or any(map(is_time_name, cells))
        if counts[index] == (0, len(shape.value_columns)) and is_new and set_apart:
            start = next(later for later in fits if later > index)
    # Rows above it with a stray word, or with nothing but missing cells, are data too.
    top = start
    while top > given and _could_be_data(filled[top - 1][1], counts[top - 1], shape):
        top -= 1
    under_names = top > 0 and len(trimmed(filled[top - 1][1])) > (len(shape.value_columns) > 1)
    if under_names or given:
        is_units = top < start and set(filled[top][1]) <= {"-", "--"}  # "no unit", not "no value"
        return top + is_units
    cells = filled[top][1]
    if top + 1 < len(filled) and _has_numbers_as_names(
        cells, filled[top + 1][1], grid, filled[top][0]
    ):
        return top + 1
    return top if filled[start][0] - filled[top][0] == start - top else start


def _could_be_data(cells: list[str], count: tuple[int, int], shape: Shape) -> bool:
    values, words = count
    if len(cells) < shape.width:
        return values > 0 and words == 0
    # A leading 1 can be a unit; any other leading value is the row's time.
    timed = is_value(cells[0]) and cells[0] != "1"
    return words == 0 or values >= words or timed


def _has_numbers_as_names(cells: list[str], below: list[str], grid: Grid, line: int) -> bool:
    """Whether a first row such as "time,400,450", or pandas' ",0,1,2", is a header."""
    first, others = cells[0], trimmed(cells[1:])
    if first and not is_value(first) and not is_missing(first) and is_value(below[0]):
        return is_time_name(first) or all(cell.isdecimal() or not is_value(cell) for cell in others)
    if others and others == [str(position) for position in range(len(others))] and not first:
        return True
    counting = len(cells) > 2 and cells == [str(position) for position in range(len(cells))]
    if counting and not all(cell.lstrip("-").isdecimal() for cell in below):
        raise InputError(
            f"{grid.line_word} {line} can be column names or data. "
            f"Pass --header {line} if it is names, or --header 0 if it is data."
        )
    return False


def _header(
    above: list[Row], comments: Sequence[Row], shape: Shape, options: ReadOptions, data_line: int
) -> tuple[Row | None, Row | None]:
    """The row of names and the row of units, where there are such."""
    if options.header == 0:
        return None, None
    candidates = sorted([*above, *(row for row in comments if row[0] < data_line)])
    if options.header:
        given = next((row for row in candidates if row[0] == options.header), None)
        if given is None:
            raise InputError(f"--header {options.header}: that line is empty.")
        return given, above[-1] if above and above[-1] is not given else None
    if not above:
        candidates = [row for row in candidates if _comment_names(row[1], shape)][-2:]
    else:
        candidates = above[-3:]
    if not candidates:
        return None, None
    last = candidates[-1]
    for upper in candidates[:-1]:
        if last[0] - upper[0] <= 2 and _are_names_over_units(upper[1], last[1], shape):
            return upper, last
    is_title = len(trimmed(last[1])) == 1 < len(shape.value_columns) and data_line - last[0] > 1
    return (None if is_title else last), None


def _comment_names(cells: list[str], shape: Shape) -> bool:
    """Whether a comment names columns: it has a word for each, or is a list of short symbols."""
    if any(map(is_value, cells)) or cells[-1].endswith("."):
        return False
    return len(cells) == shape.width or (len(cells) > 1 and all(len(cell) <= 3 for cell in cells))


def _are_names_over_units(upper: list[str], lower: list[str], shape: Shape) -> bool:
    names, units = trimmed(upper), trimmed(lower)
    complete = all(column < len(names) and names[column] for column in shape.value_columns[1:])
    distinct = len(set(names)) == len(names) >= len(units)
    if not (complete and distinct) or any(map(is_value, names)):
        return False
    written = [unit for unit in units if unit]
    known = sum(_UNIT.fullmatch(unit) is not None for unit in written)
    timed_above, timed_below = (any(map(is_time_name, row)) for row in (names, units))
    if timed_above != timed_below and (timed_above or known < len(written)):
        return timed_above
    return 2 * known > len(written) or len(set(written)) < len(names) - 1


def _clean(name: str) -> str:
    # An apostrophe only keeps a spreadsheet from running the name as a formula.
    words = unicodedata.normalize("NFC", re.sub(r"^'(?=[=+@-])", "", name)).split()
    return "".join(letter for letter in " ".join(words) if unicodedata.category(letter) != "Cc")


def _name(grid: Grid, header: Row | None, units: Row | None, options: ReadOptions) -> None:
    """Name the columns, or record why the header does not fit them."""
    names = [_clean(cell) for cell in header[1]] if header else []
    while len(grid.columns) > max(1, len(trimmed(names))) and not (grid.columns[-1] != "").any():
        grid.columns.pop()
    width = len(grid.columns)
    if len(names) == width - 1 and grid.separator == " " and is_date(grid.columns[0][0]):
        names.insert(1, "time of day")  # the space inside "2024-01-31 12:00" split its column
    elif len(names) == width - 1 and grid.columns[0][:3].tolist() == ["1", "2", "3"]:
        names.insert(0, "")  # R writes row numbers with no name over them
    if header and options.names is None and not len(trimmed(names)) <= width <= len(names):
        grid.misfit = _misfit(grid, header[0], len(trimmed(names)))
        names = []
    grid.units = [
        _clean(unit).strip("()[]") for unit in ((units[1] if units else []) + [""] * width)[:width]
    ]
    if units:
        grid.notes.append(f"Read {grid.line_word} {units[0]} as units.")
    grid.has_header = bool(names)
    grid.names = (names + [""] * width)[:width]


def _misfit(grid: Grid, line: int, n_names: int) -> str:
    width = len(grid.columns)
    could_be_decimal = grid.separator == "," and n_names < width <= 2 * n_names
    comma = " If the commas are decimal commas, pass --decimal ','." if could_be_decimal else ""
    return (
        f"{grid.line_word} {line} names {counted(n_names, 'column')}, but {grid.line_word} "
        f"{grid.lines[0]} has {width}. Name them all with --names "
        f"{','.join(positional_names(width)[:6])}{',...' if width > 6 else ''}, or pick them by "
        f"position with --time and --columns.{comma}"
    )
