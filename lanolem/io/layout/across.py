"""Tables in which time runs across the top, and each row is a variable."""

import re
from dataclasses import replace
from itertools import dropwhile, islice

import numpy as np

from lanolem.common.wording import joined
from lanolem.io.cells.arrays import TEXT
from lanolem.io.cells.dates import is_clock, is_date, split_label
from lanolem.io.cells.numbers import any_number, is_missing
from lanolem.io.grid import Column, Grid
from lanolem.io.layout.rows import Row, Rows, is_summary, is_value, trimmed
from lanolem.io.limits import check_size
from lanolem.io.names import clean_name, hints_at_time, span_of
from lanolem.io.options import ReadOptions

# Fewer numbers than this rise by chance, unless their row is named as the time.
_FEWEST_TIMES = 5
_MOST_TRIES = 5  # rows that are named for the time
_TIME_LETTERS = ("t", "d", "w", "h")
_Table = list[list[str]]


def read_across(grid: Grid, filled: list[Row], rows: Rows) -> Grid | None:
    """The next table if its time runs across. If not, the rows are left alone."""
    written = [trimmed(row.cells) for row in filled]
    if (found := _find_row(written, grid.options)) is None:
        return None
    index, start, end = found
    line, word = filled[index].line, grid.line_word
    next(row for row in rows if row.line >= line)
    table = _table(written[index], rows, start, end)
    text = f"The times run across {word} {line}, so each {word} below it was read as a column."
    grid.note("times-across", text, lines=[line])
    if len(table) > 2 and is_summary(table[-1][0]):
        grid.note("skipped-below", f"Skipped the last row, {table.pop()[0]!r}.")
    outside = [(c + 1, cell) for c, cell in enumerate(table[-1]) if 0 < c < start or c >= end]
    if beside := [str(number) for number, cell in outside if is_value(cell)]:
        grid.note("skipped-columns", f"Skipped column {joined(beside)}, with no time above it.")
    block = np.array([(cells + [""] * end)[:end] for cells in table], TEXT)
    names = map(clean_name, _row_names(block[:, :start].tolist()))
    grid = replace(grid, has_header=True, header_line=line, line_word="column", column_word="row")
    columns, above = list(map(Column, names, block[:, start:])), written[index - 1] if index else []
    return replace(grid, columns=columns, lines=np.arange(start + 1, end + 1), above=above)


def _table(times: list[str], rows: Rows, start: int, end: int) -> _Table:
    """The row of times, and the rows below it that have values between these columns."""
    table = [times]
    for row in rows:
        cells = [cell.strip() for cell in row.cells]
        again = start > 0 and cells[:start] == times[:start]
        # An empty line ends the table, unless only rows as long as the table's follow.
        after = [] if any(cells) else rows.peek(1)
        if len(table) > 1 and (again or (after and 0 < len(trimmed(after[0].cells)) < end)):
            rows.put_back([row])
            break
        if not all(map(is_missing, cells[start:])):
            table.append(cells)
            check_size(end, len(table))
    return table


