"""Read a sheet of an xlsx workbook as rows of text.

The XML is read here and not by openpyxl, which in one pass shows neither merged cells nor formulas
that lack a value, and which loads a part of any size.
"""

import datetime as dt
import posixpath
import re
from collections.abc import Iterator
from functools import cache
from itertools import islice
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from lanolem.common.wording import listed
from lanolem.errors import InputError
from lanolem.io.cells.dates import clock_text
from lanolem.io.grid import Grid
from lanolem.io.layout.rows import Row, is_value
from lanolem.io.layout.tables import read_tables
from lanolem.io.limits import SHEET_ROWS, check_size, check_xml, column_number
from lanolem.io.options import ReadOptions, find_name

_Sheet = dict[int, dict[int, str]]  # the cells that are not empty, by row and column
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")


def read_workbook(archive: ZipFile, options: ReadOptions) -> Grid:
    book = _Workbook(archive)
    titles = list(book.sheets)
    if options.sheet is not None:
        title = titles[find_name(options.sheet, titles, "--sheet", "sheet")]
    else:
        title = next(filter(book.has_numbers, book.visible if titles[1:] else ()), titles[0])
    sheet = book.cells(title)
    # The table need not start in column A.
    left = min(map(min, sheet.values()), default=1)
    right, last = max(map(max, sheet.values()), default=0), max(sheet, default=0)
    check_size(last, right)
    lines = ((line, sheet.pop(line, {})) for line in range(1, last + 1))
    rows = (Row(line, [row.get(c, "") for c in range(left, right + 1)]) for line, row in lines)
    grid = read_tables(Grid(options, line_word="row"), rows, last, [])
    if options.sheet is None and (others := [other for other in titles if other != title]):
        text = f"Read the sheet {title!r}. --sheet picks another: {listed(others)}."
        grid.note("sheet", text, others=others)
    return grid


