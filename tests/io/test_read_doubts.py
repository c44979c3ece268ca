"""Times in rare spellings, headers of several rows, and warnings in place of a silent loss."""

import numpy as np
import pandas as pd
import pytest

from lanolem import read_table

from .record import (
    DAYS,
    HALF_HOURS,
    HOURS,
    MONTHS,
    ROWS,
    UNEVEN,
    A,
    B,
    across,
    assert_times,
    codes,
    lines,
    seconds,
)

MOMENTS = pd.Timestamp("2024-03-14 22:00") + seconds(60 * UNEVEN)
YEARS = 1975 + UNEVEN
LAYOUTS = {
    "the year after the time of day": (
        "when,a,b\n" + lines("{0:%a %b %d %H:%M:%S %Y},{a},{b}", MOMENTS),
        MOMENTS,
    ),
    "no colons": ("when,a,b\n" + lines("{0:%Y%m%d_%H%M%S},{a},{b}", MOMENTS), MOMENTS),
    "a log's brackets": ("when,a,b\n" + lines("[{0}],{a},{b}", MOMENTS), MOMENTS),
    "seasons": (
        "winter,a,b\n" + lines("{0}/{1:02},{a},{b}", YEARS, (YEARS + 1) % 100),
        pd.to_datetime(YEARS.astype(str)),
    ),
    "digits for dates, under any name": (
        "# DAG,HH,a,b\n" + lines("{0:%Y%m%d},{0.hour},{a},{b}", HOURS),
        HOURS,
    ),
    "digits for each interval's two ends": (
        "from,to,a,b\n"
        + lines("{0:%Y%m%d%H%M},{1:%Y%m%d%H%M},{a},{b}", HALF_HOURS, HALF_HOURS.shift(1)),
        HALF_HOURS,
    ),
    "a count that runs over": (
        "millis,a,b\n" + lines("{0},{a},{b}", (64_000 + 100 * ROWS) % 2**16),
        64_000 + 100 * ROWS,
    ),
    "single quotes": (
        "'Elapsed time','a','b'\n'm:ss.mmm','mV','mV'\n" + lines("'0:{0:02}.000',{a},{b}", ROWS),
        seconds(ROWS),
    ),
    "names in the upper row alone": (
        "Price,Close,Close\nTicker,a,b\nDate,,\n" + lines("{0:%Y-%m-%d},{a},{b}", DAYS),
        DAYS,
    ),
    "a setting for each column under the names": (
        "Title=\ta\tb\nRange=\t10.0 V\t10.0 V\nTop=\t5 V\t2 V\n" + lines("{0}\t{a}\t{b}", ROWS),
        ROWS,
    ),
    "a place above the names, and units for some": (
        "Location: 4509E 2072N, Lat 51.7\nyyyy mm a b\n  degC mm\n"
        + lines("{0.year} {0.month} {a} {b}", MONTHS),
        MONTHS,
    ),
    "a long remark right below the rows": (
        "Step a b\n" + lines("{0} {a} {b}", 50 * ROWS) + "Loop time of 0.52 on 1 procs\n",
        50 * ROWS,
    ),
    "commas within the labels of a transposed table": (
        across("freq,unit,geo", 1990 + ROWS, "\t")
        + across("A,PC,a", A, "\t")
        + across("A,PC,b", B, "\t"),
        1990 + ROWS,
    ),
    "a long table with an empty column named like values": (
        "result,_time,_value,_field\n"
        + lines(",{0},{a},a", MOMENTS)
        + lines(",{0},{b},b", MOMENTS),
        MOMENTS,
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_layout_gives_the_record_its_names_and_its_times(saved, kind):
    text, times = LAYOUTS[kind]
    table = read_table(saved(text))
    np.testing.assert_array_equal(table, np.column_stack([A, B]))
    assert [name.removeprefix("A,PC,") for name in table] == ["a", "b"]
    assert_times(table.index, times)


def test_seasons_that_look_like_months_are_years(saved):
    text = "year,a\n" + lines("{0}-{1:02},{a}", 2000 + ROWS, 1 + ROWS, rows=slice(11))
    assert_times(read_table(saved(text)).index, pd.date_range("2000", periods=11, freq="YS"))


def test_a_time_in_an_unknown_spelling_is_not_dropped_silently(saved):
    days = pd.Timestamp("1900-03-14") + pd.to_timedelta(UNEVEN, unit="D")
    path = saved("sampled,a,b\n" + lines("{0:%d-%b},{a},{b}", days))
    assert codes(path, warnings=True) == {"time-in-text": {"columns": ["sampled"]}}
    assert_times(read_table(path, time="sampled", date_format="%d-%b").index, days)


@pytest.mark.parametrize("steps", [np.diff(UNEVEN, prepend=0), 10 + ROWS % 3])
def test_the_time_between_rows_is_not_taken_for_the_time(saved, steps):
    path = saved("dt (ms),a,b\n" + lines("{0},{a},{b}", steps))
    assert codes(path, warnings=True)["step-column"] == {"columns": ["dt (ms)"]}


@pytest.mark.parametrize("flag", ["V", "± 0.1"])
def test_numbers_with_something_after_each_are_not_dropped_silently(saved, flag):
    path = saved("t,a,b\n" + lines("{0},{a} " + flag + ",{b}", ROWS))
    assert codes(path, warnings=True) == {"numbers-in-text": {"columns": ["a"]}}
    np.testing.assert_array_equal(read_table(path, flag=flag), np.column_stack([A, B]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", ["S{0}", "img_{0:03}.tif", "ok", "v1.2.3", "10.0.0.7"])
def test_plain_labels_raise_no_doubt(saved, label):
    assert list(read_table(saved("a,b,what\n" + lines("{a},{b}," + label, ROWS)))) == ["a", "b"]
