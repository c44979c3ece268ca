"""Find the header, the units and the data of the next table among a file's rows."""

import re
from dataclasses import replace
from itertools import zip_longest

from lanolem.common.wording import counted
from lanolem.errors import InputError
from lanolem.io.cells.dates import is_date
from lanolem.io.cells.numbers import is_missing, is_number
from lanolem.io.grid import Grid
from lanolem.io.layout.rows import Row, Rows, Shape, find_shape, is_value, read_rows, trimmed
from lanolem.io.layout.settings import read_settings
from lanolem.io.names import clean_name, is_time_name, is_unit, span_of

_SHORT_SPANS = ("second", "ms", "µs")
_Header = tuple[Row | None, Row | None]
_SETTING = re.compile(r"[^\0]*=(?:\0(?:-?\d[^\0]*)?)*")


def read_upright(grid: Grid, filled: list[Row], rows: Rows, comments: list[Row]) -> Grid:
    """The next table, with a row for each time. `grid` has no columns yet.

    `filled` are the first of `rows` that are not empty. `comments` are the comment lines above the
    data, split into cells: the last can be the header.
    """
    shape, given = find_shape(filled), grid.options.header
    start = 0 if given == 0 else _data_start(filled, shape, grid)
    above, first_line = filled[:start], filled[start].line
    comments = [row for row in comments if row.line < first_line]
    found = _header(above, comments, shape, first_line)
    header, units = found if given is None else _given(above, comments, given)
    skipped = {row.line: row.cells for row in above if row not in (header, units)}
    if skipped:
        word = grid.line_word
        which = f"{len(skipped)} {word}s" if len(skipped) > 1 else f"{word} {min(skipped)}"
        named = f" The names are on {word} {header.line}; --header changes that." if header else ""
        grid.note("skipped-above", f"Skipped {which} above the table.{named}", lines=list(skipped))
    rows.put_back([next(row for row in rows if row.line >= first_line)])
    grid = read_rows(grid, rows, shape, header)
    grid.header_line = (header or filled[start]).line
    grid.above = [[], *(cells for line, cells in skipped.items() if line < grid.header_line)][-1]
    _name(grid, header, units, shape)
    if grid.has_header and grid.header_line - 1 in skipped:
        _name_from_above(grid)
    others = (row.cells for row in sorted(above + comments) if row not in (header, units))
    read_settings(grid, others)
    return replace(grid)


def _data_start(filled: list[Row], shape: Shape, grid: Grid) -> int:
    """The index of the first data row."""
    given = int(filled[0].line == grid.options.header)
    top = start = _first_fit(filled, shape, given)
    # Rows above it with a stray word, or with nothing but missing cells, are data too.
    while top > given and _could_be_data(filled[top - 1].cells, shape):
        top -= 1
    if given or (top and len(trimmed(filled[top - 1].cells)) > (len(shape.value_columns) > 1)):
        # Dashes right under the names mean "no unit", and not "no value".
        return top + (top < start and set(filled[top].cells) <= {"", "-", "--"})
    if top + 1 < len(filled) and _has_numbers_as_names(filled[top], filled[top + 1].cells, grid):
        return top + 1
    return top if filled[start].line - filled[top].line == start - top else start


