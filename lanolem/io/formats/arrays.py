"""Read the formats that store arrays: npy, npz, MATLAB and Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import IO, Any

import numpy as np
import pandas as pd

from lanolem.common.wording import listed
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.cells.dates import clock_text
from lanolem.io.grid import TEXT, Cells, Grid, check_size
from lanolem.io.options import ReadOptions, find_names


@contextmanager
def _reading(kind: str, or_else: str = "") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own classes for a damaged file
        raise InputError(f"this {kind} file is damaged{or_else} ({error}).") from None


def _check_shape(shape: tuple[int, ...]) -> None:
    longest = max(shape, default=1)
    check_size(longest, prod(shape) // max(longest, 1))


def _load_npy(stream: IO[bytes]) -> np.ndarray:
    formats = np.lib.format
    short = formats.read_magic(stream) == (1, 0)
    _check_shape(
        (formats.read_array_header_1_0 if short else formats.read_array_header_2_0)(stream)[0]
    )
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


def read_npy(stream: IO[bytes], options: ReadOptions) -> Grid:
    with _reading("npy", ", or holds Python objects"):
        array = _load_npy(stream)
    return _from_arrays({"": array}, options)


def read_npz(stream: IO[bytes], options: ReadOptions) -> Grid:
    from zipfile import ZipFile

    with _reading("npz", ", or holds Python objects"), ZipFile(stream) as archive:
        arrays = {n.removesuffix(".npy"): _load_npy(archive.open(n)) for n in archive.namelist()}
    return _from_arrays(arrays, options)


def read_mat(stream: IO[bytes], options: ReadOptions) -> Grid:
    from scipy.io import loadmat, whosmat

    with _reading("MATLAB"):
        for _, shape, _ in whosmat(stream):
            _check_shape(shape)
        stream.seek(0)
        arrays = dict(_fields(loadmat(stream, simplify_cells=True)))
    if "None" in arrays or any(
        "MCOS" in str(array.dtype) + str(array.flat[:1]) for array in arrays.values()
    ):
        raise InputError(
            "it holds a MATLAB object, such as a table, which only MATLAB reads. "
            "Save its columns as plain arrays, or use writetable."
        )
    return _from_arrays(arrays, options)


def _fields(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """A struct's arrays. The name of a struct matters only beside other variables."""
    named = {name: value for name, value in struct.items() if not name.startswith("__")}
    several = sum(isinstance(value, dict) for value in named.values()) > 1
    for name, value in named.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}." if several else prefix)
        else:
            array = np.asarray(value)
            is_words = array.dtype == object and all(isinstance(item, str) for item in array.flat)
            yield prefix + name, array.astype(str) if is_words else array


def read_parquet(stream: IO[bytes], options: ReadOptions) -> Grid:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            "this is a Parquet file. To read it, install pyarrow, or save the table as CSV."
        ) from None
    with _reading("Parquet"):
        file = ParquetFile(stream)
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError("the file is empty.")
    return _grid([(str(name), _series_cells(cells)) for name, cells in frame.items()])


def _series_cells(cells: pd.Series) -> Cells:
    if cells.dtype.kind in "fiub":
        return cells.astype(np.float64).to_numpy() if cells.hasnans else cells.to_numpy()
    spelled = cells.map(clock_text, na_action="ignore") if cells.dtype.kind == "m" else cells
    return spelled.astype(str).where(cells.notna(), "").to_numpy(object).astype(TEXT)


def _from_arrays(arrays: dict[str, np.ndarray], options: ReadOptions) -> Grid:
    """The arrays of one length as columns. Single numbers are settings, such as a step."""
    settings = {
        n: str(a.item()) for n, a in arrays.items() if a.size == 1 and n and not a.dtype.names
    }
    arrays = {name: array for name, array in arrays.items() if name not in settings}
    words = [a.tolist() for a in arrays.values() if a.dtype.kind == "U" and a.ndim == 1]
    if options.sheet is not None and len(arrays) > 1:
        names = list(arrays)
        arrays = {names[i]: arrays[names[i]] for i in find_names(options.sheet, names, "--sheet")}
    tables = {name: a for name, a in arrays.items() if a.ndim in (1, 2) and a.size}
    if not tables or any(
        a.ndim > 2 and a.size > max(t.size for t in tables.values()) for a in arrays.values()
    ):
        shape = max((array.shape for array in arrays.values()), key=prod, default=())
        raise InputError(f"its array has shape {shape}. Save one of (rows, columns).")
    largest = max(tables.values(), key=lambda array: array.size)
    vectors = [len(a) for a in tables.values() if a.ndim == 1 and a.dtype.kind != "U"]
    length = max((n for n in vectors if n in largest.shape), default=0) or _length(largest)
    used = {name: array for name, array in tables.items() if length in array.shape}
    columns: list[tuple[str, Cells]] = []
    for name, array in sorted(used.items(), key=lambda item: item[1].ndim):
        if array.dtype.names:
            columns += [(field, array[field]) for field in array.dtype.names]
            continue
        block = (array if len(array) == length else array.T).reshape(length, -1)
        width, stem = block.shape[1], name if len(used) > 1 or array.ndim == 1 else ""
        numbered = [f"{stem}{i + 1}" if stem and width > 1 else stem for i in range(width)]
        labels = next((w for w in words if len(w) == width > 1), numbered)
        columns += zip(map(str.strip, labels), block.T, strict=True)
    for name, cells in columns:
        if cells.ndim != 1 or cells.dtype.kind not in "fiubUSMm":
            what = f"array {name!r}" if name else "array"
            raise InputError(f"its {what} has type {cells.dtype}. Save real numbers.")
    check_size(length, len(columns))
    grid = _grid([(name, _array_cells(cells)) for name, cells in columns])
    grid.settings = settings
    if len(largest) != length:
        grid.notes.append(
            f"The array of shape {largest.shape} was read with a column for each time."
        )
    if unused := [n for n, a in arrays.items() if n not in used and a.dtype.kind != "U"]:
        grid.notes.append(
            f"Skipped {listed(unused)}, of another length than {length:,}. --sheet picks arrays."
        )
    return grid


def _length(array: np.ndarray) -> int:
    """The number of times in a lone array: its rows, unless only its first row can be the time."""
    if array.ndim == 2 and array.dtype.kind in "fiu" and array.shape[1] > 2 * len(array):
        across, down = (bool((np.diff(line) > 0).all()) for line in (array[0], array[:, 0]))
        if array.shape[1] > 2 * MIN_ROWS and (len(array) < MIN_ROWS or (across and not down)):
            return array.shape[1] if across or len(array) == 1 else len(array)
    return len(array)


def _array_cells(cells: np.ndarray) -> Cells:
    if cells.dtype.kind == "m":
        return _series_cells(pd.Series(cells))
    return cells.astype(str).astype(TEXT) if cells.dtype.kind in "USM" else cells


def _grid(columns: list[tuple[str, Cells]]) -> Grid:
    return Grid(
        names=[name for name, _ in columns],
        columns=[cells for _, cells in columns],
        lines=np.arange(1, len(columns[0][1]) + 1),
        units=[""] * len(columns),
        has_header=any(name for name, _ in columns),
        line_word="row",
    )
