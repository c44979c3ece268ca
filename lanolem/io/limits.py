"""The limits on a file's size. Each is checked before the file fills the memory."""

import re
import struct
import zlib
from functools import cache
from typing import IO
from zipfile import ZipFile

from lanolem.data.limits import MAX_ROWS
from lanolem.errors import InputError

# A file may hold more columns than a fit takes, since --columns picks among them.
MAX_COLUMNS = 5_000
# A cell takes about 30 bytes while it is read.
MAX_CELLS = 250_000_000
MAX_UNPACKED = 1_000_000_000
MAX_LINE = 1 << 20  # 200 bytes for each column that a file may have
SHEET_ROWS = 1_048_576  # no spreadsheet program writes more
MAX_PART = 32_000_000  # of a workbook's XML, in one row, one text, or any part with neither
HEAD_ROWS = 400  # the header is sought among this many rows
_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^/>]*>')  # one with a value, past column Z
_MAT_COMPRESSED = 15  # the type of such a variable
_PREFIX = re.compile(rb"<(\w+:)?\w")


def check_size(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for count, noun, most, remedy in (
        (rows, "rows", MAX_ROWS, "Keep a part of the record, or every n-th row"),
        (columns, "columns", MAX_COLUMNS, "Save fewer, or transpose it if time runs along a row"),
        (rows * columns, "cells", MAX_CELLS, "Save fewer columns, or every n-th row"),
    ):
        if count > most:
            fact = f"it has at least {count:,} {noun}, and the limit is {most:,}"
            raise InputError(f"{fact}. {remedy}.")


def check_unpacked(size: int) -> None:
    """Refuse a stream, an archive or a workbook that gives too many bytes."""
    if size > MAX_UNPACKED:
        raise InputError(
            f"it gives more than {MAX_UNPACKED:,} bytes, which is the limit for a stream "
            "or a compressed file. Save the table as a plain CSV file."
        )


def check_mat(stream: IO[bytes]) -> None:
    """Refuse a MATLAB file whose compressed variables state that they unpack to too much."""
    pair, size = struct.Struct("<2I" if stream.read(128).endswith(b"IM") else ">2I"), 0
    while len(tag := stream.read(8)) == 8:
        (kind, length), start = pair.unpack(tag), stream.tell()
        if kind == _MAT_COMPRESSED:
            size += pair.unpack(zlib.decompressobj().decompress(stream.read(999), 8))[1]
        stream.seek(start + length)
    check_unpacked(size)
    stream.seek(0)


def check_text(stream: IO[bytes], packed: bool) -> None:
    """Count a text's lines without keeping them, and go back to its start."""
    lines, unended, spare, width = 0, 0, 0, 0
    while chunk := stream.read(MAX_LINE):
        end = b"\n" if b"\n" in chunk else b"\r"
        if unended + (chunk.find(end) if end in chunk else len(chunk.rstrip(b"\0"))) > MAX_LINE:
            raise InputError(
                f"line {lines + 1:,} is longer than {MAX_LINE:,} bytes, which is the limit. "
                "Save the table with a line for each time."
            )
        if not lines and (early := chunk.split(end, HEAD_ROWS)[:-1]):
            # The header, and the lines that cannot be data, do not count as rows.
            spare = 1 + sum(not re.search(rb"^[^#%]*\d", line) for line in early)
            separator = next((mark for mark in (b"\t", b";", b",") if mark in early[-1]), None)
            width = min(len(early[-1].split(separator)), MAX_COLUMNS)
        unended = len(chunk) - chunk.rfind(end) - 1 + unended * (end not in chunk)
        lines += chunk.count(end)
        check_size(lines - spare, width)
        check_unpacked(stream.tell() if packed else 0)
    stream.seek(0)


@cache
def column_number(letters: bytes) -> int:
    """A workbook's column, counted from 1."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def check_xml(archive: ZipFile, path: str, item: str) -> None:
    """Refuse a workbook's part with too many rows or texts, or one of them that is too large.

    The bytes are searched and not parsed, which is many times as fast.
    """
    count, filled, width, rest, tag = 0, 0, 0, b"", b""
    most, noun = (SHEET_ROWS, "rows") if item == "row" else (MAX_ROWS, "texts")
    with archive.open(path) as part:
        while chunk := part.read(4 * MAX_LINE):
            # The root's prefix, if it has one, is that of all tags.
            tag = tag or b"<" + b"".join(_PREFIX.findall(chunk[:999])[:1]) + item.encode()
            pieces = (rest + chunk).split(tag)
            count, rest, longest = count + len(pieces) - 1, pieces[-1], max(pieces, key=len)
            filled += sum(b"v>" in piece for piece in pieces[:-1])
            far = map(column_number, set(_FAR_CELL.findall(chunk)))
            width = max(width, longest.count(b"</c>") + longest.count(b":c>"), *far)
            check_size(filled, width)
            if count > most or len(rest) > MAX_PART:
                limit = f"{most:,} {noun}" if count > most else f"{MAX_PART:,} bytes in one place"
                raise InputError(f"{path} has more than {limit}, the limit. Save a part as CSV.")
