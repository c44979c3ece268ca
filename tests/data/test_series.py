import numpy as np
import pandas as pd
import pytest

from lanolem import InputError
from lanolem.data import limits
from lanolem.data.series import as_series

X = np.random.default_rng(0).normal(size=(12, 2))
FRAME = pd.DataFrame(X, columns=["hare", "lynx"])


def with_cell(value, row=3, column=1):
    cells = X.astype(float if isinstance(value, float) else object)
    cells[row, column] = value
    return cells


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((with_cell(np.inf),), "infinite value at row 3, column 1"),
        ((with_cell(1e200),), "huge value 1e.200 at row 3, column 1"),
        ((pd.DataFrame(with_cell("high"), columns=["a", "b"]),), "'high' at row 3, column 'b'"),
        ((X * 1j,), "row 0, column 0. Split the column in two"),
        ((X[:3],), "Too few rows: there are 3"),
        ((X.T,), "transpose"),
        (([X[:1]] * 9,), "Too few rows in each run"),
        ((np.empty((0, 2)),), "X is empty"),
        (("data.csv",), "is of type str"),
        (([[1, 2], [3]],), "differ in length"),
        ((FRAME.assign(lynx=4),), r"'lynx' is constant \(always 4\)"),
        ((FRAME.assign(lynx=np.nan),), "'lynx' is empty"),
        ((FRAME.assign(lynx=FRAME.lynx[:2]),), "'lynx' has too few values: 2"),
        ((FRAME.set_axis(["a", "a"], axis=1),), "2 columns named 'a'"),
        ((FRAME.assign(day=pd.Timestamp("2020")),), r"set_index\('day'\)"),
        ((FRAME.set_axis(list("abcdefghijkl")),), "row 0 of t is 'a'"),
        ((X, [0, 1, *[2] * 10]), r"repeats at row 3 \(time 2\)"),
        ((X, [0, 1, 5, 3, *range(6, 14)]), "backwards from 5 at row 3"),
        (([X, X], [np.arange(12), -np.arange(12)]), "row 1 of run 1"),
        ((X, [0, np.nan, *range(2, 12)]), "time at row 1 of t is missing"),
        ((X, np.arange(11)), "needs 12 times"),
        ((X, 0), "positive step"),
        ((X, "day"), "positive step"),
        (([X, X], [np.arange(12)] * 3), "3 runs, but X has 2"),
        (([X, X[:, :1]],), r"X\[1\] has 1 column,"),
        (([FRAME, FRAME.assign(wolf=1)],), r"X\[1\] has 3 columns"),
        ((X, 1, X[:5]), "u has 5 rows, but needs 12"),
        ((X, 1, with_cell(np.nan)), "u has no value at row 3, column 1"),
        (([X, X], 1, {"dose": [1, 2, 3]}), "one number, one for each run"),
        ((FRAME, 1, FRAME.hare), "'hare' is both"),
        ((np.ones((6, limits.MAX_COLUMNS + 1)),), "501 columns, and the limit is 500"),
        ((np.broadcast_to(1.0, (limits.MAX_ROWS + 1, 1)),), "limit is 5,000,000"),
    ],
)
def test_bad_input_names_cause_and_place(arguments, message):
    with pytest.raises(InputError, match=message):
        as_series(*arguments)


@pytest.mark.parametrize(
    "data",
    [
        with_cell(None),
        with_cell(np.nan).tolist(),
        np.asfortranarray(with_cell(np.nan)),
        np.ma.masked_array(X, np.isnan(with_cell(np.nan))),
        pd.DataFrame(with_cell(np.nan)).astype("Float64"),
        pd.DataFrame(with_cell(pd.NA)),
    ],
)
def test_every_form_of_a_table_gives_the_same_series(data):
    series = as_series(data)
    np.testing.assert_array_equal(series.values, with_cell(np.nan))
    assert (series.names, series.step) == (("x", "y"), 1)


def test_one_column():
    assert as_series(X[:, 0]).values.shape == (12, 1)
    assert as_series(FRAME.lynx).names == ("lynx",)


@pytest.mark.parametrize(
    "arguments",
    [
        ([FRAME, FRAME[["lynx", "hare"]][:7]], 0.5),
        ([X, X[:7]], [0.5, 0.5]),
        ([X, X[:7]], [np.arange(12) / 2, np.arange(7) / 2]),
        (
            pd.concat(
                {"b": FRAME.set_axis(np.arange(12) / 2), "a": FRAME[:7].rename(lambda i: i / 2)}
            ),
        ),
    ],
)
def test_runs_are_stacked(arguments):
    series = as_series(*arguments)
    np.testing.assert_array_equal(series.values, np.vstack([X, X[:7]]))
    np.testing.assert_array_equal(series.times, np.r_[0:12, 0:7] / 2)
    assert series.bounds.tolist() == [0, 12, 19]
    assert series.rows(10, 15).bounds.tolist() == [0, 2, 5]


