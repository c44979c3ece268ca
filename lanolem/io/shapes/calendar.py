"""Tables with a row for each year or day, and a column for each part of it."""

import re
from dataclasses import replace

import numpy as np

from lanolem.common.wording import listed
from lanolem.io.cells.dates import is_clock, month_number
from lanolem.io.cells.numbers import NumberReader, is_missing
from lanolem.io.grid import TEXT, Grid
from lanolem.io.options import fold
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.timeline import are_whole, are_years

_MONTHS = list(range(1, 13))


def unfold_calendar(grid: Grid, reader: NumberReader) -> Grid | None:
    """One series from a row for each year and a column for each month, or from days and hours."""
    names = grid.names
    first = next((c for c in range(len(names) - 4)[:4] if _is_period(grid, reader, c)), None)
    if first is None:
        return None
    after = names[first + 1 :]
    if kind_of(grid, first) == "dates":
        parts = [name for name in after if is_clock(name)]
        part, found = "time", len(parts) >= 4 and parts == after[: len(parts)]
    elif [fold(name) for name in after[:4]] == ["q1", "q2", "q3", "q4"]:
        part, parts, found = "quarter", ["1", "2", "3", "4"], True
    else:
        numbers = [int(name) if name.isdecimal() else month_number(name) for name in after[:13]]
        found = numbers[:12] == _MONTHS and numbers[12:] != [13]
        found = found or [fold(name) for name in after[:12]] == list("jfmamjjasond")
        if not grid.has_header and len(after) == len(_MONTHS):
            found = _runs_on(reader, range(first + 1, len(names)))
        part, parts = "month", list(map(str, _MONTHS))
    if not found:
        return None
    count, rest = len(parts), [c for c in range(len(names)) if not first <= c <= first + len(parts)]
    labels = [c for c in rest if not reader.holds_numbers(c) or c < first]
    values = np.column_stack(grid.columns[first + 1 : first + 1 + count]).ravel()
    grid.notes.append(
        f"Each row holds {count} times, so the rows were read as one series, 'value'."
    )
    if skipped := [names[c] for c in rest if c not in labels]:
        grid.notes.append(f"Skipped {listed(skipped)}, beside those times.")
    wide = replace(
        grid,
        names=[
            names[first] if part == "time" else "year",
            part,
            "value",
            *(names[c] for c in labels),
        ],
        columns=[
            np.repeat(grid.columns[first], count),
            np.tile(np.array(parts, TEXT), len(grid.lines)),
            values,
            *(np.repeat(grid.columns[c], count) for c in labels),
        ],
        lines=np.repeat(grid.lines, count),
        units=["", "", grid.units[first + 1], *(grid.units[c] for c in labels)],
        has_header=True,
        aside={},
    )
    # The last year may be unfinished.
    filled = [not is_missing(str(cell)) for cell in values[-count:]]
    wide.keep_rows(np.arange(len(values) - (filled[::-1].index(True) if any(filled) else count)))
    return wide


def _is_period(grid: Grid, reader: NumberReader, column: int) -> bool:
    if kind_of(grid, column) == "dates":
        return True
    starts_as_year = re.fullmatch(r"\d{4}(?:\.0*)?", str(grid.columns[column][0]))
    years = reader.plain(column) if starts_as_year else None
    return years is not None and are_whole(years) and are_years(years)


def _runs_on(reader: NumberReader, columns: range) -> bool:
    """Whether each row goes on into the next as smoothly as its own cells follow one another."""
    block = [v for v in map(reader.plain, columns) if v is not None and np.sum(~np.isnan(v)) > 2]
    if len(block) < len(columns):
        return False
    table = np.array(block).T
    along, over, apart = (
        np.nanmedian(np.abs(change))
        for change in (np.diff(table), table[1:, 0] - table[:-1, -1], table[:, 6:] - table[:, :6])
    )
    return bool(over < 2 * along < apart)
