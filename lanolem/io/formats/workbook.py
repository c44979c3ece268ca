"""Read a sheet of an xlsx workbook as rows of text."""

import datetime as dt
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any
from xml.etree import ElementTree

from lanolem.common.wording import listed
from lanolem.errors import InputError
from lanolem.io.cells.dates import clock_text
from lanolem.io.grid import Grid, check_size
from lanolem.io.layout.rows import Row, trimmed
from lanolem.io.layout.tables import read_tables
from lanolem.io.options import ReadOptions, find_name

SHEET_ROWS = 1_048_576  # no spreadsheet program writes more
_MOST_BYTES = 1_000_000_000  # of a workbook's XML, which takes minutes to read
_CHUNK_BYTES = 1 << 22
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c(?: [^>]*?(?<= )r="([A-Z]+)(\d+)"[^>]*| [^>]*)?(?<!/)>')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_DAY_ZERO = dt.datetime(1899, 12, 31)


@dataclass(frozen=True)
class _Extent:
    """How far a sheet's values reach; None if its cells do not say where they are."""

    rows: int | None
    columns: int | None
    has_formulas: bool


def read_workbook(stream: IO[bytes], options: ReadOptions) -> Grid:
    try:
        # openpyxl warns of styles and extensions that it drops, none of which holds values.
        with warnings.catch_warnings(action="ignore"):
            title, others, rows = _read_sheet(stream, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in the zip, XML or openpyxl code
        raise InputError(
            f"this is not a readable xlsx workbook ({error}). Save the table as CSV or xlsx."
        ) from None
    # A sheet stores no trailing empty cells, and its table need not start in column A.
    starts = (next(i for i, cell in enumerate(row) if cell.strip()) for _, row in rows if row)
    left, right = min(starts, default=0), max((len(row) for _, row in rows), default=0)
    padded = ((line, (cells + [""] * right)[left:right]) for line, cells in rows)
    grid = read_tables(padded, options, n_rows=len(rows), line_word="row")
    if others and options.sheet is None:
        grid.notes.append(f"Read the sheet {title!r}. --sheet picks another: {listed(others)}.")
    return grid


def _read_sheet(stream: IO[bytes], options: ReadOptions) -> tuple[str, list[str], list[Row]]:
    """The chosen sheet's name, the other sheets' names, and its rows."""
    import openpyxl

    archive = zipfile.ZipFile(stream)
    if (size := sum(member.file_size for member in archive.infolist())) > _MOST_BYTES:
        raise InputError(
            f"it unpacks to {size:,} bytes, and the limit for a workbook is {_MOST_BYTES:,}. "
            "Save the table as CSV."
        )
    extents = {title: _extent(archive, part, title) for title, part in _parts(archive).items()}
    sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
    titles = [sheet.title for sheet in sheets]
    if options.sheet is None:
        sheet = next(filter(_has_numbers, sheets), sheets[0])
    else:
        sheet = sheets[find_name(options.sheet, titles, "--sheet", "sheet")]
    extent = extents[sheet.title]
    check_size(extent.rows or 0, extent.columns or 0)
    rows = _rows(sheet, extent)
    if extent.has_formulas:
        formulas = openpyxl.load_workbook(stream, read_only=True)[sheet.title]
        _check_formulas(rows, _rows(formulas, extent))
    return sheet.title, [title for title in titles if title != sheet.title], rows


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member of the archive that holds each sheet."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return {
        sheet.attrib["name"]: posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
        for sheet in sheets
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _extent(archive: zipfile.ZipFile, part: str, title: str) -> _Extent:
    """Scan a sheet's XML, since its stated size may be wrong, or count styled empty cells."""
    from openpyxl.utils import column_index_from_string

    # Counting is ten times as fast as the search for cells, so it comes first.
    n_rows = 0
    for text in _pieces(archive, part):
        n_rows += text.count(b"</row>") + text.count(b"<row/>") + text.count(b":row>")
        if n_rows > SHEET_ROWS:
            break
    letters, last, has_formulas = set(), 0, False
    for text in _pieces(archive, part) if n_rows <= SHEET_ROWS else ():
        if cells := _FILLED_CELL.findall(text):
            letters |= {column for column, _ in cells}
            last = max(last, int(cells[-1][1] or 0))
        has_formulas = has_formulas or _FORMULA.search(text) is not None
    if max(n_rows, last) > SHEET_ROWS:
        raise InputError(
            f"the sheet {title!r} has more than {SHEET_ROWS:,} rows, which is the limit for a "
            "workbook. Save a part of the record as CSV."
        )
    if b"" in letters:
        return _Extent(None, None, has_formulas)
    columns = max((column_index_from_string(name.decode()) for name in letters), default=1)
    return _Extent(max(last, 1), columns, has_formulas)


def _pieces(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """A member's XML in pieces that each end with a whole tag."""
    rest = b""
    with archive.open(part) as member:
        while chunk := member.read(_CHUNK_BYTES):
            text, end, rest = (rest + chunk).rpartition(b">")
            yield text + end


def _rows(sheet: Any, extent: _Extent) -> list[Row]:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=extent.rows, max_col=extent.columns)
    return [(line, trimmed(list(map(_as_text, cells)))) for line, cells in enumerate(rows, 1)]


def _has_numbers(sheet: Any) -> bool:
    """Whether a sheet is more than a cover page: several of its first rows hold numbers."""
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=100, values_only=True)
    counts = [any(isinstance(value, int | float) for value in row) for row in rows]
    return sheet.sheet_state == "visible" and sum(counts) > 2


def _check_formulas(values: list[Row], formulas: list[Row]) -> None:
    """A formula that no spreadsheet has computed would pass for a missing cell."""
    for (line, cells), (_, sources) in zip(values, formulas, strict=True):
        for column, source in enumerate(sources):
            if (
                source.startswith("=")
                and '""' not in source
                and not any(cells[column : column + 1])
            ):
                raise InputError(
                    f"row {line}, column {column + 1}: the formula {source} has no stored value. "
                    "Open the workbook in a spreadsheet program and save it."
                )


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        text = repr(value)
        # An exponent keeps a stored 1.234 from being taken for thousands.
        return text + "e0" if len(text.partition(".")[2]) == 3 and "e" not in text else text
    if isinstance(value, dt.datetime):
        # Past 24 hours, an elapsed time is stored as a date in 1900, but shown without a year.
        if value.year == 1900 and "y" not in cell.number_format.lower():
            return clock_text(value - _DAY_ZERO)
        return value.date().isoformat() if value.time() == dt.time() else str(value)
    return clock_text(value) if isinstance(value, dt.timedelta) else str(value)
