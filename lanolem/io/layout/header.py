"""Find the header, the units and the data of the next table among a file's rows."""

import re
import unicodedata
from collections.abc import Sequence

from lanolem.common.wording import counted
from lanolem.errors import InputError
from lanolem.io.cells.dates import is_date
from lanolem.io.cells.numbers import is_missing, is_number
from lanolem.io.grid import Grid, check_size, positional_names
from lanolem.io.layout.rows import Row, Rows, Shape, fill_columns, find_shape, is_value, trimmed
from lanolem.io.layout.settings import read_settings
from lanolem.io.names import is_time_name, is_unit, span_of
from lanolem.io.options import ReadOptions


def read_upright(
    grid: Grid, filled: list[Row], rows: Rows, options: ReadOptions, comments: Sequence[Row]
) -> None:
    """Fill `grid` with the table that has a row for each time.

    `filled` are the first of `rows` that are not empty. `comments` are the comment lines above the
    data, split into cells: the last can be the header.
    """
    shape = find_shape(filled)
    start = _data_start(filled, shape, options, grid)
    above, first_line = filled[:start], filled[start][0]
    header, units = _header(above, comments, shape, options, first_line)
    skipped = [row for row in above if row not in (header, units)]
    if skipped:
        word = grid.line_word
        which = f"{len(skipped)} {word}s" if len(skipped) > 1 else f"{word} {skipped[0][0]}"
        named = f" The names are on {word} {header[0]}; --header changes that." if header else ""
        grid.notes.append(f"Skipped {which} above the table.{named}")
    grid.header_line = header[0] if header else first_line
    grid.above = [cells for line, cells in skipped if line < grid.header_line]
    rows.put_back([next(row for row in rows if row[0] >= first_line)])
    width = max(shape.width, len(trimmed(header[1])) if header else 0)
    fill_columns(grid, rows, shape, width, header)
    check_size(len(grid.lines), 1)
    unused = not any((cells != "").any() for cells in grid.columns[shape.width :])
    if unused and header and _names_may_be_split(header[1], grid.separator):
        del grid.columns[shape.width :]
    _name(grid, header, units, options)
    if header and grid.has_header and (over := dict(skipped).get(header[0] - 1)):
        _name_from_above(grid, over)
    early = [row for row in comments if row[0] < first_line and row not in (header, units)]
    read_settings(grid, [cells for _, cells in sorted([*skipped, *early])])


def _names_may_be_split(names: list[str], separator: str) -> bool:
    """Whether a header can be longer than its rows because a name holds the separator."""
    unbalanced = any(name.count("(") != name.count(")") for name in names)
    return separator == " " or (separator == "," and (unbalanced or any(map(is_unit, names[1:]))))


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
    # So is one that parts rows with a label in front from rows without.
    lead = next((index for index in fits if shape.leads(filled[index][1])), start)
    for index in range(start + 1, lead) if not shape.labelled else ():
        if counts[index] == (0, len(shape.value_columns)):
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
    if any(is_time_name(cells[column]) for column in shape.value_columns):
        return False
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
        candidates = ([row for row in above if not _is_setting(row[1])] or above)[-3:]
    if not candidates:
        return None, None
    last = candidates[-1]
    # A row with a number in it is the less likely to be the names.
    for index, upper in sorted(
        enumerate(candidates[:-1]), key=lambda c: any(map(is_value, c[1][1]))
    ):
        if last[0] - upper[0] <= 2 and _are_names_over_units(upper[1], last[1], shape):
            return upper, max(candidates[index + 1 :], key=lambda row: _count_units(row[1]))
    is_title = len(trimmed(last[1])) == 1 < len(shape.value_columns) and data_line - last[0] > 1
    return (None if is_title else last), None


def _is_setting(cells: list[str]) -> bool:
    """Whether a row gives each column a setting, as "Range=", "10 V", "2 V" does."""
    return cells[0].endswith("=") and all(re.match(r"-?\d|$", cell) for cell in cells[1:])


def _comment_names(cells: list[str], shape: Shape) -> bool:
    """Whether a comment names columns: it has a word for each, or is a list of short symbols."""
    if any(map(is_value, cells)) or cells[-1].endswith("."):
        return False
    widths = (shape.width, max(shape.value_columns, default=0) + 1)
    return len(cells) in widths or (len(cells) > 1 and all(len(cell) <= 3 for cell in cells))


def _count_units(cells: list[str]) -> int:
    return sum(is_unit(cell) for cell in cells if cell)


def _are_names_over_units(upper: list[str], lower: list[str], shape: Shape) -> bool:
    names, units = trimmed(upper), trimmed(lower)
    complete = all(column < len(names) and names[column] for column in shape.value_columns[1:])
    if not complete or len(names) < len(units):
        return False
    written = [unit for unit in units if unit and (unit == "1" or not is_number(unit))]
    known = _count_units(written)
    timed_above, timed_below = (any(map(is_time_name, row)) for row in (names, units))
    if len(set(names)) < len(names) or any(map(is_value, names)):
        # Names that repeat, or are numbers, need plain units below them. No header repeats a unit.
        repeats = len(set(written)) < len(written) or len(written) == 2
        return (repeats and known == len(written) and max(map(len, written), default=0) > 1) or (
            repeats and timed_above and not timed_below and 2 * known > len(written)
        )
    if (
        span_of(units[0] if units else "") in ("second", "ms", "µs")
        and len(units[0]) <= 4
        and names[0]
    ):
        return True  # so short a word is the unit of the time, whatever the other units are
    if timed_above != timed_below and (timed_above or known < len(written)):
        return timed_above
    return 2 * known > len(written) or len(set(written)) < len(names) - 1


def clean_name(name: str) -> str:
    # An apostrophe only keeps a spreadsheet from running the name as a formula.
    words = unicodedata.normalize("NFC", re.sub(r"^'(?=[=+@-])", "", name)).split()
    return "".join(letter for letter in " ".join(words) if unicodedata.category(letter) != "Cc")


def _name(grid: Grid, header: Row | None, units: Row | None, options: ReadOptions) -> None:
    """Name the columns, or record why the header does not fit them."""
    names = [clean_name(cell) for cell in header[1]] if header else []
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
    if units and grid.separator == " " and len(units[1]) < width - 1:
        grid.notes.append(
            f"Skipped the units on {grid.line_word} {units[0]}: some columns have none."
        )
        units = None
    grid.units = [
        clean_name(unit).strip("()[]")
        for unit in ((units[1] if units else []) + [""] * width)[:width]
    ]
    if units:
        grid.notes.append(f"Read {grid.line_word} {units[0]} as units.")
    grid.has_header, grid.has_units_row = bool(names), bool(units)
    grid.names = (names + [""] * width)[:width]


def _name_from_above(grid: Grid, over: list[str]) -> None:
    """In a header of two rows, a name may stand in the upper row alone."""
    written = [cell for cell in over if cell]
    if len(over) == len(grid.names) and len(written) > 1 and not any(map(is_value, written)):
        pairs = zip(grid.names, over, strict=True)
        grid.names = [name or clean_name(upper) for name, upper in pairs]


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
