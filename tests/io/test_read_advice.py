"""Following what a refusal or a warning says gives the right table."""

import re
import shlex

import numpy as np
import pytest

from lanolem import read_table
from lanolem.errors import InputError

from .record import (
    AGAIN,
    FIRST,
    QUARTERS,
    ROWS,
    UNEVEN,
    WHICH,
    A,
    B,
    N,
    across,
    assert_times,
    assert_two_runs,
    clock,
    codes,
    lines,
    seconds,
)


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
    "long, with no label": "t,variable,value\n" + lines("{0},a,{a}\n{0},b,{b}", AGAIN),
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
    assert "clock-parts" in codes(path, warnings=True)
    with pytest.warns(UserWarning):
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
    found = codes(path, warnings=True)["missing-code"]
    assert found == {"columns": ["a"], "line": rows[0] + 2, "value": code}
    assert np.flatnonzero(read_table(path, na=str(code))["a"].isna()).tolist() == rows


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
