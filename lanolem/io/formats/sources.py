"""Open a file of any supported format as grids. Its content tells the format, not its name."""

import bz2
import gzip
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from lanolem.common.wording import listed
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.formats.arrays import read_mat, read_npy, read_npz, read_parquet
from lanolem.io.formats.decoding import decode
from lanolem.io.formats.delimited import read_delimited
from lanolem.io.formats.workbook import read_workbook
from lanolem.io.grid import Grid
from lanolem.io.limits import MAX_LINE, check_text, check_unpacked
from lanolem.io.options import ReadOptions, find_name

Source = str | os.PathLike[str] | IO[Any]
"""A path, `-` for standard input, or an open file of text or bytes."""

_MOST_LAYERS = 3  # archives within archives
_CONVERT = "Save the table as CSV or xlsx."
_READERS = {
    rb"\x93NUMPY": ("npy file", read_npy),
    rb"MATLAB 5": ("MATLAB file", read_mat),
    rb"PAR1\x15": ("Parquet file", read_parquet),
}
_UNPACKERS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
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
            if named := isinstance(source, str | os.PathLike) and os.fspath(source) != "-":
                stream = stack.enter_context(Path(stream).expanduser().open("rb"))
            elif isinstance(source, str | os.PathLike):
                stream = getattr(sys.stdin, "buffer", sys.stdin)
            if isinstance(stream.read(0), str):
                options = replace(options, encoding="utf-8")
            if named and stream.seekable():
                return _read(stream, options, 0)
            # An open file may stand in the middle, and a pipe cannot be read twice.
            copy = stack.enter_context(SpooledTemporaryFile(16 * MAX_LINE))
            while chunk := stream.read(MAX_LINE):
                copy.write(chunk.encode() if isinstance(chunk, str) else chunk)
                check_unpacked(copy.tell())
            copy.seek(0)
            return _read(copy, options, 0)
    except UnicodeError as error:
        raise InputError(f"it cannot be read as text ({error}). Open it in binary mode.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or not open to read ({error})"
        raise InputError(f"it cannot be read: {cause}.") from None


def _binary(kind: str, read: Callable[..., Any], *arguments: Any) -> dict[str, Grid]:
    try:
        found = read(*arguments)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has other classes for a damaged file
        raise InputError(f"this is not a readable {kind}: it is damaged ({error}).") from None
    return found if isinstance(found, dict) else {"": found}


def _read(stream: IO[bytes], options: ReadOptions, depth: int) -> dict[str, Grid]:
    head = stream.read(512).removeprefix(b"\xef\xbb\xbf")
    stream.seek(0)

    def match(formats: dict[bytes, Any]) -> Any:
        return next((formats[start] for start in formats if re.match(start, head, re.DOTALL)), None)

    if depth > _MOST_LAYERS:
        raise InputError("it is an archive within archives. Unpack it.")
    if kind := match(_OTHER_FORMATS):
        raise InputError(f"this is {kind}. {_CONVERT}")
    if reader := match(_READERS):
        return _binary(reader[0], reader[1], stream, options)
    if unpack := match(_UNPACKERS):
        return _read(unpack(stream), options, depth + 1)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_zip(stream, options, depth + 1)
    check_text(stream, packed=depth > 0)
    grid = Grid(options)
    return {"": read_delimited(decode(stream.read(), grid), grid)}


def _read_zip(stream: IO[bytes], options: ReadOptions, depth: int) -> dict[str, Grid]:
    if not zipfile.is_zipfile(stream):
        raise InputError("this is not a readable xlsx workbook or zip archive.")
    archive = zipfile.ZipFile(stream)
    names = [n for n in archive.namelist() if not re.search(r"(?:^|/)(?:\.|__MACOSX|$)", n)]
    for member in set(names) & set(_ZIPPED_FORMATS):
        raise InputError(f"this is {_ZIPPED_FORMATS[member]}. {_CONVERT}")
    check_unpacked(sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in names:
        return _binary("xlsx workbook", read_workbook, archive, options)
    if names and all(name.endswith(".npy") for name in names):
        return _binary("npz file", read_npz, archive, options)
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
        advice = f"Pick one, as with --sheet {first!r}."
        raise InputError(f"it holds tables with different columns: {listed([*tables])}. {advice}")
    if skipped := [name for name in [*grids, *faults] if name not in tables]:
        text = f"Read {listed(list(tables))}, and skipped {listed(skipped)}."
        tables[first].note("skipped-files", text, files=skipped)
    return tables if others else {"": tables[first]}
