import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lanolem import read_table
from lanolem.errors import InputError

from .record import codes


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_cover_a_title_and_a_margin(tmp_path):
    rows = [["Pond survey"], [], [None, "Day", "algae", "fish"]]
    cells = [(1.234, 5), ("#N/A", 7), (2.125, None), ("3.5", 9)]
    rows += [[None, dt.date(2024, 2, day), *pair] for day, pair in enumerate(cells, 1)]
    table = read_table(workbook(tmp_path / "a.xlsx", About=[["Read me"]], Counts=rows))
    np.testing.assert_array_equal(table, [[1.234, 5], [np.nan, 7], [2.125, np.nan], [3.5, 9]])
    assert list(table) == ["algae", "fish"]
    assert table.index.equals(pd.date_range("2024-02-01", periods=4))


def test_a_sheet_is_picked_by_name(tmp_path):
    sheets = {name: [["t", "x"], [0, k], [1, 5], [2, 3]] for k, name in enumerate(("one", "two"))}
    path = workbook(tmp_path / "a.xlsx", **sheets)
    assert codes(path)["sheet"] == {"others": ["two"]}
    assert read_table(path, sheet="TWO")["x"].tolist() == [1, 5, 3]


def test_a_stored_number_is_not_subject_to_the_decimal_mark(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["t", "x"], [0, 1.234], [1, "2,5"], [2, 7]])
    assert read_table(path, decimal=",")["x"].tolist() == [1.234, 2.5, 7]


def test_a_formula_that_was_never_computed_is_not_a_gap(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["t", "x"], [0, 1], [1, "=B2*2"], [2, 7]])
    with pytest.raises(InputError, match="row 3, column 2: the formula"):
        read_table(path)


def test_npy(tmp_path):
    values = np.array([[1.5, 2], [np.nan, 3], [0.1, -4]])
    np.save(tmp_path / "a.npy", values)
    table = read_table(tmp_path / "a.npy", dt=0.5)
    np.testing.assert_array_equal(table, values)
    assert table.index.tolist() == [0, 0.5, 1]


def test_npy_with_named_fields(tmp_path):
    rows = [("2024-01-01", 3), ("2024-01-02", 1)]
    np.save(tmp_path / "a.npy", np.array(rows, [("day", "M8[D]"), ("x", "i4")]))
    assert read_table(tmp_path / "a.npy")["x"].to_dict() == {
        pd.Timestamp(day): x for day, x in rows
    }


@pytest.mark.parametrize(
    ("array", "phrase"),
    [
        (np.array([{}, {}]), "Python objects"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ones(3, complex), "real numbers"),
    ],
)
def test_arrays_that_are_no_table(tmp_path, array, phrase):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=phrase):
        read_table(tmp_path / "a.npy")


def test_damaged_and_absent_files(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["t", "x"], [0, 1]])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable xlsx"):
        read_table(path)
    with pytest.raises(InputError, match="cannot be read: No such file"):
        read_table(tmp_path / "absent.csv")
