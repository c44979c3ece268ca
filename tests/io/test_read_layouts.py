"""One record of two variables, laid out as instruments, archives and people do."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from lanolem import read_table
from lanolem.errors import InputError

N = 30
_NOISE = 0.01 * np.random.default_rng(0).standard_normal((2, N))
A = np.round(3 + np.sin(np.arange(N) / 4) + _NOISE[0], 4)
B = np.round(7 + 2 * np.cos(np.arange(N) / 5) + _NOISE[1], 4)
ROWS = np.arange(N)
UNEVEN = np.cumsum([0, *([1] * 6), *([2] * 8), *([6] * 7), *([12] * 8)])
HALF = N // 2


def lines(pattern, *columns, rows=slice(None)):
    """A line for each row, in which {a} and {b} are the variables and {0}, {1}... the columns."""
    cells = list(zip(A, B, *columns, strict=True))[rows]
    return "".join(pattern.format(*own, a=a, b=b) + "\n" for a, b, *own in cells)


def across(label, cells, separator=","):
    return separator.join(map(str, [label, *cells])) + "\n"


def dates(start, frequency):
    return pd.date_range(start, periods=N, freq=frequency)


def seconds(counts):
    return pd.to_timedelta(counts, unit="s")


def clock(counts, pattern="{0}:{1:02}:{2:02}"):
    return [pattern.format(count // 3600, count // 60 % 60, count % 60) for count in counts]


HOURS, DAYS = dates("2023-02-27 09:00", "h"), dates("2023-12-20", "D")
MONTHS, QUARTERS = dates("2019-07-01", "MS"), dates("2011-04-01", "QS")
WEEKS, HALF_HOURS = dates("2020-11-02", "7D"), dates("2022-06-30 17:00", "30min")
FIRST, SECOND = slice(HALF), slice(HALF, None)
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


def assert_times(index, expected):
    expected = pd.Index(expected)
    if expected.dtype.kind in "mM":
        assert list(index) == list(expected)
    else:
        np.testing.assert_allclose(index, expected, rtol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ONE_RUN)
def test_a_layout_gives_the_record(saved, kind):
    text, times = ONE_RUN[kind]
    table = read_table(saved(text))
    np.testing.assert_array_equal(table, np.column_stack([A, B]))
    assert_times(table.index, times)


def side_by_side(pattern, times=UNEVEN):
    halves = zip(times, A[FIRST], B[FIRST], A[SECOND], B[SECOND], strict=False)
    return "".join(pattern.format(*row) + "\n" for row in halves)


AGAIN = np.tile(UNEVEN[:HALF], 2)
WHICH = np.repeat([1, 2], HALF)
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


def assert_two_runs(table):
    np.testing.assert_array_equal(table, np.column_stack([A, B]))
    assert list(table) == ["a", "b"]
    assert (pd.factorize(table.index.get_level_values(0))[0] + 1).tolist() == WHICH.tolist()
    assert_times(table.index.get_level_values(1), AGAIN)


@pytest.mark.parametrize("kind", TWO_RUNS)
def test_a_layout_gives_two_runs(saved, kind):
    assert_two_runs(read_table(saved(TWO_RUNS[kind])))


def test_columns_of_one_name_are_runs_only_if_they_take_one_course(saved):
    alike = read_table(saved("t,x,,\n" + lines("{0},{a},{1},{2}", ROWS, A + 0.05, A - 0.1)))
    assert alike["x"].tolist() == [*A, *(A + 0.05), *(A - 0.1)]
    path = saved(",light,,heat,\nt,mean,sd,mean,sd\n" + lines("{0},{a},0.1,{b},0.2", ROWS))
    assert read_table(path).shape == (N, 4)
    path = saved("t,od_rep1,od_rep2\n" + lines("{0},{a},{b}", ROWS))
    assert "--run auto" in read_table(path).attrs["notes"][0]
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


def advice(path, **options):
    """The options of each remedy in the reader's refusal, as keywords."""

    with pytest.raises(InputError) as caught:
        read_table(path, **options)
    remedies = []
    for remedy in re.findall(
        r"(?:--[a-z-]+(?:[ =](?:'[^']*'|auto|STEP|[\d.e-]*\d))? ?)+", str(caught.value)
    ):
        keywords = {}
        for part in remedy.split("--")[1:]:
            flag, *value = shlex.split(part.replace("=", " ", 1))
            keywords[flag] = value[0] if value else True
        remedies.append(keywords)
    return remedies


def following(path, remedy):
    numbers = {"dt": float, "header": int}
    return read_table(path, **{k: numbers.get(k, lambda v: v)(v) for k, v in remedy.items()})


