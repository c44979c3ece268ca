"""Open a file of any supported format as grids. Its content tells the format, not its name."""

import bz2
import gzip
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lanolem.common.wording import listed
from lanolem.data.limits import MAX_ROWS, MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.formats.arrays import read_mat, read_npy, read_npz, read_parquet
from lanolem.io.formats.decoding import decode
from lanolem.io.formats.delimited import read_delimited
from lanolem.io.formats.workbook import read_workbook
from lanolem.io.grid import Grid, check_size
from lanolem.io.layout.rows import HEAD_ROWS
from lanolem.io.options import ReadOptions, find_name

Source = str | os.PathLike[str] | IO[Any]
"""A path, `-` for standard input, or an open file of text or bytes."""

_CHUNK_BYTES = 1 << 20  # also the longest line: 200 bytes for each column that a file may have
_MOST_UNPACKED = 1_000_000_000
_MOST_LAYERS = 3  # archives within archives

_READERS: dict[bytes, Callable[[IO[bytes], ReadOptions], Grid]] = {
    rb"\x93NUMPY": read_npy,
    rb"MATLAB 5": read_mat,
    rb"PAR1\x15": read_parquet,
}
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook (xls)",
    rb"MATLAB 7": "a MATLAB 7.3 file, which is HDF5; save it with -v7",
    rb"\x89HDF": "an HDF5 or netCDF-4 file",
    rb"CDF[\x01\x02\x05]": "a netCDF file",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"SQLite format": "an SQLite database",
    rb"TDSm": "a TDMS file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"RD[XA]\d\n|X\n\0\0": "an R data file",
    rb"\$FL[23]": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb".{257}ustar": "a tar archive",
    rb"RIFF....WAVE": "a WAV recording",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image",
    rb"%PDF-": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"\s*(?i:<!DOCTYPE|<html|<table)": "a web page (HTML)",
    rb"\s*<\?xml": "an XML file",
    rb'\s*(?:\[\s*)*\{\s*"|\s*\[\s*\[\s*[-\d"]|\s*\[\s*-?\d[\d.]*\s*,': "a JSON file",
}
_ZIPPED_FORMATS = {
    "content.xml": "an OpenDocument file (ods)",
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers document",
}


def source_name(source: Source) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the stream"


