"""Runs, replicates and calendars that are spread over a table."""

import numpy as np
import pandas as pd
import pytest

from lanolem import read_table

from .record import (
    AGAIN,
    DAYS,
    FIRST,
    ROWS,
    SECOND,
    UNEVEN,
    A,
    B,
    N,
    across,
    assert_times,
    assert_two_runs,
    codes,
    lines,
)


def side_by_side(pattern, times=UNEVEN):
    halves = zip(times, A[FIRST], B[FIRST], A[SECOND], B[SECOND], strict=False)
    return "".join(pattern.format(*row) + "\n" for row in halves)


TWO_RUNS = {
    "the header repeats": "".join(
        "t,a,b\n" + lines("{0},{a},{b}", AGAIN, rows=r) for r in (FIRST, SECOND)
    ),
    "side by side": "t,a,b,,t,a,b\n" + side_by_side("{0},{1},{2},,{0},{3},{4}"),
    "side by side, numbered": "t1,a1,b1,t2,a2,b2\n" + side_by_side("{0},{1},{2},{0},{3},{4}"),
    "side by side, prefixed": "Run 1: t,Run 1: a,Run 1: b,Run 2: t,Run 2: a,Run 2: b\n"
    + side_by_side("{0},{1},{2},{0},{3},{4}"),
    "side by side, one time": ",Flask 1,,Flask 2,\nt,a,b,a,b\n"
    + side_by_side("{0},{1},{2},{3},{4}"),
    "side by side, by variable": "t,a,a,b,b\n" + side_by_side("{0},{1},{3},{2},{4}"),
}


@pytest.mark.parametrize("kind", TWO_RUNS)
def test_a_layout_gives_two_runs(saved, kind):
    assert_two_runs(read_table(saved(TWO_RUNS[kind])))


def test_columns_of_one_name_are_runs_only_if_they_take_one_course(saved):
    alike = read_table(saved("t,x,,\n" + lines("{0},{a},{1},{2}", ROWS, A + 0.05, A - 0.1)))
    assert alike["x"].tolist() == [*A, *(A + 0.05), *(A - 0.1)]
    path = saved(",light,,heat,\nt,mean,sd,mean,sd\n" + lines("{0},{a},0.1,{b},0.2", ROWS))
    assert read_table(path).shape == (N, 4)
    path = saved("t,od_rep1,od_rep2\n" + lines("{0},{a},{b}", ROWS))
    assert "maybe-runs" in codes(path)
    assert read_table(path, run="auto")["od"].tolist() == [*A, *B]


def test_runs_side_by_side_may_differ_in_length(saved):
    table = read_table(saved("t,x,t,x\n0,5,0,9\n1,4,2,7\n2,3.5,4,6\n3,3,,\n4,2,,\n"))
    assert table["x"][2].to_dict() == {0: 9, 2: 7, 4: 6} and len(table) == 8


def test_variables_with_their_own_times_are_merged(saved):
    table = read_table(saved("time,x,time,y\n0,5,0.5,9\n1,4,2,7\n2,3.5,3.5,6\n3,3,,\n"))
    assert table["x"].dropna().to_dict() == {0: 5, 1: 4, 2: 3.5, 3: 3}
    assert table["y"].dropna().to_dict() == {0.5: 9, 2: 7, 3.5: 6}


@pytest.mark.parametrize(
    "header", ["Year,J,F,M,A,M,J,J,A,S,O,N,D", "Jahr,1,2,3,4,5,6,7,8,9,10,11,12", ""]
)
def test_a_row_for_each_year(saved, header):
    series = np.round(np.sin(np.arange(58) / 7), 3)
    rows = np.append(series, [np.nan] * 2).reshape(5, 12)
    text = header + "\n" + "".join(across(2001 + i, row) for i, row in enumerate(rows))
    table = read_table(saved(text))
    assert table["value"].tolist() == series.tolist()
    assert list(table.index) == list(pd.date_range("2001-01-01", periods=58, freq="MS"))


def test_a_row_for_each_day(saved):
    text = "date,00:00,06:00,12:00,18:00,total\n2024-01-01,1,2,4,3,10\n2024-01-02,5,7,6,8,26\n"
    table = read_table(saved(text))
    assert table.to_dict("list") == {"value": [1, 2, 4, 3, 5, 7, 6, 8]}
    assert list(table.index) == list(pd.date_range("2024-01-01", periods=8, freq="6h"))


@pytest.mark.parametrize("header", ["t,x", "Timepoint,x", "date,x"])
def test_replicates_keep_their_time(saved, header):
    times = np.repeat(DAYS if "date" in header else UNEVEN, 3)
    values = np.round(np.repeat(A, 3) + 0.05 * np.random.default_rng(1).standard_normal(3 * N), 3)
    table = read_table(
        saved(header + "\n" + "".join(f"{t},{x}\n" for t, x in zip(times, values, strict=True)))
    )
    assert table["x"].tolist() == values.tolist()
    assert_times(table.index, times)


def test_a_state_that_changes_steadily_is_kept(saved):
    table = read_table(
        saved("t,v,h\n" + "".join(f"{t},{-9.81 * t},{50 - 4.905 * t * t}\n" for t in ROWS / 10))
    )
    assert list(table) == ["v", "h"]


def test_a_long_table_whose_sensors_report_in_turn(saved):
    table = read_table(saved("t,sensor,value\n" + lines("{0},heat,{a}\n{0}.5,wind,{b}", ROWS)))
    assert (table["heat"].dropna().tolist(), table["wind"].dropna().tolist()) == (list(A), list(B))