def _first_fit(filled: list[Row], shape: Shape, given: int) -> int:
    """The first row of values, but for details of an export, such as "Points,500"."""
    counts = list(map(shape.count, dict(filled).values()))
    if not (some := [index for index in range(given, len(filled)) if counts[index][0]]):
        raise InputError("it has no rows of numbers below its header.")
    fits = [i for i in some if not counts[i][1] and len(filled[i].cells) >= shape.width] or some
    start = fits[0]
    # Details end at a row of nothing but words: at one that is new and set apart, or at one that
    # parts rows with a label in front from rows without.
    middle = fits[len(fits) // 2] if 0 not in shape.value_columns or start == 0 else 0
    lead = next((i for i in fits if shape.leads(filled[i].cells)), 0)
    for index in range(start + 1, max(middle, lead)):
        line, cells = filled[index]
        if counts[index] == (0, len(shape.value_columns)):
            apart = line - filled[index - 1].line > 1 or any(map(is_time_name, cells))
            if index < lead or (apart and cells not in dict(filled[:start]).values()):
                start = next(later for later in fits if later > index)
    return start


def _could_be_data(cells: list[str], shape: Shape) -> bool:
    values, words = shape.count(cells)
    if len(cells) < shape.width:
        return values > 0 and words == 0
    if any(is_time_name(cells[column]) for column in shape.value_columns):
        return False
    # A leading 1 can be a unit; any other leading value is the row's time.
    return values >= words or (is_value(cells[0]) and cells[0] != "1")


def _has_numbers_as_names(row: Row, below: list[str], grid: Grid) -> bool:
    """Whether a first row such as "time,400,450", or pandas' ",0,1,2", is a header."""
    first, others = row.cells[0], trimmed(row.cells[1:])
    counting = list(map(str, range(len(row.cells))))
    if not is_value(first) and not is_missing(first) and is_value(below[0]):
        return is_time_name(first) or all(cell.isdecimal() or not is_value(cell) for cell in others)
    if others[1:] and row.cells == counting and not all(c.lstrip("-").isdecimal() for c in below):
        raise InputError(
            f"{grid.line_word} {row.line} can be column names or data. "
            f"Pass --header {row.line} if it is names, or --header 0 if it is data."
        )
    return bool(others) and not first and others == counting[: len(others)]


def _given(above: list[Row], comments: list[Row], line: int) -> _Header:
    header = next((row for row in above + comments if row.line == line), None)
    if line and header is None:
        raise InputError(f"--header {line}: that line is empty.")
    return header, above[-1] if above and above[-1] is not header else None


def _header(above: list[Row], comments: list[Row], shape: Shape, data_line: int) -> _Header:
    """The row of names and the row of units, where there are such."""
    named = [row for row in comments if _comment_names(row.cells, shape)][-2:]
    # A row may give each column a setting, as "Range=", "10 V", "2 V" does.
    others = [row for row in above if not _SETTING.fullmatch("\0".join(row.cells))]
    if not (candidates := (others or above)[-3:] or named):
        return None, None
    *uppers, last = candidates
    # A row with a number in it is the less likely to be the names.
    for upper in sorted(uppers, key=lambda row: any(map(is_value, row.cells))):
        names, units = trimmed(upper.cells), trimmed(last.cells)
        full = len(names) >= len(units) and all(any(names[c:][:1]) for c in shape.value_columns[1:])
        if full and last.line - upper.line <= 2 and _are_names_over_units(names, units):
            lower = candidates[candidates.index(upper) + 1 :]
            return upper, max(lower, key=lambda row: sum(map(is_unit, row.cells)))
    # One cell with an empty line below it is a title.
    alone = len(trimmed(last.cells)) == 1 < len(shape.value_columns)
    return (None if alone and data_line - last.line > 1 else last), None


def _comment_names(cells: list[str], shape: Shape) -> bool:
    """Whether a comment names columns: it has a word for each, or is a list of short symbols."""
    if any(map(is_value, cells)) or cells[-1].endswith("."):
        return False
    widths = (shape.width, max(shape.value_columns, default=0) + 1)
    return len(cells) in widths or (len(cells) > 1 and all(len(cell) <= 3 for cell in cells))


def _are_names_over_units(names: list[str], units: list[str]) -> bool:
    written = [unit for unit in filter(None, units) if unit == "1" or not is_number(unit)]
    known, distinct = sum(map(is_unit, written)), len(set(written))
    timed = any(map(is_time_name, names)) - any(map(is_time_name, units))  # 1 if above alone
    if len(set(names)) < len(names) or any(map(is_value, names)):
        # Names that repeat, or are numbers, need plain units below them. No header repeats a unit.
        plain = known == len(written) and (max(map(len, written), default=0) > 1 or "-" in written)
        mostly = plain or (timed > 0 and 2 * known > len(written))
        return mostly and (distinct < len(written) or len(written) == 2)
    # So short a word is the unit of the time, whatever the other units are.
    if timed > 0 or (names[0] and len(units[0]) <= 4 and span_of(units[0]) in _SHORT_SPANS):
        return True
    likely = 2 * known > len(written) or distinct < len(names) - 1
    return likely and (not timed or known == len(written))


def _name(grid: Grid, header: Row | None, units: Row | None, shape: Shape) -> None:
    """Name the columns, or record why the header does not fit them."""
    names, columns = list(map(clean_name, header.cells)) if header else [], grid.columns
    # A header can be longer than its rows because a name holds the separator.
    cut = any(n.count("(") != n.count(")") for n in names) or any(map(is_unit, names[1:]))
    keep = shape.width if grid.separator == " " or (grid.separator == "," and cut) else len(columns)
    while len(columns) > max(1, min(keep, len(trimmed(names)))) and columns[-1].blank.all():
        columns.pop()
    names = _fitted(grid, header.line, names) if header else []
    if units and grid.separator == " " and len(units.cells) < len(columns) - 1:
        where, units = f"{grid.line_word} {units.line}", None
        grid.note("skipped-units", f"Skipped the units on {where}: some columns have none.")
    if units:
        grid.note("units-row", f"Read {grid.line_word} {units.line} as units.", lines=[units.line])
    labels = zip_longest(names, units.cells if units else [], fillvalue="")
    for column, (name, unit) in zip(columns, labels, strict=False):
        column.name, column.unit = name, clean_name(unit).strip("()[]")
    grid.has_header, grid.has_units_row = bool(names), bool(units)


def _name_from_above(grid: Grid) -> None:
    """In a header of two rows, a name may stand in the upper row alone."""
    written = list(filter(None, grid.above))
    aligned = abs(len(grid.above) - len(grid.columns)) <= (len(grid.above) > 3)
    if aligned and written[1:] and not any(map(is_value, written)):
        for column, name in zip(grid.columns, grid.above, strict=False):
            column.name = column.name or clean_name(name)


def _fitted(grid: Grid, line: int, names: list[str]) -> list[str]:
    """A name for each column, or none if the header has too many or too few."""
    width, first = len(grid.columns), grid.columns[0].cells[:3].tolist()
    if len(names) == width - 1 and grid.separator == " " and is_date(first[0]):
        names.insert(1, "time of day")  # the space inside "2024-01-31 12:00" split its column
    elif len(names) == width - 1 and first == ["1", "2", "3"]:
        names.insert(0, "")  # R writes row numbers with no name over them
    if (count := len(trimmed(names))) <= width <= len(names) or grid.options.names is not None:
        return names
    example = ",".join(f"x{number + 1}" for number in range(width)[:6]) + ",..." * (width > 6)
    commas = grid.separator == "," and count < width <= 2 * count and not grid.options.decimal
    grid.misfit = (
        f"{grid.line_word} {line} names {counted(count, 'column')}, but {grid.place(0)} has "
        f"{width}. Name them all with --names {example}. Or pick them by position with --time and "
        "--columns." + " If the commas are decimal commas, pass --decimal ','." * commas
    )
    return []