def open_grids(source: Source, options: ReadOptions) -> dict[str, Grid]:
    """A source's table, under an empty name; or an archive's several tables, under theirs."""
    try:
        with ExitStack() as stack:
            stream: Any = source
            if not isinstance(source, str | os.PathLike):
                whole = False  # it may stand in the middle of its file
            elif whole := os.fspath(source) != "-":
                stream = stack.enter_context(Path(source).expanduser().open("rb"))
            else:
                stream = getattr(sys.stdin, "buffer", sys.stdin)
            if isinstance(stream.read(0), str):
                options = replace(options, encoding="utf-8")
            if not (whole and stream.seekable()):
                stream = stack.enter_context(_copied(stream))
            return _read(stream, options, 0)
    except UnicodeError as error:
        raise InputError(f"it cannot be read as text ({error}). Open it in binary mode.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or not open to read ({error})"
        raise InputError(f"it cannot be read: {cause}.") from None


@contextmanager
def _copied(stream: IO[Any]) -> Iterator[IO[bytes]]:
    """A stream's content in a file that can be read twice."""
    with tempfile.SpooledTemporaryFile(16 * _CHUNK_BYTES) as copy:
        while chunk := stream.read(_CHUNK_BYTES):
            copy.write(chunk.encode() if isinstance(chunk, str) else chunk)
            if copy.tell() > _MOST_UNPACKED:
                raise InputError(
                    f"it gives more than {_MOST_UNPACKED:,} bytes, which is the limit for a stream "
                    "or an archive. Save the table as a plain file."
                )
        copy.seek(0)
        yield copy


def _read(stream: IO[bytes], options: ReadOptions, depth: int) -> dict[str, Grid]:
    head = stream.read(512).removeprefix(b"\xef\xbb\xbf")
    stream.seek(0)

    def match(formats: dict[bytes, Any]) -> Any:
        return next((formats[start] for start in formats if re.match(start, head, re.DOTALL)), None)

    if depth > _MOST_LAYERS:
        raise InputError("it is an archive within archives. Unpack it.")
    if kind := match(_OTHER_FORMATS):
        raise _other_format(kind)
    if reader := match(_READERS):
        return {"": reader(stream, options)}
    if unpack := match(_UNPACKERS):
        return _read(unpack(stream), options, depth + 1)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_zip(stream, options, depth + 1)
    _check_text(stream, packed=depth > 0)
    notes: list[str] = []
    grid = read_delimited(decode(stream.read(), options.encoding, notes), options)
    grid.notes[:0] = notes
    return {"": grid}


def _other_format(kind: str) -> InputError:
    return InputError(f"this is {kind}. Save the table as CSV or xlsx.")


def _check_text(stream: IO[bytes], packed: bool) -> None:
    """Refuse text that is past the limits, before it fills the memory."""
    lines, unended, size, spare = 0, 0, 0, None
    while chunk := stream.read(_CHUNK_BYTES):
        end = b"\n" if b"\n" in chunk else b"\r"
        if spare is None:  # the header, and the lines that cannot be data
            early = chunk.split(end, HEAD_ROWS)[:-1]
            spare = 1 + sum(not re.search(rb"^[^#%]*\d", line) for line in early)
        if unended + (chunk.find(end) if end in chunk else len(chunk.rstrip(b"\0"))) > _CHUNK_BYTES:
            raise InputError(
                f"line {lines + 1:,} is longer than {_CHUNK_BYTES:,} bytes, which is the limit. "
                "Save the table with a line for each time."
            )
        unended = len(chunk) - chunk.rfind(end) - 1 + unended * (end not in chunk)
        lines, size = lines + chunk.count(end), size + len(chunk)
        if lines - spare > MAX_ROWS:
            check_size(lines - spare, 1)
        if packed and size > _MOST_UNPACKED:
            raise InputError(f"it unpacks to more than {_MOST_UNPACKED:,} bytes. Unpack it first.")
    stream.seek(0)


def _read_zip(stream: IO[bytes], options: ReadOptions, depth: int) -> dict[str, Grid]:
    try:
        archive = zipfile.ZipFile(stream)
    except zipfile.BadZipFile:
        raise InputError("this is not a readable xlsx workbook or zip archive.") from None
    names = [n for n in archive.namelist() if not re.search(r"(?:^|/)(?:\.|__MACOSX|$)", n)]
    if "xl/workbook.xml" in names:
        return {"": read_workbook(stream, options)}
    for member in set(names) & set(_ZIPPED_FORMATS):
        raise _other_format(_ZIPPED_FORMATS[member])
    if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
        raise InputError(f"it unpacks to more than {_MOST_UNPACKED:,} bytes. Unpack it first.")
    if names and all(name.endswith(".npy") for name in names):
        return {"": read_npz(stream, options)}
    if options.sheet is not None and len(names) > 1:
        names = [names[find_name(options.sheet, names, "--sheet", "file")]]
        options = replace(options, sheet=None)
    grids: dict[str, Grid] = {}
    faults: dict[str, str] = {}
    for name in names:
        try:
            for inner, grid in _read(archive.open(name), options, depth).items():
                grids[str(PurePosixPath(name, inner))] = grid
        except (InputError, RuntimeError) as error:  # the latter for a password or a rare method
            faults[name] = f"{name}: {error}"
    return _pick(grids, faults, {name: archive.getinfo(name).file_size for name in names})


def _pick(grids: dict[str, Grid], faults: dict[str, str], sizes: dict[str, int]) -> dict[str, Grid]:
    """An archive's tables. Short ones and other files only describe them, unless they are alike."""
    long = {name: grid for name, grid in grids.items() if len(grid.lines) >= MIN_ROWS} or grids
    tables = {n: g for n, g in grids.items() if any(g.names == t.names for t in long.values())}
    smallest = min((sizes.get(name, 0) for name in tables), default=0)
    suffixes = {PurePosixPath(name).suffix for name in tables}
    for name in sorted(faults, key=sizes.__getitem__, reverse=True):
        if not tables or (PurePosixPath(name).suffix in suffixes and 2 * sizes[name] > smallest):
            raise InputError(faults[name])
    if not tables:
        raise InputError("the archive is empty.")
    first, *others = tables
    if any(tables[name].names != tables[first].names for name in others):
        raise InputError(
            f"it holds tables with different columns: {listed(list(tables))}. "
            f"Pick one, as with --sheet {first!r}."
        )
    if skipped := [name for name in [*grids, *faults] if name not in tables]:
        tables[first].notes.append(f"Read {listed(list(tables))}, and skipped {listed(skipped)}.")
    return tables if others else {"": tables[first]}
