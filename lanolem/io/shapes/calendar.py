"""Tables with a row for each year or day, and a column for each part of it."""

import re

import numpy as np

from lanolem.io.cells.arrays import TEXT
from lanolem.io.cells.dates import is_clock, month_number
from lanolem.io.cells.numbers import is_missing
from lanolem.io.grid import Column, Grid
from lanolem.io.options import fold
from lanolem.io.times.timeline import are_whole, are_years

_MONTHS = list(range(1, 13))


def unfold_calendar(grid: Grid) -> Grid | None:
    """One series from a row for each year and a column for each month, or from days and hours."""
    period = next(filter(_is_period, grid.columns[:-4][:4]), None)
    options = grid.options
    if period is None or (options.time, options.dt, options.columns) != (None, None, None):
        return None
    before, after = grid.columns[: period.position], grid.columns[period.position + 1 :]
    part, labels = _parts(period, after)
    if not (count := len(labels)):
        return None
    values = np.column_stack([column.cells for column in after[:count]]).ravel()
    text = f"Each row holds {count} times, so the rows were read as one series, 'value'."
    grid.note("calendar", text)
    grid.skip([column for column in after[count:] if column.holds_numbers], "those times")
    shared = before + [column for column in after[count:] if not column.holds_numbers]
    rows, places = np.divmod(np.arange(len(values)), count)
    columns = [
        Column(period.name if part == "time" else "year", period.cells[rows]),
        Column(part, np.array(labels).astype(TEXT)[places]),
        Column("value", values, after[0].unit),
    ]
    long = grid.reshaped(columns + [column.take(rows) for column in shared], rows)
    long.has_header = True
    # The last year may be unfinished.
    filled = [not is_missing(str(cell)) for cell in values[-count:]]
    return long.take(slice(len(values) - [*reversed(filled), True].index(True)))


def _is_period(column: Column) -> bool:
    years = column.plain if re.fullmatch(r"\d{4}(?:\.0*)?", str(column.cells[0])) else None
    return column.kind == "dates" or (years is not None and are_whole(years) and are_years(years))


def _parts(period: Column, after: list[Column]) -> tuple[str, list[int] | list[str]]:
    """What the columns after a year or a date divide it into, and a label for each that does."""
    names = [fold(column.name) for column in after]
    if period.kind == "dates":
        clocks = list(filter(is_clock, names))
        return "time", clocks if len(clocks) >= 4 and clocks == names[: len(clocks)] else []
    if names[:4] == ["q1", "q2", "q3", "q4"]:
        return "quarter", [1, 2, 3, 4]
    numbers = [int(name) if name.isdecimal() else month_number(name) for name in names[:13]]
    named = (numbers[:12] == _MONTHS and numbers[12:] != [13]) or names[:12] == list("jfmamjjasond")
    unnamed = not period.grid.has_header and len(after) == len(_MONTHS)
    return "month", _MONTHS if named or (unnamed and _runs_on(after)) else []


def _runs_on(columns: list[Column]) -> bool:
    """Whether each row goes on into the next as smoothly as its cells follow one another."""
    if any(c.plain is None or np.sum(~np.isnan(c.plain)) <= 2 for c in columns):
        return False
    table = np.column_stack([column.numbers for column in columns])
    changes = np.diff(table), table[1:, 0] - table[:-1, -1], table[:, 6:] - table[:, :6]
    along, over, apart = (np.nanmedian(np.abs(change)) for change in changes)
    return bool(over < 2 * along < apart)
