"""Tables in which time runs across the top, and each row is a variable."""

from itertools import dropwhile, islice

import numpy as np

from lanolem.common.wording import joined
from lanolem.io.cells.dates import is_clock, is_date
from lanolem.io.cells.labels import split_label
from lanolem.io.cells.numbers import any_number, is_missing
from lanolem.io.grid import TEXT, Grid, check_size
from lanolem.io.layout.header import clean_name
from lanolem.io.layout.rows import Row, Rows, is_summary, is_value, trimmed
from lanolem.io.names import hints_at_time, span_of
from lanolem.io.options import ReadOptions

# Fewer numbers than this rise by chance, unless their row is named as the time.
_FEWEST_TIMES = 5
_MOST_TRIES = 5  # rows that are named for the time
_TIME_LETTERS = ("t", "d", "w", "h")


def _is_moment(cell: str) -> bool:
    """Whether a cell can be nothing but a time: a date, a clock time, or such as "Day 7"."""
    label = split_label(cell)
    spelled = label is not None and (len(label[1]) > 1 or cell[0].isdigit()) and span_of(label[1])
    return is_date(cell) or is_clock(cell) or bool(spelled)


def _are_years(numbers: list[float]) -> bool:
    return 1900 <= numbers[0] <= numbers[-1] < 2100 and bool((np.diff(numbers) == 1).all())


def _longest_stretch(cells: list[str]) -> list[int]:
    """The places of the longest row of cells that can be times, but for single faulty ones."""
    places = [i for i, cell in enumerate(cells) if is_value(cell) or split_label(cell)] or [0]
    places = max(np.split(places, np.flatnonzero(np.diff(places) > 2) + 1), key=len).tolist()
    # A label such as "Plate 1" may stand before times that have none.
    bare = is_value(cells[places[-1]])
    return list(dropwhile(lambda place: bare and not is_value(cells[place]), places))


def _find_times(cells: list[str], below: list[list[str]], options: ReadOptions) -> slice | None:
    """The cells of a row that are the times of the rows below it, if any are."""
    places = _longest_stretch(cells)
    start, times = places[0], [cells[place] for place in places]
    heads = [column for column in range(start) if hints_at_time(cells[column])]
    if len(times) < (3 if heads else _FEWEST_TIMES) or 2 * len(times) < len(cells):
        return None
    if not below or len(below[0]) <= start + len(times) // 2:
        return None
    if any(_is_moment(cell) for row in below for cell in row[: max(start, 1)]):
        return None
    if any(_runs_down([row[column] for row in below]) for column in heads):
        return None
    if all(map(_is_moment, times[1:])):
        found = start > 0 and len(set(times)) > len(times) // 4
    else:
        found = _are_times(times, start, below, bool(heads), options)
    # Values under a faulty time stay in the table, so that the fault is reported.
    while heads and start - 1 > heads[-1] and is_value(below[0][start - 1]):
        start -= 1
    return slice(start, places[-1] + 1) if found else None


def _runs_down(cells: list[str]) -> bool:
    """Whether the cells under a word for time are themselves times, such as 5 or T5."""
    labels = map(split_label, cells)
    return any(map(is_value, cells)) or all(label and label[1] == "t" for label in labels)


def _are_times(
    cells: list[str], start: int, below: list[list[str]], named: bool, options: ReadOptions
) -> bool:
    """Whether numbers that start at this column are times, and not data or the names of sensors."""
    labels = [(any_number(cell), "") if is_value(cell) else split_label(cell) for cell in cells]
    numbers = [label[0] for label in labels if label and label[0] is not None]
    word, *other_words = {label[1] for label in labels if label}
    steps = np.diff(numbers)
    rising = steps.any() and (steps >= 0 if named else steps > 0).all()
    if len(numbers) < len(cells) or other_words or not rising:
        return False
    down = [numbers[0], *(any_number("".join(row[start : start + 1])) or 0.0 for row in below)]
    if not named and len(down) >= _FEWEST_TIMES and (np.diff(down) > 0).all():
        return False
    if start > 0 and all(any(row[:start]) and not is_value(row[0]) for row in below):
        # Sensors are numbered too, but from 1.
        labelled = _are_years(numbers) or (word in _TIME_LETTERS and numbers[0] == 0)
        distinct = len({tuple(row[:start]) for row in below}) == len(below)
        return (labelled or not word) and (named or distinct or len(cells) > len(below))
    if word or options.time is not None or options.dt is not None:
        return False
    if start == 0:
        return len(cells) > 2 * max(len(down), _FEWEST_TIMES)
    subjects = all(row[0].isdecimal() and int(row[0]) > 0 for row in below)
    return subjects and (_are_years(numbers) or (numbers[0] == 0 and bool((steps != 1).any())))