def test_new_data_is_matched_by_name():
    like = as_series(FRAME).layout
    shuffled = FRAME.assign(note="text")[["note", "lynx", "hare"]]
    np.testing.assert_array_equal(as_series(shuffled, like=like).values, X)
    with pytest.raises(InputError, match=r"no column 'lynx'\. Did you mean 'Lynx'"):
        as_series(FRAME.rename(columns={"lynx": "Lynx"}), like=like)
    with pytest.raises(InputError, match=r"shape \(12, 1\), but the model was fitted on 2"):
        as_series(X[:, 0], like=like)
    with pytest.raises(InputError, match="fitted without inputs"):
        as_series(X, u=X, like=like)
    with pytest.raises(InputError, match="driven by the inputs 'u'"):
        as_series(X, like=as_series(X, u=X[:, 0]).layout)


@pytest.mark.parametrize("data", [X, FRAME, FRAME[5:], FRAME[::2]])
def test_row_numbers_do_not_override_the_training_step(data):
    assert as_series(data, like=as_series(FRAME, 0.01).layout).step == 0.01


def test_an_index_of_years_is_a_time_axis():
    yearly = FRAME.set_axis(np.arange(1900, 1924, 2))
    series = as_series(yearly.drop(1904), like=as_series(yearly).layout)
    assert series.times[:3].tolist() == [1900, 1902, 1906]


@pytest.mark.parametrize(
    ("index", "unit", "step"),
    [
        (pd.date_range("2020-01-05", periods=15, freq="W"), "day", 7),
        (pd.date_range("2019-11-01", periods=15, freq="MS"), "month", 1),
        (pd.date_range("2019-02-28", periods=15, freq="ME"), "month", 1),
        (pd.date_range("2019-03-31", periods=15, freq="QE"), "month", 3),
        (pd.date_range("1500-01-01", periods=15, freq="YS", unit="s"), "year", 1),
        (pd.date_range("2021-03-20", periods=15, freq="D", tz="Europe/Paris"), "day", 1),
        (pd.date_range("2021-10-30 20:00", periods=15, freq="h", tz="Europe/Paris"), "hour", 1),
        (pd.date_range("2021-01-01 00:00-03:30", periods=15, freq="5min"), "minute", 5),
        (pd.date_range("2021-01-01", periods=15, freq="10ms", tz="UTC"), "second", 0.01),
        (pd.period_range("2020-01", periods=15, freq="M"), "month", 1),
        (pd.period_range("2020Q1", periods=15, freq="Q"), "month", 3),
        (pd.period_range("2020-01-01", periods=15, freq="W"), "day", 7),
        (pd.timedelta_range("1s", periods=15, freq="250ms"), "second", 0.25),
    ],
)
def test_dates_are_even_steps_and_continue(index, unit, step):
    series = as_series(FRAME.set_axis(index[:12]))
    assert (series.clock.unit, series.step) == (unit, step)
    np.testing.assert_allclose(np.diff(series.times), step)
    later = series.times[-1] + step * np.arange(1, 4)
    assert list(map(str, series.clock.to_labels(later))) == list(map(str, index[12:]))
    np.testing.assert_allclose(series.clock.to_numbers(index[12:]), later)


def test_iso_text_is_read_as_dates():
    days = [f"2020-03-{day:02}" for day in (*range(1, 12), 20)]
    assert as_series(X, days).times.tolist() == [*range(11), 19]


def test_dates_need_a_model_that_counts_in_dates():
    with pytest.raises(InputError, match="times are dates, but the model counts time in numbers"):
        as_series(X, pd.date_range("2020", periods=12), like=as_series(X).layout)


def test_whole_steps():
    as_series(X, np.round(np.r_[0:6, 9:15] / 3, 2)).check_whole_steps(0.33 + 0.01 / 3)
    with pytest.raises(InputError, match=r"uneven: row 6 \(time 6\.5\) comes 1\.5 after"):
        as_series(X, np.r_[0:6, 6.5:12]).check_whole_steps(1)


def test_library_limits():
    limits.check_library(10, 0, 4)
    limits.check_library(50, 0, 2)
    with pytest.raises(InputError, match="--states 3"):
        limits.check_library(200, 0, 1)
    with pytest.raises(InputError, match="80,080 candidate"):
        limits.check_library(10, 0, 6)
