"""Tables written by pandas in any dialect come back exactly; damaged ones never crash."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lanolem import read_table
from lanolem.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDED = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
NAMES = ["prey", "Größe (µm)", "a, b", 'the "best"', "人口", "<b>x</b>", "x;y", "=A1", "$5 $6"]
ODD_CELLS = ["", "1", "2.5", "3,5", "-", "x", "t", '"', "#", "%", "<", "()", "1e999", "12:00"]
ODD_CELLS += ["2024-01-02", "1/2/03", "Jan-20", "year", "month", "Total", " ", "20240101"]
INDEXES = {
    "numbers": lambda n: pd.Index(np.cumsum(np.arange(n) % 3 + 0.25), name="time"),
    "days": lambda n: pd.date_range("2023-12-28", periods=n, name="date"),
    "zoned": lambda n: pd.date_range("2023-10-29", periods=n, freq="h", tz="CET", name="when"),
}


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    cell = st.floats(allow_infinity=False, allow_nan=False) | st.just(np.nan)
    rows = draw(st.lists(st.tuples(*[cell] * len(names)), min_size=2, max_size=12))
    # One value shows the decimal mark, and keeps each column from being empty.
    rows.insert(draw(st.integers(0, len(rows))), (0.5,) * len(names))
    index = INDEXES[draw(st.sampled_from(list(INDEXES)))](len(rows))
    return pd.DataFrame(rows, index, names)


@settings(SEEDED, max_examples=100)
@given(
    table=tables(),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", ",,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "NA", "#N/A", "-"]),
    above=st.sampled_from(["", "A title\n\n", "# a comment, 3 words\n"]),
    newest_first=st.booleans(),
)
def test_text_round_trip(saved, table, marks, encoding, line_end, missing, above, newest_first):
    written = table[::-1] if newest_first else table
    text = above + written.to_csv(sep=marks[0], decimal=marks[1], na_rep=missing)
    read = read_table(saved(text.replace("\n", line_end), encoding))
    np.testing.assert_array_equal(read, table)
    assert list(read) == list(table)
    assert list(read.index) == list(table.index)


@settings(SEEDED, max_examples=15)
@given(table=tables())
def test_workbook_and_npy_round_trip(tmp_path, table):
    table = table.set_axis(INDEXES["days"](len(table))).rename(columns={"=A1": "A1"})
    table = table.clip(-1e300, 1e300)
    table.to_excel(tmp_path / "a.xlsx")
    read = read_table(tmp_path / "a.xlsx")
    # A workbook holds 16 digits.
    pd.testing.assert_frame_equal(read, table, check_freq=False, check_index_type=False, rtol=1e-15)
    np.save(tmp_path / "a.npy", table.to_numpy())
    positions = range(1, table.shape[1] + 1)
    np.testing.assert_array_equal(read_table(tmp_path / "a.npy", dt=1, columns=positions), table)


@settings(SEEDED, max_examples=200)
@given(
    rows=st.lists(
        st.lists(
            st.sampled_from(ODD_CELLS),
            max_size=4,
        ),
        max_size=7,
    ),
    separator=st.sampled_from(",;\t "),
    options=st.sampled_from([{}, {"dt": 1}, {"run": 1}, {"time": 2}, {"header": 2}, {"header": 0}]),
)
def test_any_text_gives_finite_numbers_or_an_input_error(saved, rows, separator, options):
    with contextlib.suppress(InputError):
        table = read_table(saved("\n".join(map(separator.join, rows))), **options)
        assert table.size and not np.isinf(table.to_numpy()).any()
