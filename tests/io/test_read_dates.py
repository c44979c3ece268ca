import pandas as pd
import pytest

from lanolem import read_table
from lanolem.errors import InputError


@pytest.fixture
def times(saved):
    """Read the cells, parted by bars, as a file's time column."""

    def read(cells, name="date", **options):
        rows = "".join(f'"{cell}",{i * i}\n' for i, cell in enumerate(cells.split("|")))
        return read_table(saved(f"{name},x\n{rows}"), **options).index

    return read


DAYS = ["2024-01-31", "2024-02-01"]
MONTHS = ["2023-12-01", "2024-01-01"]
MOMENTS = ["2024-01-31 00:30", "2024-01-31 13:05:07.25"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("2024-01-31|2024-02-01", DAYS),
        ("2024/1/31|2024/2/1", DAYS),
        ("20240131|20240201", DAYS),
        ("31/01/2024|01/02/2024", DAYS),
        ("1/31/2024|2/1/2024", DAYS),
        ("1/31/24|2/1/24", DAYS),
        ("31.01.2024|01.02.2024", DAYS),
        ("31-Jan-24|01-Feb-24", DAYS),
        ("January 31st, 2024|February 1st, 2024", DAYS),
        ("Wed, 31 Jan 2024|Thu, 01 Feb 2024", DAYS),
        ("31 janvier 2024|1er février 2024", DAYS),
        ("2024年1月31日|2024年2月1日", DAYS),
        ("45322|45323", DAYS),
        ("2024-02-01|2024-01-31", DAYS),
        ("2024-01-31 - 2024-01-31|2024-02-01 - 2024-02-01", DAYS),
        ("01.02.2024|02.02.2024", ["2024-02-01", "2024-02-02"]),
        ("2023-12|2024-01", MONTHS),
        ("12/2023|1/2024", MONTHS),
        ("2023.12|2024.01", MONTHS),
        ("202312|202401", MONTHS),
        ("2023M12|2024M01", MONTHS),
        ("Dec 2023|Jan 2024", MONTHS),
        ("Dec-23|Jan-24", MONTHS),
        ("2023Q4|Q1 2024", ["2023-10-01", "2024-01-01"]),
        ("2020-W53|2021-W01", ["2020-12-28", "2021-01-04"]),
        ("1659-01|1659-02", ["1659-01-01", "1659-02-01"]),
        ("2024-01-31T00:30|2024-01-31T13:05:07.25", MOMENTS),
        ("1/31/2024 12:30 AM|1/31/2024 1:05:07.25 PM", MOMENTS),
        ("31.01.2024 00:30|31.01.2024 13:05:07,25", MOMENTS),
        ("2024-01-31|2024-01-31 06:00", ["2024-01-31", "2024-01-31 06:00"]),
        ("2024-01-31T00:00Z|2024-01-31T01:00Z", ["2024-01-31 00:00Z", "2024-01-31 01:00Z"]),
        ("2024-01-31 05:30+05:30|2024-01-31 06:30+0530", ["2024-01-31T00Z", "2024-01-31T01Z"]),
        ("2023-10-29 02:00+02:00|2023-10-29 02:00+01:00", ["2023-10-29T00Z", "2023-10-29T01Z"]),
        ("2023-11-05 1:00 AM EDT|2023-11-05 1:00 AM EST", ["2023-11-05T05Z", "2023-11-05T06Z"]),
    ],
)
def test_spellings(times, cells, expected):
    assert list(times(cells)) == [pd.Timestamp(moment) for moment in expected]


def test_times_of_day_are_durations(times):
    assert times("9:59:30|10:00:00.5", "time").total_seconds().tolist() == [35970, 36000.5]


def test_durations_as_pandas_writes_them(times):
    assert times("0 days 23:00:00|1 days 01:00:00", "time").total_seconds().tolist() == [
        82800,
        90000,
    ]


def test_a_year_and_a_month_s_name(saved):
    table = read_table(saved("Year,Month,x\n2023,Dec,1\n2024,Jan,5\n"))
    assert list(table.index) == [pd.Timestamp(month) for month in MONTHS]


def test_years_and_counters_stay_numbers(times):
    assert times("200001|200002", "t").tolist() == [200001, 200002]
    assert times("2020.25|2020.5", "Year").tolist() == [2020.25, 2020.5]
    assert times("1900|1901", "Year").tolist() == [1900, 1901]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,x\n31/01/2024,23:00,1\n01/02/2024,01:00,5\n",
        "date x\n2024-01-31 23:00 1\n2024-02-01 01:00 5\n",
        "year,month,day,hour,x\n2024,1,31,23,1\n2024,2,1,1,5\n",
    ],
)
def test_a_date_in_several_columns(saved, text):
    assert read_table(saved(text)).to_dict() == {
        "x": {pd.Timestamp("2024-01-31 23:00"): 1, pd.Timestamp("2024-02-01 01:00"): 5}
    }


def test_day_and_month_are_never_guessed(times):
    cells = "01/01/2024|01/02/2024|01/03/2024"
    with pytest.raises(InputError, match=r"line 3, column 'date'.*--dayfirst or --monthfirst"):
        times(cells)
    assert times(cells, dayfirst=True).month.tolist() == [1, 2, 3]
    assert times(cells, dayfirst=False).day.tolist() == [1, 2, 3]


def test_a_short_year_in_front_is_not_read_as_a_day(times):
    cells = "21-03-13|21-03-14|21-03-15"
    with pytest.raises(InputError, match="--date-format"):
        times(cells)
    assert times(cells, date_format="%y-%m-%d").day.tolist() == [13, 14, 15]


@pytest.mark.parametrize(
    "cells",
    [
        "30/01/2024|31/01/2024|02/13/2024",
        "2024-02-27|2024-02-28|2024-02-30",
        "2024-02-27|2024-02-28|tomorrow",
        "2024-02-27|2024-02-28|NA",
        "2024-02-27 01:00Z|2024-02-27 02:00Z|2024-02-27 03:00",
    ],
)
def test_a_date_unlike_the_others_is_named(times, cells):
    with pytest.raises(InputError, match="line 4, column 'date'"):
        times(cells)


def test_the_hour_that_repeats_in_autumn(times):
    cells = "|".join(f"2023-10-29 0{hour}:00" for hour in (1, 2, 2, 3))
    with pytest.raises(InputError, match=r"line 4.*--timezone"):
        times(cells)
    assert times(cells, timezone="Europe/Paris").tz_convert("UTC").hour.tolist() == [23, 0, 1, 2]
