"""Open a file of any supported format as a grid. Its content tells the format, not its name."""

import datetime as dt
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lanolem.errors import InputError
from lanolem.io.dates import clock_text
from lanolem.io.decoding import decode
from lanolem.io.delimited import read_delimited
from lanolem.io.grid import TEXT, Grid, check_size, positional_names
from lanolem.io.layout import build_grid
from lanolem.io.options import ReadOptions, counted, find_name, free_name, quoted
from lanolem.io.rows import Row

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"%PDF-": "a PDF document",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b'{"': "a JSON file",
    b"{\n": "a JSON file",
}


def open_grid(path: Path, options: ReadOptions) -> Grid:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}. Save the table as CSV, xlsx or npy.")
    if data.startswith(b"\x93NUMPY"):
        grid = _read_npy(data)
    elif data.startswith(b"PK\x03\x04"):
        grid = _read_xlsx(data, options)
    else:
        notes: list[str] = []
        text = decode(data, options.encoding, notes)
        del data
        grid = read_delimited(text, options)
        grid.notes[:0] = notes
    _settle_names(grid, options)
    return grid


def _settle_names(grid: Grid, options: ReadOptions) -> None:
    """Apply --names, then give every column a name of its own."""
    width = len(grid.columns)
    if options.names is not None:
        given = options.names.split(",") if isinstance(options.names, str) else options.names
        if len(given) != width:
            raise InputError(
                f"--names has {counted(len(given), 'name')}, "
                f"but the table has {counted(width, 'column')}."
            )
        grid.names, grid.has_header = [str(name).strip() for name in given], True
    taken = set(grid.names)
    for column, fallback in enumerate(positional_names(width)):
        name = grid.names[column]
        if name and name not in grid.names[:column]:
            continue
        unique = free_name(f"{name} {column + 1}" if name else fallback, taken)
        if name:
            grid.notes.append(
                f"Column {column + 1} repeats the name {name!r}, so it is {unique!r}."
            )
        grid.names[column] = unique
        taken.add(unique)


def _read_npy(data: bytes) -> Grid:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, MemoryError) as error:
        raise InputError(f"this npy file is damaged, or holds Python objects ({error}).") from None
    fields = array.dtype.names
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"its array has shape {array.shape}. Save one of (rows, columns).")
    check_size(len(array), len(fields) if fields else array.size // len(array))
    columns = [array[name] for name in fields] if fields else list(array.reshape(len(array), -1).T)
    for cells in columns:
        if cells.ndim != 1 or cells.dtype.kind not in "fiubUM":
            raise InputError(f"its array has type {array.dtype}. Save real numbers.")
    return Grid(
        names=list(fields or [""] * len(columns)),
        columns=[c.astype(str).astype(TEXT) if c.dtype.kind in "UM" else c for c in columns],
        lines=np.arange(1, len(array) + 1),
        units=[""] * len(columns),
        has_header=fields is not None,
        line_word="row",
    )


def _read_xlsx(data: bytes, options: ReadOptions) -> Grid:
    sheet, others, rows = _sheet_rows(data, options, formulas=False)
    if any("" in cells for _, cells in rows):
        _check_formulas(rows, _sheet_rows(data, options, formulas=True)[2])
    # A sheet stores no trailing empty cells, and its table need not start in column A.
    filled = [[i for i, cell in enumerate(cells) if cell.strip()] for _, cells in rows]
    left = min((columns[0] for columns in filled if columns), default=0)
    right = max((columns[-1] + 1 for columns in filled if columns), default=0)
    check_size(len(rows), right - left)
    padded = ((line, (cells + [""] * right)[left:right]) for line, cells in rows)
    grid = build_grid(padded, options, n_rows=len(rows), line_word="row")
    if others and options.sheet is None:
        grid.notes.append(f"Read the sheet {sheet!r}. --sheet picks another: {quoted(others)}.")
    return grid


def _sheet_rows(
    data: bytes, options: ReadOptions, formulas: bool
) -> tuple[str, list[str], list[Row]]:
    """The chosen sheet's name, the other sheets' names, and its rows as text."""
    import openpyxl

    try:
        # openpyxl warns of styles and extensions that it drops, none of which holds values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
            sheets = book.worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs store wrong ones
            titles = [sheet.title for sheet in sheets]
            if options.sheet is None:
                sheet = next(filter(_has_numbers, sheets), sheets[0])
            else:
                sheet = sheets[find_name(options.sheet, titles, "--sheet", "sheet")]
            rows = [
                (number, [_as_text(value) for value in values])
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1)
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in the zip, XML or openpyxl code
        raise InputError(
            f"this is not a readable xlsx workbook ({error}). Save the table as CSV or xlsx."
        ) from None
    return sheet.title, [title for title in titles if title != sheet.title], rows


def _has_numbers(sheet: Any) -> bool:
    """Whether a sheet is more than a cover page: several of its first rows hold numbers."""
    rows = sheet.iter_rows(max_row=100, values_only=True)
    counts = [any(isinstance(value, int | float) for value in row) for row in rows]
    return sheet.sheet_state == "visible" and sum(counts) > 2


def _check_formulas(values: list[Row], formulas: list[Row]) -> None:
    """A formula that no spreadsheet has computed would pass for a missing cell."""
    for (line, cells), (_, sources) in zip(values, formulas, strict=True):
        for column, (cell, source) in enumerate(zip(cells, sources, strict=False), 1):
            if not cell and source.startswith("=") and '""' not in source:
                raise InputError(
                    f"row {line}, column {column}: the formula {source} has no stored value. "
                    "Open the workbook in a spreadsheet program and save it."
                )


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        text = repr(value)
        # An exponent keeps a stored 1.234 from being taken for thousands.
        return text + "e0" if len(text.partition(".")[2]) == 3 and "e" not in text else text
    if isinstance(value, dt.timedelta):
        return clock_text(value)
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat()
    return str(value)
