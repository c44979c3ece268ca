"""One small table, saved in the ways that people save it, always reads the same."""

import numpy as np
import pandas as pd
import pytest

from lanolem import read_table
from lanolem.errors import InputError

from .record import codes

CLEAN = "t,prey,predator\n0,1250.5,-0.25\n0.5,980,\n1,1100.25,3\n1.5,12000,4.125\n"
EXPECTED = pd.DataFrame(
    {"prey": [1250.5, 980, 1100.25, 12000], "predator": [-0.25, np.nan, 3, 4.125]},
    index=pd.Index([0, 0.5, 1, 1.5], name="t"),
)
HEADER, *ROWS = CLEAN.splitlines()
BODY = CLEAN.removeprefix(HEADER + "\n")
SPACED = CLEAN.replace(",\n", ",NA\n").replace(",", "   ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME_TABLE = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": SPACED,
    "aligned with tabs": SPACED.replace("   ", "\t").replace("980\t", "980\t\t"),
    "space after commas": CLEAN.replace(",", ", "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": SPACED.replace(".", ","),
    "thousands points": EUROPEAN.replace("1250", "1.250").replace("12000", "12.000"),
    "thousands spaces": EUROPEAN.replace("1250", "1\u00a0250").replace("12000", "12\u202f000"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"').replace("12000", '"12,000"'),
    "thousands apostrophes": CLEAN.replace("1250", "1'250").replace("12000", "12’000"),
    "exponents": CLEAN.replace("1250.5", "1.2505E+003").replace("12000", "1.2D4"),
    "typographic minus": CLEAN.replace("-0.25", "−0.25"),
    "accountant's minus": CLEAN.replace("-0.25", "(0.25)"),
    "currency": HEADER + "\n" + "".join(row.replace(",", ",$", 1) + "\n" for row in ROWS),
    "title": "Field counts, 2024\n\n" + CLEAN,
    "title with separators": "Field counts,,\n,,\n" + CLEAN,
    "export details": "Device,probe 7\nPoints,4,1\n\n" + CLEAN,
    "comments": "# a, b, c\n% more\n" + CLEAN.replace("1,1100", "# paused\n1,1100"),
    "header as a comment": "# made by a script\n# " + SPACED,
    "units": f"{HEADER}\ns,count,count\n{BODY}",
    "units in brackets": f"{HEADER}\n[s],[1/ml],\n{BODY}",
    "groups over names": f",Animals,\n{CLEAN}",
    "empty rows": CLEAN.replace("1,1100", "\n  \n,,\n1,1100") + "\n,,\n\n",
    "totals": CLEAN + "Total,15330.75,6.875\n",
    "source line": CLEAN + "\nSource: the field station\n",
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "row numbers": f",{HEADER}\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS)),
    "a text column": f"site,{HEADER}\n" + "".join(f'"New York,\nNY",{row}\n' for row in ROWS),
    "remarks after the numbers": SPACED.replace("   3\n", "   3 # windy\n"),
    "R's row numbers": "".join(f"{i or ''} {row}\n" for i, row in enumerate(SPACED.splitlines())),
    "labels that are words for totals": f"kind,{HEADER}\n" + "".join(f"max,{r}\n" for r in ROWS),
    "a column of amounts with units": CLEAN.replace("\n", ",2 kg\n").replace("2 kg", "feed", 1),
    "notes on one row": f"{HEADER},note\n" + BODY.replace(",3\n", ",3,rain\n"),
} | {
    f"missing as {word}": CLEAN.replace(",\n", f",{word}\n")
    for word in ("NA", "n/a", "NaN", "-", "–", "#N/A", "#DIV/0!", "null", "?", ".", " ")
}


@pytest.mark.parametrize("kind", SAME_TABLE)
def test_reads_as_the_clean_file(saved, kind):
    pd.testing.assert_frame_equal(read_table(saved(SAME_TABLE[kind])), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("utf-8", ["被食者", "Größe 🐟"]),
        ("utf-8-sig", ["proie", "prédateur"]),
        ("utf-16", ["жертва", "хищник"]),
        ("utf-16-le", ["proie", "prédateur"]),
        ("utf-16-be", ["proie", "prédateur"]),
        ("utf-32", ["proie", "prédateur"]),
        ("cp1252", ["Größe (µm)", "Température °C"]),
        ("cp1251", ["температура воды", "численность хищников"]),
        ("cp932", ["えさの個体数", "捕食者のサイズ"]),
    ],
)
def test_encodings(saved, encoding, names):
    table = read_table(saved(",".join(["t", *names]) + "\n" + BODY, encoding))
    pd.testing.assert_frame_equal(table, EXPECTED.set_axis(names, axis=1))


def test_a_guessed_code_page_is_noted_and_can_be_set(saved):
    path = saved("t,teplota,tlouštka ř\n" + BODY, "cp1250")
    assert "encoding" in codes(path)
    assert list(read_table(path, encoding="cp1250")) == ["teplota", "tlouštka ř"]


def test_without_a_header_columns_are_named_by_position(saved):
    table = read_table(saved("# Lorenz data\n" + BODY))
    assert (table.index.name, list(table)) == ("x1", ["x2", "x3"])
    np.testing.assert_array_equal(table, EXPECTED)


def test_one_column_under_comments(saved):
    table = read_table(
        saved("# From the lab, run 3.\r\n# Keep this line.\r\n1.5\r\n-2\r\n0.25\r\n")
    )
    assert table["x1"].tolist() == [1.5, -2, 0.25]


def test_one_column_keeps_its_name_and_its_gaps(saved):
    table = read_table(saved("water level\n1.5\n\n0.25\n3\n\n"))
    np.testing.assert_array_equal(table["water level"], [1.5, np.nan, 0.25, 3])


def test_an_empty_row_is_a_step_when_there_are_no_times(saved):
    table = read_table(saved("a,b\n1,5\n,\n3,2\n2,7\n"))
    np.testing.assert_array_equal(table["b"], [5, np.nan, 2, 7])


def test_names_with_spaces_in_a_whitespace_table(saved):
    table = read_table(saved("time (s) angle (rad)\n0 1.5\n0.1 1.25\n0.3 1\n"))
    assert (table.index.name, table["angle (rad)"].tolist()) == ("time (s)", [1.5, 1.25, 1])


def test_numbers_as_names(saved):
    assert list(read_table(saved("time,400,450\n" + BODY))) == ["400", "450"]


def test_repeated_names_are_told_apart(saved):
    assert list(read_table(saved("t,x,x\n" + BODY))) == ["x", "x 3"]


def test_a_search_trends_export(saved):
    path = saved("Category: All\n\nMonth,kites: (Peru)\n2010-11,<1\n2010-12,0\n2011-01,37\n")
    table = read_table(path)
    assert table["kites: (Peru)"].tolist() == [0.5, 0, 37]
    assert table.index.equals(pd.date_range("2010-11-01", periods=3, freq="MS"))
    assert codes(path)["bounds"] == {"columns": ["kites: (Peru)"]}


def test_a_logger_s_code_for_missing_is_pointed_out(saved):
    path = saved(CLEAN.replace(",\n", ",-999.0\n"))
    with pytest.warns(UserWarning) as caught:
        assert read_table(path).attrs["notes"] == [str(caught[0].message)]
    assert codes(path, warnings=True)["missing-code"] == {
        "columns": ["predator"],
        "line": 3,
        "value": -999,
    }
    pd.testing.assert_frame_equal(read_table(path, na="-999"), EXPECTED)


@pytest.mark.parametrize(
    "columns", ["TEMP,count, total", ["temp (°c)", "Count, Total"], "3,2", [3, 2]]
)
def test_options_match_names_loosely(saved, columns):
    path = saved('When,"Count, total",Temp (°C)\n' + BODY)
    table = read_table(path, time="when", columns=columns)
    assert (table.index.name, list(table)) == ("When", ["Temp (°C)", "Count, total"])


def test_an_exact_name_beats_one_in_another_case(saved):
    assert list(read_table(saved("time,v,V\n" + BODY), columns="V")) == ["V"]


def test_runs_may_alternate(saved):
    table = read_table(saved("trial,t,x\nb,0,1\na,0,2\nb,1,3\na,1,4\n"), run="Trial")
    assert table["x"].to_dict() == {("b", 0): 1, ("b", 1): 3, ("a", 0): 2, ("a", 1): 4}


def test_dt_takes_the_place_of_a_faulty_time_column(saved):
    table = read_table(saved("time,x\n0,5\n0,6\n,4\n"), dt=0.25)
    assert table.to_dict() == {"x": {0: 5, 0.25: 6, 0.5: 4}}


def test_a_growing_population_is_not_taken_for_time(saved):
    assert list(read_table(saved("cells,sugar\n1,9\n2,8\n4.1,6\n7.9,3\n"))) == ["cells", "sugar"]


# The file, what the message has to say, and options that settle it with the first value they give.
AMBIGUOUS = {
    "stray word": (
        CLEAN.replace("980", "broken"),
        ["line 3", "'prey'", "'broken'", "--na"],
        ({"na": "BROKEN"}, 1250.5),
    ),
    "stray word in the first row": (
        CLEAN.replace("1250.5", "oops"),
        ["line 2", "'prey'", "--columns"],
        ({"columns": "predator"}, -0.25),
    ),
    "stray word in the last row": (CLEAN.replace("12000", "oops"), ["line 5", "'prey'"], None),
    "a first row of stray words": (CLEAN.replace("1250.5,-0.25", "err,err"), ["line 2"], None),
    "a last row of stray words": (CLEAN + "a,b,c\n", ["line 6"], None),
    "more stray words than numbers": ("t,x,y\n0,1,5\n1,3,err\n2,2,err\n", ["line 3", "'y'"], None),
    "a second header": (CLEAN.replace("\n0.5,", "\ntime,a,b\n0.5,"), ["line 3"], None),
    "stray word under comments": ("# a\n\n" + CLEAN.replace("980", "x"), ["line 5"], None),
    "infinity": (CLEAN.replace("980", "inf"), ["line 3", "infinite"], ({"na": "inf"}, 1250.5)),
    "digits with an underscore": (CLEAN.replace("980", "9_80"), ["line 3", "'9_80'"], None),
    "one percent sign": (CLEAN.replace("980", "98%"), ["line 3", "'98%'"], None),
    "both decimal marks": (EUROPEAN.replace("1100,", "1100."), ["line 4", "--decimal"], None),
    "decimal or thousands": (
        "t;x\n0;1.250\n1;980\n2;1.100\n",
        ["line 2", "'x'", "1.25 or 1250", "--decimal"],
        ({"decimal": ","}, 1250),
    ),
    "one column of decimal commas": (
        "level\n1,5\n2,25\n0,5\n",
        ["line 1", "--decimal"],
        ({"decimal": ","}, 1.5),
    ),
    "short header": (
        "%a w\n7 0.0 1.5 2.5\n7 0.1 1.25 2\n7 0.2 1 3\n",
        ["line 1", "2 columns", "has 4", "--names", "--time"],
        ({"time": 2, "columns": "3,4"}, 1.5),
    ),
    "long header": (
        "t x y z\n0 1.5 2\n1 2 3\n2 1 1\n",
        ["line 1", "4 columns", "--names"],
        ({"names": "t,x,y"}, 1.5),
    ),
    "names or data": ("0,1,2\n" + BODY, ["line 1", "--header"], ({"header": 1}, 1250.5)),
    "short row": (CLEAN.replace("1100.25,", ""), ["line 4", "2 cells"], None),
    "long row": (CLEAN.replace("1100.25", "1,100.25"), ["line 4", "4 cells"], None),
    "open quote": (CLEAN.replace("980", '"980'), ["line 3", "quotation"], None),
    "repeated time": (
        CLEAN.replace("\n1,", "\n0.5,"),
        ["line 4", "'t'", "repeats", "line 3", "--replicates", "--dt 0.5"],
        ({"dt": 1}, 1250.5),
    ),
    "time goes back": (
        "t,x\n1,5\n2,6\n0,7\n3,8\n",
        ["line 4", "'t'", "--sort"],
        ({"sort": True}, 7),
    ),
    "several runs": (
        "id,t,x\n1,0,5\n1,1,6\n2,0,7\n2,1,8\n",
        ["line 4", "--run 'id'"],
        ({"run": "id"}, 5),
    ),
    "no time in a row": (CLEAN.replace("\n1,", "\n,"), ["line 4", "'t'", "no time"], None),
    "empty": ("", ["empty"], None),
    "header alone": (HEADER, ["no rows of numbers"], None),
    "binary": ("\x01\x02\x03\x04" * 50, ["not a text table"], None),
}


@pytest.mark.parametrize("kind", AMBIGUOUS)
def test_doubt_is_an_error_that_names_the_place_and_the_option(saved, kind):
    text, phrases, settled = AMBIGUOUS[kind]
    path = saved(text)
    with pytest.raises(InputError) as caught:
        read_table(path)
    for phrase in [path.name, *phrases]:
        assert phrase in str(caught.value)
    if settled:
        options, first_value = settled
        assert read_table(path, **options).iloc[0, 0] == first_value


def test_an_unknown_column_gets_the_nearest_name(saved):
    with pytest.raises(InputError, match=r"no column 'predater'. Did you mean 'predator'"):
        read_table(saved(CLEAN), columns="predater")


def test_a_table_past_the_limits_is_refused(saved):
    with pytest.raises(InputError, match=r"6,000 columns.*transpose"):
        read_table(saved(("1," * 5999 + "1\n") * 2))
    with pytest.raises(InputError, match="rows, and the limit is 5,000,000"):
        read_table(saved("1\n" * 5_100_000))