def _find_row(written: _Table, options: ReadOptions) -> tuple[int, int, int] | None:
    """The row of times among the first rows, and the columns at which they start and end."""
    half = max(3, max(map(len, written[len(written) // 2 :])) // 2)
    wide = [index for index, cells in enumerate(written) if len(cells) > half]
    if not wide or (options.header == 0 and not is_value(written[wide[0]][0])):
        return None
    # A count or some details may stand over the times, but a name for each column may not.
    top, given = written[wide[0]], (options.time, options.dt) != (None, None)
    named = 2 * len({cell for cell in top if not is_value(cell)}) > len(top) > 2 * half - 2
    later = (i for i in wide[1:] if not named and any(map(hints_at_time, written[i][:3])))
    for index in (wide[0], *islice(later, _MOST_TRIES)):
        below = [cells for cells in written[index + 1 :] if 2 * len(cells) > len(written[index])]
        alone = index == wide[0] or all(row[0] != written[index][0] for row in below[:2])
        if alone and below and (span := _find_times(written[index], below, given)):
            return index, *span
    return None


def _find_times(cells: list[str], below: _Table, given: bool) -> tuple[int, int] | None:
    """Where a row's cells start and end that are the times of the rows below, if any are."""
    places = _longest_stretch(cells)
    start, times = places[0], [cells[place] for place in places]
    heads = [column for column in range(start) if hints_at_time(cells[column])]
    few = len(times) < (3 if heads else _FEWEST_TIMES) or 2 * len(times) < len(cells)
    if few or len(below[0]) <= start + len(times) // 2 or _time_runs_down(below, start, heads):
        return None
    if all(map(_is_moment, times[1:])):
        found = start > 0 and len(set(times)) > len(times) // 4
    else:
        found = _are_times(times, start, below, bool(heads), given)
    # Values under a faulty time stay in the table, so that the fault is reported.
    while heads and start - 1 > heads[-1] and is_value(below[0][start - 1]):
        start -= 1
    return (start, places[-1] + 1) if found else None


def _longest_stretch(cells: list[str]) -> list[int]:
    """The places of the longest row of cells that can be times, but for single faulty ones."""
    places = [i for i, cell in enumerate(cells) if is_value(cell) or split_label(cell)] or [0]
    places = max(np.split(places, np.flatnonzero(np.diff(places) > 2) + 1), key=len).tolist()
    # A label such as "Plate 1" may stand before times that have none.
    bare = is_value(cells[places[-1]])
    return list(dropwhile(lambda place: bare and not is_value(cells[place]), places))


def _is_moment(cell: str) -> bool:
    """Whether a cell can be nothing but a time: a date, a clock time, or such as "Day 7"."""
    label = split_label(cell)
    spelled = label is not None and (len(label[1]) > 1 or cell[0].isdigit()) and span_of(label[1])
    return is_date(cell) or is_clock(cell) or bool(spelled)


def _time_runs_down(below: _Table, start: int, heads: list[int]) -> bool:
    """Whether the rows start with moments, or have such as 5 or T5 under a word for time."""
    for cells in ([row[column] for row in below] for column in heads):
        if any(map(is_value, cells)) or all(t and t[1] == "t" for t in map(split_label, cells)):
            return True
    return any(_is_moment(cell) for row in below for cell in row[: max(start, 1)])


def _are_times(cells: list[str], start: int, below: _Table, named: bool, given: bool) -> bool:
    """Whether numbers are times, not data or sensors' names. An option may have `given` others."""
    numbers, word = _rising(cells, start, below, named)
    if not numbers:
        return False
    by_one = bool((np.diff(numbers) == 1).all())
    years, from_zero = by_one and 1900 <= numbers[0] <= numbers[-1] < 2100, numbers[0] == 0
    if all(any(row[:start]) and not is_value(row[0]) for row in below):
        # Sensors are numbered too, but from 1.
        timed = not word or years or (word in _TIME_LETTERS and from_zero)
        distinct = len({tuple(row[:start]) for row in below}) == len(below)
        return timed and (named or distinct or len(cells) > len(below))
    wide = len(cells) > 2 * max(len(below) + 1, _FEWEST_TIMES)
    subjects = all(re.fullmatch(r"0*[1-9]\d*", row[0]) for row in below)
    likely = wide if start == 0 else subjects and (years or (from_zero and not by_one))
    return likely and not (word or given)


def _rising(cells: list[str], start: int, below: _Table, named: bool) -> tuple[list[float], str]:
    """The cells' numbers and the one word beside them, if they rise and their column does not."""
    labels = [(any_number(cell), "") if is_value(cell) else split_label(cell) for cell in cells]
    numbers = [number for number, _ in filter(None, labels) if number is not None]
    words, steps = {word for _, word in filter(None, labels)}, np.diff(numbers)
    down = numbers[:1] + [any_number("".join(row[start : start + 1])) or 0.0 for row in below]
    falls_down = len(down) < _FEWEST_TIMES or (np.diff(down) <= 0).any()
    rising = (steps >= 0).all() if named else (steps > 0).all() and falls_down
    complete = len(numbers) == len(cells) and len(words) == 1
    return (numbers, words.pop()) if complete and rising and steps.any() else ([], "")


def _row_names(labels: _Table) -> list[str]:
    """The first label that tells the rows apart, or else all of them. The first row is the time."""
    columns = zip(*labels[1:], strict=True)
    telling = next((c for c in columns if len(set(c)) == len(c) and all(c)), None)
    names = telling or [" ".join(filter(None, row)) for row in labels[1:]]
    corner = next(filter(hints_at_time, labels[0]), "".join(labels[0][-1:]))
    if all(map(is_value, names)):
        names = [f"{corner} {name}".strip() for name in names]
    elif any(map(hints_at_time, names[:2])):
        return [corner, *names]
    return [corner if hints_at_time(corner) else "time", *names]
