"""What kind of time a column of text holds."""

from typing import Literal

from lanolem.io.cells.dates import is_clock, is_date
from lanolem.io.cells.labels import split_label
from lanolem.io.cells.numbers import is_number, spread_sample
from lanolem.io.grid import Grid, is_text

Kind = Literal["dates", "clock", "labels", "other"]


def kind_of(grid: Grid, column: int) -> Kind:
    """Whether most of a column is dates, clock times, or numbers with a label."""
    cells = grid.columns[column]
    sample = spread_sample(cells) if is_text(cells) else []
    if 2 * sum(map(is_date, sample)) > len(sample):
        return "dates"
    if 2 * sum(map(is_clock, sample)) > len(sample):
        return "clock"
    labelled = sum(not is_number(cell) and split_label(cell) is not None for cell in sample)
    return "labels" if 2 * labelled > len(sample) else "other"
