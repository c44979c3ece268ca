"""Read the formats that store arrays: npy, npz, MATLAB and Parquet."""

from math import prod
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
import pandas as pd

from lanolem.common.wording import listed
from lanolem.data.limits import MIN_ROWS
from lanolem.errors import InputError
from lanolem.io.cells.arrays import TEXT, Cells
from lanolem.io.cells.dates import clock_text
from lanolem.io.grid import Column, Grid
from lanolem.io.limits import check_mat, check_size
from lanolem.io.names import hints_at_time
from lanolem.io.options import ReadOptions, find_names

Arrays = dict[str, np.ndarray]


def read_npy(stream: IO[bytes], options: ReadOptions) -> Grid:
    return _from_arrays({"": _load_npy(stream)}, options)


def read_npz(archive: ZipFile, options: ReadOptions) -> Grid:
    arrays = {n.removesuffix(".npy"): _load_npy(archive.open(n)) for n in archive.namelist()}
    return _from_arrays(arrays, options)


def _load_npy(stream: IO[bytes]) -> np.ndarray:
    formats = np.lib.format
    short = formats.read_magic(stream) == (1, 0)
    read_header = formats.read_array_header_1_0 if short else formats.read_array_header_2_0
    shape, _, kind = read_header(stream)
    _check_shape(shape)
    if kind.hasobject:
        raise InputError("its array holds Python objects. Save real numbers.")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


