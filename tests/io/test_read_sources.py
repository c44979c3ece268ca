"""Streams, archives, array formats, several files, and files past the limits."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from lanolem import read_table
from lanolem.errors import InputError
from lanolem.io.dataset import load_dataset

from .record import written, zipped

FRAME = pd.DataFrame(
    {"prey": [4.5, 3, 2.25, 2, 2.5, 3.5], "Räuber": [1, 2.5, np.nan, 3, 2, 1.5]},
    pd.Index([0, 0.5, 1, 2, 4, 8], name="t"),
)
CSV = FRAME.to_csv()


def read(content, **options):
    return read_table(io.BytesIO(content), **options)


COLUMNS = {name: cells.to_numpy() for name, cells in FRAME.reset_index().items()}
MATRIX = {"X": FRAME.to_numpy(), "t": FRAME.index.to_numpy(), "names": np.array(list(FRAME))}
SAME_TABLE = {
    "bytes": lambda: CSV.encode("utf-16"),
    "gzip": lambda: gzip.compress(CSV.encode()),
    "bzip2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "zip": lambda: zipped({"d/a.csv": CSV, "d/meta.csv": "k,v\nrate,5\n", "__MACOSX/._a.csv": "x"}),
    "a zipped workbook": lambda: zipped({"a.xlsx": written(FRAME.to_excel), "README": "Hello"}),
    "npz of columns": lambda: written(lambda file: np.savez(file, **COLUMNS, gain=3)),
    "npz of a matrix": lambda: written(lambda file: np.savez_compressed(file, **MATRIX)),
    "npz as a solver gives it": lambda: written(
        lambda file: np.savez(file, **MATRIX | {"X": MATRIX["X"].T})
    ),
    "mat": lambda: written(
        lambda file: savemat(file, MATRIX | {"names": np.array(list(FRAME), object)})
    ),
    "mat with a struct": lambda: written(lambda file: savemat(file, {"run": MATRIX})),
}


@pytest.mark.parametrize("kind", SAME_TABLE)
def test_a_format_is_told_by_its_content(kind):
    pd.testing.assert_frame_equal(read(SAME_TABLE[kind]()), FRAME, check_exact=True)


def test_text_streams_and_standard_input(monkeypatch):
    pd.testing.assert_frame_equal(read_table(io.StringIO(CSV)), FRAME)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV.encode()))))
    pd.testing.assert_frame_equal(read_table("-"), FRAME)


@pytest.mark.parametrize(
    "index",
    [
        FRAME.index,
        pd.date_range("2024-03-01", periods=6, freq="h", tz="UTC", name="t"),
        pd.to_timedelta(FRAME.index, "h"),
    ],
)
def test_parquet(index):
    pytest.importorskip("pyarrow")
    table = read(written(FRAME.set_axis(index).assign(site="pond").to_parquet))
    np.testing.assert_array_equal(table, FRAME)
    assert list(table.index) == list(index)


def test_parquet_without_its_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"Parquet.*install pyarrow"):
        read(b"PAR1\x15\x04")


def test_a_step_stored_beside_the_arrays():
    table = read(written(lambda file: savemat(file, {"y": FRAME["prey"].to_numpy(), "Fs": 4})))
    assert table["y"].to_dict() == dict(zip(np.arange(6) / 4, FRAME["prey"], strict=True))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'[{"t": 0, "x": 1}]', "JSON"),
        (b'\xef\xbb\xbf{\r\n  "t": [0, 1]}', "JSON"),
        (b"[[0, 1.5], [1, 2]]", "JSON"),
        (b"<?xml version='1.0'?>", "XML"),
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"\x89HDF\r\n", "HDF5"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data"),
        (b"\x80\x04\x95", "pickle"),
        (gzip.compress(CSV.encode())[:30], "damaged"),
        (zipped({"a.pdf": "%PDF-1.4"}), "a.pdf: this is a PDF"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named(content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def test_an_archive_of_several_tables():
    runs = read(zipped({"one.csv": CSV, "two.csv": (2 * FRAME).to_csv()}))
    pd.testing.assert_frame_equal(runs.loc["two"], 2 * FRAME)
    mixed = zipped({"one.csv": CSV, "two.csv": CSV.replace("prey", "light")})
    with pytest.raises(InputError, match=r"--sheet 'one\.csv'"):
        read(mixed)
    pd.testing.assert_frame_equal(read(mixed, sheet="one.csv"), FRAME)
    with pytest.raises(InputError, match=r"two\.csv: line 3"):
        read(zipped({"one.csv": CSV, "two.csv": CSV.replace("3.0", "oops")}))


def files(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return [folder / f"{name}.csv" for name in texts]


def test_several_files_are_runs_matched_by_name(tmp_path):
    paths = files(
        tmp_path, cold=CSV, warm=(2 * FRAME).iloc[::-1, ::-1].to_csv(sep=";", decimal=",")
    )
    data = load_dataset(paths)
    assert data.run_labels == ["cold", "warm"]
    pd.testing.assert_frame_equal(data.X[1], 2 * FRAME)


@pytest.mark.parametrize(
    ("other", "phrase"),
    [
        (CSV.replace("prey", "light"), "same names"),
        (CSV.replace("t,", "t (h),", 1), "same kind of time"),
    ],
)
def test_files_that_are_not_alike(tmp_path, other, phrase):
    with pytest.raises(InputError, match=phrase):
        read_table(files(tmp_path, one=CSV, two=other))


def test_a_file_among_several_may_hold_runs(tmp_path):
    paths = files(tmp_path, one=CSV, two=CSV + FRAME.to_csv(header=False))
    with pytest.raises(InputError, match=r"two\.csv: line 8.*--run auto"):
        read_table(paths)
    assert load_dataset(paths, run="auto").run_labels == ["one", "two/1", "two/2"]


def test_files_with_a_variable_each(tmp_path):
    paths = files(tmp_path, x="1\n3\n2\n", z="5\n4\n6\n")
    with pytest.raises(InputError, match=r"--variable file.*--run auto"):
        read_table(paths)
    assert read_table(paths, variable="file").to_dict("list") == {"x": [1, 3, 2], "z": [5, 4, 6]}
    assert read_table(paths, run="auto")["x1"]["z"].tolist() == [5, 4, 6]


def test_bounds_and_constants_reach_the_fit(saved):
    rows = [
        f"{run},{t},{x},{dose}"
        for run, dose in (("b", 2), ("a", 4))
        for t, x in enumerate(["<0.5", 3, ">=9", 4, 2])
    ]
    path = saved("run,t,x,dose\n" + "\n".join(rows))
    data = load_dataset(path, run="run")
    assert data.run_labels == ["b", "a"]
    assert "constant within each run" in data.table.left_out["dose"]
    assert data.X[1]["x"].tolist() == [0.25, 3, 9, 4, 2]
    assert data.censored[1]["x"].tolist() == [-1, 0, 1, 0, 0]
    assert data.limits[1]["x"].dropna().to_dict() == {0: 0.5, 2: 9}
    driven = load_dataset(path, run="dose", inputs="dose")
    assert [u["dose"].unique().tolist() for u in driven.u] == [[2], [4]]


def test_elapsed_time_in_a_workbook_passes_a_day():
    book = openpyxl.Workbook()
    book.active.append(["Time", "x"])
    for row, days in enumerate([0.5, 0.75, 1, 1.25], 2):
        book.active.append([days, row**2])
        book.active.cell(row, 1).number_format = "h:mm:ss"
    book.active.cell(900_000, 16_384).number_format = "0.00"  # a style far from any value
    assert (read(written(book.save)).index.total_seconds() / 3600).tolist() == [12, 18, 24, 30]


def test_inputs_past_the_limits_are_refused_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr("lanolem.io.formats.sources.decode", None)
    monkeypatch.setattr("lanolem.io.formats.workbook.iterparse", None)
    with zipfile.ZipFile(io.BytesIO(written(FRAME.to_excel))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = b"<row></row>" * 1_100_000
    for content, phrase in (
        (b"x\n" + b"1\n" * 5_000_010, "limit is 5,000,000"),
        (gzip.compress(b"t,x\n" + b"1," * 2_000_000), "line 2 is longer"),
        (zipped(parts), "more than 1,048,576 rows"),
    ):
        with pytest.raises(InputError, match=phrase):
            read(content)


def test_a_late_line_with_too_many_cells_is_past_the_limit():
    with pytest.raises(InputError, match="6,000 columns"):
        read(b"t,x\n" + b"1,2\n" * 1_000 + b"1," * 6_000)


def test_too_many_columns_for_a_model_are_refused_from_the_first_lines(saved):
    wide = pd.DataFrame(np.random.default_rng(0).random((20, 510))).add_prefix("well ")
    header, rows = wide.to_csv(index=False).split("\n", 1)
    with pytest.raises(InputError, match="510 columns, and the limit is 500"):
        load_dataset(saved(f"{header}\n{rows * 25}a,fault,that,comes,late\n{rows}"))


def test_a_long_cell_is_not_taken_for_an_open_quotation():
    with pytest.raises(InputError, match="line 3 has a cell that is too long"):
        read(b"t,x,note\n0,1,a\n1,2," + b"b" * 200_000)