def _find_row(written: list[list[str]], options: ReadOptions) -> tuple[int, slice] | None:
    """The row of times among the first rows, and its cells that are the times."""
    half = max(3, max(map(len, written[len(written) // 2 :])) // 2)
    wide = [index for index, cells in enumerate(written) if len(cells) > half]
    if not wide or (options.header == 0 and not is_value(written[wide[0]][0])):
        return None
    # A count or some details may stand over the times, but a name for each column may not.
    top = written[wide[0]]
    named = 2 * len({cell for cell in top if not is_value(cell)}) > len(top) > 2 * half - 2
    later = (i for i in wide[1:] if not named and any(map(hints_at_time, written[i][:3])))
    for index in (wide[0], *islice(later, _MOST_TRIES)):
        below = [cells for cells in written[index + 1 :] if 2 * len(cells) > len(written[index])]
        alone = index == wide[0] or all(row[0] != written[index][0] for row in below[:2])
        if alone and (span := _find_times(written[index], below, options)):
            return index, span
    return None


def read_across(grid: Grid, filled: list[Row], rows: Rows, options: ReadOptions) -> bool:
    """Fill `grid` with the next table if its time runs across; else leave it and the rows alone."""
    written = [trimmed(cells) for _, cells in filled]
    if (found := _find_row(written, options)) is None:
        return False
    index, span = found
    first_line, start, width = filled[index][0], span.start, span.stop
    next(row for row in rows if row[0] >= first_line)
    table = [written[index]]
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        again = start > 0 and cells[:start] == table[0][:start]
        # An empty line ends the table, unless only rows as long as its own follow.
        after = trimmed(rows.peek(1)[0][1]) if not any(cells) and rows.peek(1) else table[0]
        if len(table) > 1 and (again or (after and len(after) < width)):
            rows.put_back([(line, cells)])
            break
        if not all(map(is_missing, cells[start:])):
            table.append(cells)
            check_size(width, len(table))
    word = grid.line_word
    grid.notes.append(
        f"The times run across {word} {first_line}, so each {word} below it was read as a column."
    )
    if len(table) > 2 and is_summary(table[-1][0]):
        grid.notes.append(f"Skipped the last row, {table.pop()[0]!r}.")
    outside = [*range(1, start), *range(width, len(table[-1]))]
    if beside := [
        str(column + 1) for column in outside if any(map(is_value, table[-1][column : column + 1]))
    ]:
        grid.notes.append(f"Skipped column {joined(beside)}, with no time above it.")
    block = np.array([(cells + [""] * width)[:width] for cells in table], TEXT)
    grid.names = _row_names(block[:, :start].tolist())
    grid.columns, grid.units = list(block[:, start:]), [""] * len(table)
    grid.lines, grid.above = np.arange(start + 1, width + 1), written[:index]
    grid.has_header, grid.header_line = True, first_line
    grid.line_word, grid.column_word = "column", "row"
    return True


def _row_names(labels: list[list[str]]) -> list[str]:
    """The first label that tells the rows apart, or else all of them. The first row is the time."""
    if not labels[0]:
        return ["time"] + [""] * (len(labels) - 1)
    columns = list(zip(*labels[1:], strict=True))
    telling = next((c for c in columns if len(set(c)) == len(c) and all(c)), None)
    names = telling or [" ".join(filter(None, row)) for row in labels[1:]]
    corner = next(filter(hints_at_time, labels[0]), labels[0][-1])
    if all(map(is_value, names)):
        names = [f"{corner} {name}".strip() for name in names]
    elif any(map(hints_at_time, names[:2])):
        return [clean_name(name) for name in (corner, *names)]
    return [clean_name(name) for name in (corner if hints_at_time(corner) else "time", *names)]
