"""Tables in which time runs across the top, and each row is a variable."""

from itertools import dropwhile, islice

import numpy as np

from lanolem.common.wording import joined
from lanolem.io.cells.dates import is_clock, is_date
from lanolem.io.cells.labels import split_label
from lanolem.io.cells.numbers import is_missing, parse_number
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


def _number(cell: str) -> float | None:
    values = (parse_number(cell, mark) for mark in ".,")
    return next((value for value in values if value is not None and not np.isnan(value)), None)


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
    start, times, firsts = places[0], [cells[i] for i in places], [row[0] for row in below]
    named = start > 0 and any(map(hints_at_time, cells[:start]))
    # Values under a faulty time stay in the table, so that the fault is reported.
    while (
        named
        and below
        and not hints_at_time(cells[start - 1])
        and any(map(is_value, below[0][start - 1 : start]))
    ):
        start -= 1
    span = slice(start, places[-1] + 1)
    if len(times) < (3 if named else _FEWEST_TIMES) or 2 * len(times) < len(cells) or not below:
        return None
    if any(map(_is_moment, firsts)) or len(below[0]) <= start + len(times) // 2:
        return None
    by_words = (
        start > 0 and not any(map(is_value, firsts)) and all(any(row[:start]) for row in below)
    )
    if hints_at_time(cells[0]) and (not by_words or _are_labelled_times(firsts)):
        return None  # the time runs down the first column
    if all(map(_is_moment, times[1:])):
        return span if start > 0 and len(set(times)) > len(times) // 4 else None
    labels = [split_label(cell) if not is_value(cell) else (_number(cell), "") for cell in times]
    numbers = [label[0] for label in labels if label and label[0] is not None]
    words, steps = {label[1] for label in labels if label}, np.diff(numbers)
    if (
        len(numbers) < len(times)
        or len(words) > 1
        or not (steps >= 0 if named else steps > 0).all()
    ):
        return None
    # Sensors are numbered too, but from 1 and one by one.
    telling = _are_years(numbers) or (numbers[0] == 0 and bool((steps != 1).any()))
    if by_words:
        (word,) = words
        return (
            span
            if steps.any()
            and (not word or _are_years(numbers) or (word in _TIME_LETTERS and numbers[0] == 0))
            else None
        )
    if options.time is not None or options.dt is not None or words != {""}:
        return None
    if start > 0:
        return span if telling else None
    down = np.diff([_number(cell) or 0.0 for cell in [cells[0], *firsts]])
    wide = len(times) > 2 * max(len(below) + 1, _FEWEST_TIMES)
    return span if wide and not (len(down) >= _FEWEST_TIMES - 1 and (down > 0).all()) else None


def _are_labelled_times(cells: list[str]) -> bool:
    labels = [split_label(cell) for cell in cells]
    return all(label and label[1] == "t" for label in labels)


def read_across(grid: Grid, filled: list[Row], rows: Rows, options: ReadOptions) -> bool:
    """Fill `grid` with the next table if its time runs across; else leave it and the rows alone."""
    written = [trimmed(cells) for _, cells in filled]
    wide = max(map(len, written[len(written) // 2 :]))
    top = next(
        (i for i, cells in enumerate(written) if 2 * len(cells) > wide and len(cells) > 3), None
    )
    if top is None or (options.header == 0 and not is_value(written[top][0])):
        return False
    # Details of the export can be as wide as the table, but a row of names rules this shape out.
    named = (i for i in range(top + 1, len(written)) if any(map(hints_at_time, written[i][:3])))
    for index in (top, *islice(named, _MOST_TRIES)):
        below = [cells for cells in written[index + 1 :] if 2 * len(cells) > len(written[index])]
        if span := _find_times(written[index], below, options):
            break
    else:
        return False
    first_line, start, width = filled[index][0], span.start, span.stop
    table = [[cell.strip() for cell in next(row for row in rows if row[0] >= first_line)[1]]]
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        if len(table) > 1 and (
            (cells[:start] == table[0][:start] and start)
            or (not any(cells[start + 1 :]) and not any(cells[:start]))
        ):
            rows.put_back([(line, cells)])
            break
        if any(not is_missing(cell) for cell in cells[start:]):
            table.append(cells)
            check_size(width, len(table))
    if len(table) > 2 and is_summary(table[-1][0]):
        grid.notes.append(f"Skipped the last row, {table.pop()[0]!r}.")
    block = np.array(
        [([cell.strip() for cell in cells] + [""] * width)[:width] for cells in table], TEXT
    )
    grid.names = _row_names(block[:, :start].tolist(), counts=not start)
    grid.columns, grid.units = list(block[:, start:]), [""] * len(table)
    grid.lines = np.arange(start + 1, width + 1)
    grid.has_header, grid.header_line = True, first_line
    grid.above = written[:index]
    grid.notes.append(
        f"The times run across {grid.line_word} {first_line}, so each {grid.line_word} below it "
        "was read as a column."
    )
    last = table[-1]
    if beside := [
        str(i + 1) for i in range(1, len(last)) if not start <= i < width and is_value(last[i])
    ]:
        grid.notes.append(f"Skipped column {joined(beside)}, with no time above it.")
    grid.line_word, grid.column_word = "column", "row"
    return True


def _row_names(labels: list[list[str]], counts: bool) -> list[str]:
    """The first label that tells the rows apart, or else all of them. The first row is the time."""
    if counts:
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
