"""Write tables that a spreadsheet opens safely and `read_table` reads back."""

import csv
import io
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lanolem.common.progress import progress
from lanolem.errors import InputError
from lanolem.io.cells.dates import clock_text
from lanolem.io.cells.numbers import is_missing, is_number
from lanolem.io.limits import SHEET_ROWS
from lanolem.io.options import free_name

_FORMULA_STARTS = ("=", "+", "-", "@")
_CHUNK_ROWS = 10_000


def assemble(columns: Iterable[tuple[str, Any]]) -> pd.DataFrame:
    """A frame of these columns, where no column replaces an earlier one of the same name."""
    frame: dict[str, Any] = {}
    for name, cells in columns:
        is_duration = isinstance(cells, pd.TimedeltaIndex)
        frame[free_name(name, frame)] = [clock_text(t) for t in cells] if is_duration else cells
    return pd.DataFrame(frame)


def write_table(frame: pd.DataFrame, path: Path | None, units: list[str] | None = None) -> None:
    """Write CSV, or TSV or xlsx if the suffix says so. Without a path, to standard output.

    `units` become a second row under the names.
    """
    top = [list(frame.columns), *([units] if units else [])]
    suffix = path.suffix.lower() if path else ""
    if path and suffix == ".xlsx":
        _write_xlsx(frame, path, top)
        return
    header = [[_inert(cell) for cell in row] for row in top]
    columns = [_as_cells(cells) for _, cells in frame.items()]
    texts = chain(*header, *(cells for cells in columns if cells.dtype == object))
    plain = all(text.isascii() for text in texts if isinstance(text, str))
    # Without a mark, Excel reads UTF-8 as a local code page.
    encoding = "utf-8" if path is None or plain else "utf-8-sig"
    with ExitStack() as stack:
        stream = stack.enter_context(path.open("wb")) if path else sys.stdout.buffer
        bar = stack.enter_context(progress("Writing", len(frame)))
        # The csv module is twice as fast as DataFrame.to_csv, and just as exact.
        delimiter = "\t" if suffix == ".tsv" else ","
        stream.write(_csv_text(header, delimiter).encode(encoding))
        for start in range(0, len(frame), _CHUNK_ROWS):
            chunk = [cells[start : start + _CHUNK_ROWS].astype(object) for cells in columns]
            for cells in chunk:
                cells[pd.isna(cells)] = None
            stream.write(_csv_text(zip(*chunk, strict=True), delimiter).encode())
            bar.update(len(chunk[0]))
        stream.flush()


def _as_cells(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "fiu":
        return cells.to_numpy()
    return cells.astype(str).where(cells.notna()).map(_inert).to_numpy(object)


def _csv_text(rows: Iterable[Iterable[Any]], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and cell.startswith(_FORMULA_STARTS)
    return "'" + cell if risky and not (is_number(cell) or is_missing(cell)) else cell


def _write_xlsx(frame: pd.DataFrame, path: Path, top: list[list[str]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) > (room := SHEET_ROWS - len(top)):
        raise InputError(f"A workbook holds {room:,} rows, not {len(frame):,}. Write a CSV.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def stored(value: Any) -> Any:
        if isinstance(value, pd.Timestamp) and value.tz is not None:
            value = value.isoformat()  # a workbook's dates have no zone
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
        cell.data_type = "s"
        return cell

    for row in chain(top, frame.itertuples(index=False)):
        sheet.append([stored(value) for value in row])
    book.save(path)