class _Workbook:
    def __init__(self, archive: ZipFile) -> None:
        from openpyxl.styles import numbers

        self._archive, book = archive, _part(archive, "xl/workbook.xml")
        parts: dict[str, dict[str, str]] = {}  # by type and by id
        for link in _part(archive, "xl/_rels/workbook.xml.rels"):
            path = posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:]
            parts.setdefault(link.attrib["Type"].rpartition("/")[2], {})[link.attrib["Id"]] = path
        sheets = [
            (sheet.attrib["name"], parts["worksheet"][link], sheet.get("state", "visible"))
            for sheet in book.iterfind(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link in parts["worksheet"]
        ]
        self.sheets = {title: path for title, path, _ in sheets}
        self.visible = [title for title, _, state in sheets if state == "visible"]
        self._check = cache(lambda path, item: check_xml(archive, path, item))
        flags = {key for part in book for key, value in part.items() if value in ("1", "true")}
        self._epoch = dt.datetime(1904, 1, 1) if "date1904" in flags else dt.datetime(1899, 12, 30)
        # Some programs store 0 for each formula, and ask the spreadsheet to compute them all.
        self._unset = (None, "", "0") if "fullCalcOnLoad" in flags else (None, "")
        self._string_parts, self._strings = parts.get("sharedStrings", {}), list[str]()
        self._dated: dict[str, str] = {}  # the format of each style that shows dates or times
        for styles in (_part(archive, path) for path in parts.get("styles", {}).values()):
            codes = {str(number): code for number, code in numbers.BUILTIN_FORMATS.items()}
            for custom in styles.iterfind("{*}numFmts/*"):
                codes[custom.attrib["numFmtId"]] = custom.attrib["formatCode"]
            for index, style in enumerate(styles.iterfind("{*}cellXfs/*")):
                if numbers.is_date_format(code := codes.get(style.get("numFmtId", "0"))):
                    self._dated[str(index)] = str(code).lower()

    def has_numbers(self, title: str) -> bool:
        """Whether a sheet is more than a cover page: several of its first rows hold numbers."""
        rows = islice(self._elements(self.sheets[title], "row"), 100)
        numbers = ([c for c in row if len(c) and c.get("t", "n") == "n"] for row in rows)
        return sum(any(c.get("s", "0") not in self._dated for c in row) for row in numbers) > 2

    def cells(self, title: str) -> _Sheet:
        self._check(self.sheets[title], "row")
        for path in self._string_parts.values():
            self._strings += map(_string, self._elements(path, "si"))
        sheet, line = _Sheet(), 0
        for element in self._elements(self.sheets[title], "row", "mergeCell"):
            if element.tag.endswith("mergeCell"):
                _fill_merged(sheet, element.attrib["ref"])
            elif cells := self._row(element, line := int(element.get("r") or line + 1)):
                sheet[line] = cells
        return sheet

    def _elements(self, path: str, *tags: str) -> Iterator[Element]:
        """A part's elements with these tags, of which the first is the one that repeats."""
        self._check(path, tags[0])
        endings = tuple("}" + tag for tag in tags)
        for _, element in iterparse(self._archive.open(path)):
            if element.tag.endswith(endings):
                yield element
                element.clear()

    def _row(self, row: Element, line: int) -> dict[int, str]:
        cells, column, space = {}, 0, row.tag.removesuffix("row")
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            column, kind = column_number(letters.encode()) or column + 1, cell.get("t", "n")
            stored, formula = cell.findtext(space + "v"), cell.findtext(space + "f")
            # A formula that gave "" has the type of a text, so it is told from one never computed.
            if formula is not None and stored in self._unset and (kind, stored) != ("str", ""):
                raise InputError(
                    f"row {line}, column {column}: the formula ={formula} was never computed. "
                    "Open the workbook in a spreadsheet program and save it."
                )
            if kind == "inlineStr":
                stored = "".join(map(_string, cell))
            if stored and (text := self._text(stored, kind, cell.get("s", "0")).strip()):
                cells[column] = text
        return cells

    def _text(self, stored: str, kind: str, style: str) -> str:
        from openpyxl.utils.datetime import from_excel

        if kind == "s":
            return self._strings[int(stored)]
        if kind != "n":
            return str(stored == "1") if kind == "b" else stored
        value, shown = float(stored), self._dated.get(style)
        if shown is None or not abs(value) < 2.9e6:  # past the year 9999
            text = stored if stored.isdecimal() else repr(value).removesuffix(".0")
            # An exponent keeps a stored 1.234 from being taken for thousands.
            return text + "e0" if text[-4:-3] == "." and "e" not in text else text
        # An elapsed time is stored as a date in the first year, but shown without that year.
        if value < 1 or re.search(r"\[[hms]+\]", shown) or (value < 367 and "y" not in shown):
            return clock_text(dt.timedelta(milliseconds=round(value * 86_400_000)))
        return str(from_excel(value, self._epoch)).removesuffix(" 00:00:00")


def _part(archive: ZipFile, path: str) -> Element:
    check_xml(archive, path, "row")
    return fromstring(archive.read(path))


def _string(item: Element) -> str:
    """A text from its runs, without the guide to its pronunciation."""
    runs = (run for run in item if not run.tag.endswith("}rPh"))
    return "".join(t.text or "" for run in runs for t in run.iter() if t.tag.endswith("}t"))


def _fill_merged(sheet: _Sheet, reference: str) -> None:
    """A merged cell holds for all its rows of data. A header's further rows stay empty."""
    (letters, top), *_, (_, bottom) = _REFERENCE.findall(reference) * 2
    column = column_number(letters.encode())
    if text := sheet.get(int(top), {}).get(column):
        for line in range(int(top) + 1, min(int(bottom), SHEET_ROWS) + 1):
            if any(map(is_value, sheet.get(line, {}).values())):
                sheet[line][column] = text
