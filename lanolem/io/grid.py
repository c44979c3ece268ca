"""A file's cells, split into named columns but not yet interpreted, and the limits on its size."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lanolem.common.arrays import Ints
from lanolem.data.limits import MAX_ROWS
from lanolem.errors import InputError

# A file may hold more columns than a fit takes, since --columns picks among them.
MAX_COLUMNS = 5_000
# A cell takes about 30 bytes while it is read.
MAX_CELLS = 250_000_000

Cells = NDArray[Any]
"""One column: stripped text, or numbers where the format stores numbers."""

TEXT = np.dtypes.StringDType()


@dataclass
class Grid:
    """The data rows of a file. `lines` holds each row's line in the file, for messages."""

    names: list[str]
    columns: list[Cells]
    lines: Ints
    units: list[str]
    has_header: bool = False
    separator: str = ""
    line_word: str = "line"
    misfit: str | None = None  # why the header was not used
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, column: int) -> str:
        return f"{self.line_word} {self.lines[row]}, column {self.names[column]!r}"

    def error(self, row: int, column: int, problem: str) -> InputError:
        """The error for one cell; `problem` continues a sentence that starts with its content."""
        cell = str(self.columns[column][row])
        shown = cell if len(cell) <= 60 else cell[:57] + "..."
        return InputError(f"{self.place(row, column)}: {shown!r} {problem}")

    def keep_rows(self, rows: NDArray[Any]) -> None:
        self.columns = [cells[rows] for cells in self.columns]
        self.lines = self.lines[rows]


def positional_names(width: int) -> list[str]:
    return [f"x{position + 1}" for position in range(width)]


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the limits, before its cells are read."""
    if rows > MAX_ROWS:
        raise InputError(
            f"it has {rows:,} rows, and the limit is {MAX_ROWS:,}. "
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
