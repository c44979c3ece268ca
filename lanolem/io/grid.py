"""A file's cells, split into named columns but not yet interpreted, and the limits on its size."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lanolem.common.arrays import Bools, Ints
from lanolem.data.limits import MAX_ROWS
from lanolem.errors import InputError
from lanolem.io.names import is_counter_name

# A file may hold more columns than a fit takes, since --columns picks among them.
MAX_COLUMNS = 5_000
# A cell takes about 30 bytes while it is read.
MAX_CELLS = 250_000_000

Cells = NDArray[Any]
"""One column: stripped text, or numbers where the format stores numbers."""

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Block:
    """One of several tables in a file: its header's line, and the last line of text over that."""

    line: int
    title: str


@dataclass(eq=False)
class Grid:
    """The data rows of a file. `lines` holds each row's line in the file, for messages."""

    names: list[str]
    columns: list[Cells]
    lines: Ints
    units: list[str]
    has_header: bool = False
    separator: str = ""
    line_word: str = "line"
    scattered: bool = False  # whether a row's cells come from several lines
    column_word: str = "column"
    misfit: str | None = None  # why the header was not used
    fault: str | None = None  # why the rows cannot be used, which matters only if they are wanted
    header_line: int = 0
    has_units_row: bool = False
    above: list[list[str]] = field(default_factory=list)  # the rows over the header
    settings: dict[str, str] = field(default_factory=dict)  # such as "Sample rate": "5 kHz"
    aside: dict[int, str] = field(default_factory=dict)  # the columns that are no data, and why
    run_column: int | None = None  # set where the layout itself tells the runs apart
    blocks: list["Block"] = field(default_factory=list)  # if the header repeats
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # the notes that may well spoil a fit

    def place(self, row: int, column: int) -> str:
        return f"{self.line_word} {self.lines[row]}, {self.column_word} {self.names[column]!r}"

    def warn(self, note: str) -> None:
        self.notes.append(note)
        self.warnings.append(note)

    def error(self, row: int, column: int, problem: str) -> InputError:
        """The error for one cell; `problem` continues a sentence that starts with its content."""
        cell = str(self.columns[column][row])
        shown = cell if len(cell) <= 60 else cell[:57] + "..."
        return InputError(f"{self.place(row, column)}: {shown!r} {problem}")

    def refuse_blank(self, column: int, blank: Bools, problem: str) -> None:
        """Refuse the first row that is `blank`, in a column that every row needs."""
        if blank.any():
            raise InputError(f"{self.place(int(np.argmax(blank)), column)}: the row {problem}")

    def select(self, columns: list[int]) -> "Grid":
        """A grid of these columns, to which more can be added. It shares the notes."""
        return replace(
            self,
            names=[self.names[column] for column in columns],
            columns=[self.columns[column] for column in columns],
            units=[self.units[column] for column in columns],
            aside={},
            blocks=[],
        )

    def keep_rows(self, rows: NDArray[Any]) -> None:
        self.columns = [cells[rows] for cells in self.columns]
        self.lines = self.lines[rows]


def positional_names(width: int) -> list[str]:
    return [f"x{position + 1}" for position in range(width)]


def is_numbering(grid: Grid, column: int) -> bool:
    """Whether a column is named as row numbers are, or is first and unnamed as pandas' and R's."""
    name = grid.names[column]
    return is_counter_name(name) or (grid.has_header and column == 0 and name == "x1")


def is_text(cells: Cells) -> bool:
    return cells.dtype.kind == "T"


def is_blank(cells: Cells) -> Bools:
    return cells == "" if is_text(cells) else np.isnan(cells)


def codes_of(*columns: Cells) -> Ints:
    """For each row, the number of its cells' combination, in the order in which they turn up."""
    codes = np.zeros(len(columns[0]), np.int64)
    for cells in columns:
        own, distinct = distinct_cells(cells)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def distinct_cells(cells: Cells) -> tuple[Ints, Any]:
    """Each cell's number among the distinct cells, and those in the order in which they turn up."""
    return pd.factorize(cells.astype(object) if is_text(cells) else cells, use_na_sentinel=False)


def count_within(codes: Ints) -> Ints:
    """For each row, how many earlier rows have its code."""
    return np.array(pd.Series(codes).groupby(codes).cumcount(), np.int64)


def scatter(cells: Cells, rows: np.ndarray, length: int) -> Cells:
    """A column of this length that has `cells` in `rows`, and is empty elsewhere."""
    column = np.full(length, "", TEXT) if is_text(cells) else np.full(length, np.nan)
    column[rows] = cells
    return column


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the limits, before its cells are read."""
    if rows > MAX_ROWS:
        raise InputError(
            f"it has at least {rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Keep a part of the record, or every n-th row."
        )
    if columns > MAX_COLUMNS:
        raise InputError(
            f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save only the columns that matter. If time runs along the rows, transpose the table."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"it has {rows * columns:,} cells, and the limit is {MAX_CELLS:,}. "
            "Save fewer columns, or every n-th row."
        )