def _check_shape(shape: tuple[int, ...]) -> None:
    longest = max(shape, default=1)
    check_size(longest, prod(shape) // max(longest, 1))


def read_mat(stream: IO[bytes], options: ReadOptions) -> Grid | dict[str, Grid]:
    """The file's table, or one for each element of an array of structs or of cells."""
    from scipy.io import loadmat, whosmat

    check_mat(stream)
    for _, shape, _ in whosmat(stream):
        _check_shape(shape)
    stream.seek(0)
    fields = _fields(loadmat(stream, simplify_cells=True))
    arrays = {name: value for name, value in fields.items() if not isinstance(value, list)}
    if "None" in arrays or any("MCOS" in f"{a.dtype}{a.flat[:1]}" for a in arrays.values()):
        advice = "Save its columns as plain arrays, or use writetable."
        raise InputError(f"it holds an object, such as a table, that only MATLAB reads. {advice}")
    lists = {name: value for name, value in fields.items() if name not in arrays}
    largest = max(lists.values(), key=lambda parts: parts[0].size, default=[np.empty(0)])
    if largest[0].size >= max([2, *map(np.size, arrays.values())]):
        runs = (_run(arrays, lists, run) for run in range(len(largest)))
        return {str(number): _from_arrays(run, options) for number, run in enumerate(runs, 1)}
    for name, parts in lists.items():  # one value from each element is a column
        arrays[name] = np.empty(0) if any(map(np.ndim, parts)) else np.array(parts)
    return _from_arrays(arrays, options)


def _run(arrays: Arrays, lists: dict[str, list[np.ndarray]], run: int) -> Arrays:
    """One element's arrays. What was measured once goes to the first, so as not to count twice."""
    series = {n for n, a in arrays.items() if a.size > 1 and a.dtype.kind != "U" and run > 0}
    elements = {name: parts[run] for name, parts in lists.items() if run < len(parts)}
    return {n: a for n, a in arrays.items() if n not in series or hints_at_time(n)} | elements


def _fields(value: Any) -> Any:
    """A struct as a dict of arrays, with a list in place of each if it has several elements."""
    if isinstance(value, dict):
        values = {name: _fields(v) for name, v in value.items() if not name.startswith("__")}
        structs = {name: inner for name, inner in values.items() if isinstance(inner, dict)}
        fields = {name: inner for name, inner in values.items() if name not in structs}
        for name, inner in structs.items():
            # A struct's name matters only beside another struct, or a variable named as its field.
            prefix = f"{name}." * bool(len(structs) > 1 or inner.keys() & fields.keys())
            fields |= {prefix + key: array for key, array in inner.items()}
        return fields
    return _elements(np.array(value, object) if isinstance(value, list) else np.asarray(value))


def _elements(array: np.ndarray) -> Any:
    if array.dtype != object or all(isinstance(item, str) for item in array.flat):
        return array.astype(str) if array.dtype == object else array
    if not all(isinstance(item, dict) for item in array.flat):
        return list(map(np.asarray, array.flat))
    structs = list(map(_fields, array.flat))
    return {key: [np.asarray(struct.get(key, ())) for struct in structs] for key in structs[0]}


def read_parquet(stream: IO[bytes], options: ReadOptions) -> Grid:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError("this is a Parquet file. To read it, install pyarrow.") from None
    file = ParquetFile(stream)
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    if (frame := file.read().to_pandas()).empty:
        raise InputError("the file is empty.")
    index, levels = frame.index, []
    columns = [Column(str(name), _series_cells(cells)) for name, cells in frame.items()]
    for level, name in enumerate(index.names):
        cells = _series_cells(pd.Series(index.get_level_values(level)))
        levels.append(Column(str(name or "index"), cells, role="index"))
    if any(index.names) or index.dtype.kind not in "iu":
        return _grid(levels + columns, options)
    # Whole numbers with no name may only be left from a filter, so they shift no column's position.
    return _grid(columns + ([] if index.equals(pd.RangeIndex(len(index))) else levels), options)


def _series_cells(cells: pd.Series) -> Cells:
    if cells.dtype.kind in "fiub":
        return cells.astype(np.float64).to_numpy() if cells.hasnans else cells.to_numpy()
    spelled = cells.map(clock_text, na_action="ignore") if cells.dtype.kind == "m" else cells
    return spelled.astype(str).where(cells.notna(), "").to_numpy(object).astype(TEXT)


def _from_arrays(arrays: Arrays, options: ReadOptions) -> Grid:
    """The arrays of one length as columns. Single numbers are settings, such as a step."""
    single = {n: a for n, a in arrays.items() if a.size == 1 and n and not a.dtype.names}
    words = [a.tolist() for a in arrays.values() if a.dtype.kind == "U" and a.ndim == 1]
    names = [name for name in arrays if name not in single]
    if options.sheet is not None and len(names) > 1:
        names = [names[position] for position in find_names(options.sheet, names, "--sheet")]
    grid = _same_length({name: arrays[name] for name in names}, words, options)
    grid.settings = {name: str(array.item()) for name, array in single.items()}
    return grid


def _same_length(arrays: Arrays, words: list[list[str]], options: ReadOptions) -> Grid:
    largest = max(arrays.values(), key=lambda a: (a.size, a.ndim < 3), default=np.empty(()))
    if largest.ndim not in (1, 2) or not largest.size:
        raise InputError(f"its array has shape {largest.shape}. Save one of (rows, columns).")
    vectors = {len(a) for a in arrays.values() if a.ndim == 1 and a.dtype.kind != "U"}
    length = max(vectors & set(largest.shape), default=0) or _length(largest)
    used = [name for name, a in arrays.items() if a.ndim < 3 and a.size and length in a.shape]
    columns = []
    for name in sorted(used, key=lambda name: arrays[name].ndim):
        stem = name if len(used) > 1 or arrays[name].ndim == 1 else ""
        columns += _columns(stem, arrays[name], length, words)
    check_size(length, len(columns))
    grid = _grid(columns, options)
    if len(largest) != length:
        text = f"The array of shape {largest.shape} was read with a column for each time."
        grid.note("times-across", text)
    if unused := [name for name, a in arrays.items() if name not in used and a.dtype.kind != "U"]:
        text = f"Skipped {listed(unused)}, of another length than {length:,}. --sheet picks arrays."
        grid.note("skipped-columns", text, columns=unused)
    return grid


def _length(array: np.ndarray) -> int:
    """The number of times in a lone array: its rows, unless only its first row can be the time."""
    wide = array.ndim == 2 and array.shape[1] > 2 * max(len(array), MIN_ROWS)
    if wide and array.dtype.kind in "fiu":
        across, down = (bool((np.diff(line) > 0).all()) for line in (array[0], array[:, 0]))
        if len(array) == 1 or (across and (len(array) < MIN_ROWS or not down)):
            return array.shape[1]
    return len(array)


def _columns(stem: str, array: np.ndarray, length: int, words: list[list[str]]) -> list[Column]:
    if array.dtype.names:
        return [_column(field, array[field]) for field in array.dtype.names]
    block = (array if len(array) == length else array.T).reshape(length, -1).T
    numbered = [f"{stem}{i + 1}" if stem and len(block) > 1 else stem for i in range(len(block))]
    return list(map(_column, next((w for w in words if len(w) == len(block) > 1), numbered), block))


def _column(name: str, cells: np.ndarray) -> Column:
    if cells.ndim != 1 or cells.dtype.kind not in "fiubUSMm":
        what = f"array {name!r}" if name else "array"
        raise InputError(f"its {what} has type {cells.dtype}. Save real numbers.")
    if cells.dtype.kind in "USMm":
        cells = _series_cells(pd.Series(cells)) if cells.dtype.kind == "m" else cells.astype(str)
    return Column(name.strip(), cells.astype(TEXT) if cells.dtype.kind == "U" else cells)


def _grid(columns: list[Column], options: ReadOptions) -> Grid:
    lines, named = np.arange(1, len(columns[0].cells) + 1), any(c.name for c in columns)
    return Grid(options, columns, lines, has_header=named, line_word="row")