MISTYPED = np.where(ROWS == 4, 40, ROWS)
SHUFFLED = np.random.default_rng(2).permutation(N)
# The text and its times. The first remedy gives the record; the others' options are listed.
REFUSED = {
    "an unknown first column that rises": (
        "x,a,b\n" + lines("{0},{a},{b}", UNEVEN),
        UNEVEN,
        ["dt"],
    ),
    "a column that rises beside the row numbers": (
        ",dpi,a,b\n" + lines("{0},{1},{a},{b}", ROWS, UNEVEN),
        UNEVEN,
        ["dt"],
    ),
    "half years": (
        "year,part,a,b\n"
        + lines("{0},{1},{a},{b}", 2000 + ROWS // 2, np.where(ROWS % 2, "late", "early")),
        2000 + ROWS / 2,
        [],
    ),
    "seconds and nanoseconds": (
        "sec,nanosec,a,b\n" + lines("{0},{1},{a},{b}", ROWS // 4, ROWS % 4 * 250_000_000),
        ROWS / 4,
        [],
    ),
    "a mistyped time": ("t,a,b\n" + lines("{0},{a},{b}", MISTYPED), ROWS, []),
    "shuffled rows": (
        "t,a,b\n" + "".join(f"{UNEVEN[i]},{A[i]},{B[i]}\n" for i in SHUFFLED),
        UNEVEN,
        [],
    ),
    "times with too few digits": (
        "t,a,b\n" + lines("{0},{a},{b}", ROWS // 2),
        ROWS / 2,
        ["replicates"],
    ),
    "quarters under an unknown name": (
        "year,kw,a,b\n" + lines("{0},{1},{a},{b}", QUARTERS.year, QUARTERS.quarter),
        QUARTERS,
        [],
    ),
    "flagged values": (
        "t,a,b\n" + lines("{0},{a}{1},{b}", ROWS, np.where(ROWS % 7, "", " p")),
        ROWS,
        ["na"],
    ),
    "two tables with other names": (
        "t,a,b\n"
        + lines("{0},{a},{b}", ROWS)
        + "\nt,c,d\n"
        + lines("{0},{b},{a}", ROWS, rows=FIRST),
        ROWS,
        [],
    ),
    "two tables with titles": (
        "OD\nt,a,b\n" + lines("{0},{a},{b}", ROWS) + "\nGFP\nt,a,b\n" + lines("{0},{b},{a}", ROWS),
        ROWS,
        ["run"],
    ),
    "two tables of a day each": (
        "".join(
            f"{title}\nt,a,b\n" + lines("{0},{a},{b}", clock(2880 * ROWS))
            for title in ("OD", "GFP")
        ),
        seconds(2880 * ROWS),
        ["run"],
    ),
    "two tables across": (
        "OD\n"
        + across("t", ROWS)
        + across("a", A)
        + across("b", B)
        + "GFP\n"
        + across("t", ROWS)
        + across("a", B)
        + across("b", A),
        ROWS,
        [],
    ),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_the_advice_gives_the_record(saved, kind):
    text, times, others = REFUSED[kind]
    first, *rest = advice(saved(text))
    table = following(saved(text), first)
    np.testing.assert_array_equal(table, np.column_stack([A, B]))
    assert_times(table.index, times)
    assert [option for remedy in rest for option in remedy] == others


REFUSED_RUNS = {
    "no label": "t,a,b\n" + lines("{0},{a},{b}", AGAIN),
    "no label and an unknown time": "Timepoint,a,b\n" + lines("{0},{a},{b}", AGAIN),
    "a label": "t,flask,a,b\n" + lines("{0},{1},{a},{b}", AGAIN, WHICH),
    "a label first": "flask,Sampling time,a,b\n" + lines("{1},{0},{a},{b}", AGAIN, WHICH),
    "long": "t,flask,variable,value\n" + lines("{0},F{1},a,{a}\n{0},F{1},b,{b}", AGAIN, WHICH),
}


@pytest.mark.parametrize("kind", REFUSED_RUNS)
def test_the_advice_gives_two_runs(saved, kind):
    path = saved(REFUSED_RUNS[kind])
    (remedy,) = advice(path)
    assert_two_runs(following(path, remedy))


def test_runs_named_by_two_columns(saved):
    rows = [f"{t},{dose},{rep},{A[t] + dose}" for dose in (0, 5) for rep in "AB" for t in range(6)]
    path = saved("t,dose,rep,x\n" + "\n".join(rows))
    assert advice(path)[0] == advice(path, run="rep")[0] == {"run": "dose,rep"}
    assert read_table(path, run="dose,rep").index.unique(0).tolist() == ["0/A", "0/B", "5/A", "5/B"]


def test_labels_that_can_be_runs_or_variables(saved):
    path = saved("t,species,count\n" + lines("{0},alga,{a}\n{0},bug,{b}", ROWS))
    as_runs, as_variables = (following(path, remedy) for remedy in advice(path))
    assert as_runs["count"]["bug"].tolist() == as_variables["bug"].tolist() == B.tolist()


def test_two_series_that_take_turns_are_no_replicates(saved):
    with pytest.raises(InputError, match="different courses"):
        read_table(saved("t,x\n" + lines("{0},{a}\n{0},{b}", ROWS)))


def test_a_slip_in_a_variable_s_name_is_no_new_variable(saved):
    text = "t,variable,value\n" + lines("{0},v,{a}\n{0},V,{b}\n{0},pH,{a}", ROWS)
    table = read_table(saved(text.replace("7,pH", "7,PH")))
    assert table.to_dict("list") == {"v": list(A), "V": list(B), "pH": list(A)}


@pytest.mark.parametrize("place", [0, 12])
def test_a_faulty_time_across_the_top_is_named(saved, place):
    times = np.where(place == ROWS, "NA", ROWS.astype(str))
    with pytest.raises(InputError, match=f"column {place + 2}, row 'time'"):
        read_table(saved(across("time", times) + across("a", A) + across("b", B)))


def test_a_time_that_was_measured_twice(saved):
    path = saved("t,x\n0,5\n1,4\n1,4.1\n2,3\n4,2\n8,1\n")
    (remedy,) = advice(path)
    assert following(path, remedy).index.tolist() == [0, 1, 1, 2, 4, 8]


def test_a_rising_measurement_stays_a_state_once_the_step_is_given(saved):
    path = saved("cells,b\n" + lines("{0},{b}", np.round(1.3**ROWS, 2)))
    assert advice(path) == [{"time": "cells"}, {"dt": "STEP"}]
    assert (
        list(read_table(path, dt=1)) == list(read_table(path, columns="cells,b")) == ["cells", "b"]
    )


def test_it_says_how_it_read_a_clock_with_two_parts(saved):
    path = saved("time,a,b\n" + lines("{0},{a},{b}", clock(10 * ROWS, "{1:02}:{2:02}")))
    with pytest.warns(UserWarning, match="'00:10' read as hours and minutes.*--date-format %M:%S"):
        assert_times(read_table(path).index, seconds(600 * ROWS))
    assert_times(read_table(path, date_format="%M:%S").index, seconds(10 * ROWS))


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        (-9999, [3]),
        (99.9, [3]),
        (-888, [0]),
        (32767, [29]),
        (9.91e37, [5]),
        (1234.5, [4, 20]),
        (0, [4, 9]),
    ],
)
def test_a_code_is_found_by_how_it_stands_apart(saved, code, rows):
    coded = np.where(np.isin(ROWS, rows), code, A + 20)
    path = saved("t,a\n" + lines("{0},{1}", ROWS, coded))
    with pytest.warns(UserWarning, match=f"line {rows[0] + 2}, column 'a'") as caught:
        read_table(path)
    named = str(caught[0].message).rpartition("--na=")[2].removesuffix(".")
    assert np.flatnonzero(read_table(path, na=named)["a"].isna()).tolist() == rows


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        np.minimum(95 + ROWS % 7, 99),
        100.0 * (ROWS % 9 > 4),
        2.0**ROWS,
        np.where(ROWS < 3, 0, 50 + A),
        999 + A.round() - 3,
        10.0 ** -ROWS.astype(float),
    ],
)
def test_ordinary_values_are_no_codes(saved, values):
    assert read_table(saved("t,a\n" + lines("{0},{1}", ROWS, values)))["a"].tolist() == list(values)


@pytest.mark.parametrize(
    ("top", "names", "units"),
    [
        ("# Time\t[S]\t[P]\t\n", ["[S]", "[P]"], []),
        (
            "Time\tleft\tright\nSeconds\tMillivolts\tAmps\n",
            ["left", "right"],
            ["Millivolts", "Amps"],
        ),
        ("axis\t1\t2\nsecond\tVolt\tVolt\n", ["1", "2"], ["Volt", "Volt"]),
        ("t\tT\tRH\nTS\tDeg C\t%\n\tAvg\tSmp\n", ["T", "RH"], ["Deg C", "%"]),
        ("Unit\tV\tA\nend of details\nt\tU\tI\n", ["U", "I"], ["V", "A"]),
    ],
)
def test_names_and_units_are_told_apart(saved, top, names, units):
    table = read_table(saved(top + lines("{0}\t{a}\t{b}\t", ROWS)))
    assert list(table) == names
    assert [table.attrs["units"][name] for name in names if name in table.attrs["units"]] == units
