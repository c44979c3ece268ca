"""The record as instruments, archives and people lay it out."""

import numpy as np
import pytest

from lanolem import read_table

from .record import (
    DAYS,
    FIRST,
    HALF_HOURS,
    HOURS,
    MONTHS,
    QUARTERS,
    ROWS,
    SECOND,
    UNEVEN,
    WEEKS,
    A,
    B,
    N,
    across,
    assert_times,
    clock,
    dates,
    lines,
    seconds,
)

SEGMENT = "Channels\t2\t\nSamples\t15\t15\nX0\t0\t0\nDelta_X\t0.25\t0.25\n***End***\t\t\n"
SEGMENT += "X_Value\ta\tb\tComment\n"
SETTINGS = ["Length,30,points", "Interval,0.5,s", "Source,CH1,", "Gain,10,"] + [",,"] * (N - 4)

# The text, and the times that it holds.
ONE_RUN = {
    "a time word inside the name": (
        "Fermentation time,a,b\n" + lines("{0},{a},{b}", UNEVEN),
        UNEVEN,
    ),
    "a unit of time as the only hint": ("age (wk),a,b\n" + lines("{0},{a},{b}", UNEVEN), UNEVEN),
    "a time after a count": (
        "n,elapsedMs,a,b\n" + lines("{0},{1},{a},{b}", ROWS + 1, UNEVEN),
        UNEVEN,
    ),
    "a time in the last column": ("a,b,hours_post_dose\n" + lines("{a},{b},{0}", UNEVEN), UNEVEN),
    "weeks as labels": ("Visit,a,b\n" + lines("Week {0},{a},{b}", UNEVEN), UNEVEN),
    "a letter as the label": ("Sample,a,b\n" + lines("T{0},{a},{b}", UNEVEN), UNEVEN),
    "a unit in each cell": ("when,a,b\n" + lines("{0} min,{a},{b}", UNEVEN), UNEVEN),
    "units that change": (
        "when,a,b\n" + lines("{0},{a},{b}", ["0", "30 min", *(f"{h} h" for h in range(1, N - 1))]),
        [0, 30, *range(60, 60 * (N - 1), 60)],
    ),
    "hours and minutes in words": (
        "when,a,b\n" + lines("{0},{a},{b}", clock(900 * ROWS, "{0}h{1:02}min")),
        15 * ROWS,
    ),
    "year and quarter": (
        "Yr,Qtr,a,b\n" + lines("{0},Q{1},{a},{b}", QUARTERS.year, QUARTERS.quarter),
        QUARTERS,
    ),
    "year and a month by its shape": (
        "rok,miesiac,a,b\n" + lines("{0},{1},{a},{b}", MONTHS.year, MONTHS.month),
        MONTHS,
    ),
    "a year of 53 weeks": (
        "Jahr;Woche;a;b\n" + lines("{0};{1};{a};{b}", *WEEKS.isocalendar().to_numpy().T[:2]),
        WEEKS,
    ),
    "year and day of the year": (
        "YEAR,DOY,a,b\n" + lines("{0},{1},{a},{b}", DAYS.year, DAYS.dayofyear),
        DAYS,
    ),
    "year, day and packed clock": (
        "year,doy,hhmm,a,b\n"
        + lines("{0:%Y,%j},{1},{a},{b}", HALF_HOURS, 100 * HALF_HOURS.hour + HALF_HOURS.minute),
        HALF_HOURS,
    ),
    "a calendar with no header": (lines("{0:%Y %m %d %H} {a} {b}", HOURS), HOURS),
    "a calendar and a clock": (
        "day,month,year,at,a,b\n" + lines("{0:%d,%m,%Y,%H:%M},{a},{b}", HOURS),
        HOURS,
    ),
    "date, hour and minute": (
        "date,hr,min,a,b\n" + lines("{0:%F,%H,%M},{a},{b}", HALF_HOURS),
        HALF_HOURS,
    ),
    "a packed date and hour": ("DATE,HOUR,a,b\n" + lines("{0:%Y%m%d,%H},{a},{b}", HOURS), HOURS),
    "a date and a far clock": (
        "date,a,b,clock\n" + lines("{0:%F},{a},{b},{0:%H:%M}", HOURS),
        HOURS,
    ),
    "a date beside a finer time": (
        "date,time,a,b\n" + lines("2024-05-06,{0},{a},{b}", ROWS / 4),
        ROWS / 4,
    ),
    "a count of days and a clock": (
        "day,time,a,b\n" + lines("{0},{1}:00:00,{a},{b}", ROWS // 3, 8 + 4 * (ROWS % 3)),
        seconds(3600 * (24 * (ROWS // 3) + 8 + 4 * (ROWS % 3))),
    ),
    "hours, minutes and seconds": (
        "h,m,s,a,b\n" + lines("{0},{a},{b}", clock(200 * ROWS, "{0},{1},{2}")),
        seconds(200 * ROWS),
    ),
    "month and day": (
        "Month,Day,a,b\n" + lines("{0:%m,%d},{a},{b}", DAYS),
        seconds(86400 * (353 + ROWS)),
    ),
    "year and week as one number": ("week,a,b\n" + lines("{0:%G%V},{a},{b}", WEEKS), WEEKS),
    "a quarter after the point": (
        "period,a,b\n" + lines("{0}.{1},{a},{b}", QUARTERS.year, QUARTERS.quarter),
        QUARTERS,
    ),
    "date and hour as one number": ("stamp,a,b\n" + lines("{0:%Y%m%d%H},{a},{b}", HOURS), HOURS),
    "a decimal year after its parts": (
        lines("{0:%Y %m} {1:.3f} {a} {b}", MONTHS, MONTHS.year + MONTHS.month / 12),
        MONTHS,
    ),
    "short labels across": (
        across("gene", [f"t{t}" for t in UNEVEN]) + across("a", A) + across("b", B),
        UNEVEN,
    ),
    "times across, before a mean": (
        across("well", [*ROWS, "Mean"]) + across("a", [*A, 1]) + across("b", [*B, 2]),
        ROWS,
    ),
    "times across, under names": (
        "Well,Content"
        + ",Raw" * N
        + "\n"
        + across(",Time", [f"{5 * t} min" for t in ROWS])
        + across("A1,Sample", A)
        + across("A2,Sample", B),
        5 * ROWS,
    ),
    "full hours as 0900": (
        "time,a,b\n" + lines("{0:%H%M},{a},{b}", HOURS),
        seconds(3600 * (9 + ROWS)),
    ),
    "past midnight": (
        "time,a,b\n" + lines("{0:%H:%M},{a},{b}", HALF_HOURS),
        seconds(17 * 3600 + 1800 * ROWS),
    ),
    "past midnight, newest first": (
        "time,a,b\n" + lines("{0:%H:%M},{a},{b}", HALF_HOURS, rows=slice(None, None, -1)),
        seconds(17 * 3600 + 1800 * ROWS),
    ),
    "a 12-hour dial": (
        "time,a,b\n" + lines("{0:%I:%M},{a},{b}", dates("2020-01-01 10:00", "10min")),
        seconds(36000 + 600 * ROWS),
    ),
    "a stopwatch that turns over": (
        "time,a,b\n" + lines("{0:%M:%S},{a},{b}", dates("2020-01-01", "150s")),
        seconds(150 * ROWS),
    ),
    "minutes by the name": (
        "time (mm:ss),a,b\n" + lines("{0},{a},{b}", clock(20 * ROWS, "{1:02}:{2:02}")),
        seconds(20 * ROWS),
    ),
    "days before the clock": (
        "time,a,b\n" + lines("{0}:{1:02}:00:00,{a},{b}", ROWS // 6, 4 * (ROWS % 6)),
        seconds(4 * 3600 * ROWS),
    ),
    "a packed clock alone": (
        "time,a,b\n" + lines("{0:%H%M%S},{a},{b}", dates("2020-01-01 13:58", "15s")),
        seconds(13 * 3600 + 58 * 60 + 15 * ROWS),
    ),
    "a rate in a comment": ("# Sampling rate: 2 kHz\na,b\n" + lines("{a},{b}"), ROWS / 2000),
    "an interval above": (
        "Model,X1\nSample Interval,0.02\n\nPoint,a,b\n" + lines("{0},{a},{b}", ROWS + 1),
        ROWS * 0.02,
    ),
    "a step and no time column": ("Logger\n" + SEGMENT + lines("\t{a}\t{b}"), ROWS / 4),
    "a step for each segment": (
        SEGMENT
        + lines("\t{a}\t{b}", rows=FIRST)
        + "\t\n"
        + SEGMENT
        + lines("\t{a}\t{b}", rows=SECOND),
        ROWS / 4,
    ),
    "a time for each channel": (
        "X_Value\ta\tX_Value\tb\tComment\n" + lines("{0}\t{a}\t{0}\t{b}", ROWS / 8),
        ROWS / 8,
    ),
    "settings on the left": (lines("{0},{1},{a},{b}", SETTINGS, ROWS / 2), ROWS / 2),
    "settings on the right": (
        "t,a,b,,,\n" + lines("{1},{a},{b},{0}", SETTINGS, ROWS / 2),
        ROWS / 2,
    ),
    "a header on each page": (
        "".join(
            "t,a,b\ns,V,V\n" + lines("{0},{a},{b}", ROWS, rows=slice(i, i + 4))
            for i in range(0, N, 4)
        ),
        ROWS,
    ),
    "results below": (
        "Time,a,b\n"
        + lines("{0},{a},{b}", clock(600 * ROWS))
        + "0:00:00,,\n\nResults\nWell,a,b\nMax V,1.5,2\nLag,3,4\n",
        seconds(600 * ROWS),
    ),
    "a list of channels above": (
        "channel,gain\n"
        + "".join(f"{i},10\n" for i in range(8))
        + "\nt,a,b\n"
        + lines("{0},{a},{b}", ROWS),
        ROWS,
    ),
    "a record count with a gap": (
        "t,rec,a,b\n" + lines("{0},{1},{a},{b}", UNEVEN, 500 + ROWS + 3 * (ROWS > 9)),
        UNEVEN,
    ),
    "the time again in hours": (
        "t,h,a,b\n" + lines("{0},{1:.3f},{a},{b}", 60 * UNEVEN, UNEVEN / 60),
        60 * UNEVEN,
    ),
    "dates and their epoch": (
        "date,unix,a,b\n" + lines("{0},{1},{a},{b}", HOURS, 1677488400 + 3600 * ROWS),
        HOURS,
    ),
    "long, time by time": ("t,name,value\n" + lines("{0},alga,{a}\n{0},bug,{b}", UNEVEN), UNEVEN),
    "long, variable by variable": (
        "id,Parameter,Date,Amount,Unit\n"
        + lines("{0},a,{1:%F},{a},mg/l", ROWS, DAYS)
        + lines("{0},b,{1:%F},{b},K", ROWS + N, DAYS),
        DAYS,
    ),
    "long, told by its units": (
        "t,probe,y,in\n" + lines("{0},P1,{a},mV\n{0},P2,{b},kPa", ROWS),
        ROWS,
    ),
    "times across": (across("", UNEVEN) + across("a", A) + across("b", B), UNEVEN),
    "dates across": (across("Region", DAYS.date) + across("a", A) + across("b", B), DAYS),
    "labels across": (
        across("Well", [f"Day {t}" for t in UNEVEN], "\t")
        + across("a", A, "\t")
        + across("b", B, "\t"),
        UNEVEN,
    ),
    "years across, after labels": (
        "Source,Bank\n\n"
        + across("Country,Series", 1990 + ROWS)
        + across("Peru,a", A)
        + across("Peru,b", B),
        1990 + ROWS,
    ),
    "times across, under details": (
        "Mode,Kinetic\nCycles,30\n\n"
        + across("Cycle", ROWS + 1)
        + across("Time [s]", 60 * UNEVEN)
        + across("a", A)
        + across("b", B)
        + "\nEnd Time:,10:32\n",
        60 * UNEVEN,
    ),
    "times across numbered subjects": (
        across("subject", UNEVEN) + across(1, A) + across(2, B),
        UNEVEN,
    ),
    "times across with no labels": (
        "".join(" ".join(map(str, row)) + "\n" for row in (UNEVEN, A, B)),
        UNEVEN,
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ONE_RUN)
def test_a_layout_gives_the_record(saved, kind):
    text, times = ONE_RUN[kind]
    table = read_table(saved(text))
    np.testing.assert_array_equal(table, np.column_stack([A, B]))
    assert_times(table.index, times)


COUNTS = np.random.default_rng(3).integers(1, 4, (2, N))
# Plain tables that resemble another layout, with their times and their number of columns.
LOOK_ALIKES = {
    "labels with a word for time": (
        "shift,t,a,b\n" + lines("day shift,{0},{a},{b}", ROWS),
        ROWS,
        2,
    ),
    "a first row that rises": (lines("pond,{0},{a},{b},20.5,3{a}", ROWS), ROWS, 4),
    "depths as names": (
        "site,date,10,20,30,40,50\n" + lines("s{0},{1:%F},{a},{b},{a},{b},{a}", ROWS, DAYS),
        DAYS,
        5,
    ),
    "places as names": (
        "x,0,5,10,15,20\n" + lines("{0},{a},{b},{a},{b},{a}", ROWS / 2),
        ROWS / 2,
        5,
    ),
    "phases of one series": (
        "t,phase,value\n" + lines("{0},{1},{a}", ROWS, np.where(ROWS % 8 < 4, "light", "dark")),
        ROWS,
        1,
    ),
    "a rising temperature": (
        "time,a,t1,b\n" + lines("{0},{a},{1},{b}", ROWS, np.sqrt(30 * ROWS + 1)),
        ROWS,
        3,
    ),
    "a time beside its parts": (
        "t,day,hour,a\n" + lines("{0},{1},{2},{a}", 6 * ROWS, ROWS // 4, ROWS % 4 * 6),
        6 * ROWS,
        1,
    ),
    "counts named like parts": ("h,m,a\n" + lines("{0},{1},{a}", *COUNTS), ROWS, 3),
    "a day that is not always known": (
        "t,day,a\n" + lines("{0},{1},{a}", ROWS, np.where(ROWS % 5, "3", "")),
        ROWS,
        2,
    ),
    "a padded count": ("t,a\n" + lines("{0:04},{a}", 50 * ROWS), 50 * ROWS, 1),
    "hours worked": ("date,hours,a\n" + lines("{0:%F},{1},{a}", DAYS, COUNTS[0]), DAYS, 2),
    "one day's clock": (
        "year,month,day,at,a\n" + lines("2024,5,6,{0},{a}", clock(60 * ROWS)),
        seconds(60 * ROWS),
        4,
    ),
    "numbered states": ("t,x1,y1,x2,y2\n" + lines("{0},{a},{b},{a},{b}", ROWS), ROWS, 4),
}


@pytest.mark.parametrize("kind", LOOK_ALIKES)
def test_a_plain_table_is_not_taken_for_another_layout(saved, kind):
    text, times, width = LOOK_ALIKES[kind]
    table = read_table(saved(text))
    assert table.shape == (N, width)
    assert_times(table.index, times)
