"""`simulate` and `export`, on saved models."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lanolem.cli import cli
from lanolem.data.clock import Clock

DOSED = (
    ["parameters k > 0 per run", "hidden A", "A' = -k*A + drip", "level = A/4", "A(0) = dose"],
    [0.5],
    ["level"],
    ["dose", "drip"],
)
SUM = (["parameters a", "x' = a*u"], [1.0], ["x"], ["u"])


@pytest.fixture
def run(stated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan.csv").write_text("t,u\n1,0\n2,2\n4,2\n")
    (tmp_path / "rows.csv").write_text("u\n4\n0\n8\n")

    def run(command, model, *arguments, status=0, **changes):
        stated(*model, **changes).save("model.json")
        result = CliRunner().invoke(cli, [command, ".", *arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


def table(result):
    return pd.read_csv(io.StringIO(result.stdout), index_col=0)


def test_a_stated_start_and_constant_inputs(run):
    found = table(run("simulate", DOSED, "--set", "dose=8, drip=0", "--steps", "4", "--dt", "2"))
    assert found.index.tolist() == [0, 2, 4, 6, 8]
    assert found.columns.tolist() == ["A", "level", "dose", "drip"]
    np.testing.assert_allclose(found.level, 2 * np.exp(-0.5 * found.index), 1e-7)
    other = run("simulate", DOSED, "--set", "dose=8,drip=0", "--set", "A=1", "--steps", "1")
    assert table(other).A.iloc[0] == 1


@pytest.mark.parametrize(
    ("changes", "options", "expected"),
    [
        ({}, "plan.csv", {1: 0, 2: 1, 4: 5}),
        ({}, "plan.csv --dt 1.5", {1: 0, 2.5: 2, 4: 5}),
        ({}, "plan.csv --start 1.5 --steps 1", {1.5: 0, 1.75: 0.3125}),
        ({"interpolation": "hold"}, "plan.csv --dt 1.5", {1: 0, 2.5: 1, 4: 4}),
        ({"kind": "map", "step": 1}, "plan.csv", {1: 0, 2: 0, 3: 2, 4: 4}),
        ({}, "rows.csv", {0: 0, 0.25: 0.5, 0.5: 1.5}),
    ],
)
def test_inputs_from_a_table_are_joined_as_in_the_fit(run, changes, options, expected):
    found = run("simulate", SUM, "--set", "x=0", "--inputs", *options.split(), **changes)
    assert table(found).x.to_dict() == pytest.approx(expected)


def test_dates_and_names_with_commas(run):
    clock = Clock("date", "day", "date", "2025-01-01T00:00:00")
    options = ["--set", "a=b, c (mg)=1,u=2", "--start", "2025-03-01", "--dt", "1", "--steps", "1"]
    found = table(run("simulate", SUM, *options, clock=clock, names={"x": "a=b, c (mg)"}))
    assert found["a=b, c (mg)"].to_dict() == pytest.approx({"2025-03-01": 1, "2025-03-02": 3})


def test_a_blow_up_is_told(run):
    result = run("simulate", (["parameters a", "x' = a*x^2"], [1]), "--set", "x=1", "--steps", "8")
    assert "blows up" in result.stderr
    assert table(result).x.isna().iloc[-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set u=1 --steps 2", "needs a start for 'x'. Pass --set \"x=1\""),
        ("--set x=1 --steps 2", "driven by the inputs 'u'"),
        ("--set x=1,u=1", "Missing option '--steps'"),
        ("--set x=one --steps 2", "not NAME=NUMBER"),
        ("--set x=1e999 --steps 2", "not NAME=NUMBER"),
        ("--set x=1,X=2 --steps 2", "'x' twice"),
        ("--set xx=1 --steps 2", "Did you mean 'x'"),
        ("--set x=1,u=1 --inputs plan.csv", "none to give"),
        ("--set x=1,u=1 --steps 2 --start soon", "must be a number"),
        ("--set x=1,u=1 --steps 2 --dt nan", "positive number"),
        ("--set x=1,u=1 --steps 2000000000", "limit"),
        ("--set x=1,u=1 --steps 2 -o run.png", "as .png"),
        ("--set x=1 --inputs plan.csv --steps 13", "plan.csv: its times run from 1 to 4"),
        ("--set x=1 --inputs plan.csv --start 0", "does not cover"),
        ("--set x=1 --inputs rows.csv --steps 3", "needs 4 rows"),
    ],
)
def test_simulate_names_what_is_wrong(run, options, words):
    assert words in run("simulate", SUM, *options.split(), status=2).stderr


@pytest.mark.parametrize(
    ("name", "format"),
    [("m.py", "python"), ("m.XML", "sbml"), ("lanolem_model.m", "matlab"), ("m.tex", "latex")],
)
def test_the_format_follows_the_name(run, stated, tmp_path, name, format):
    run("export", DOSED, "-o", name)
    expected = stated(*DOSED).export(format)
    assert (tmp_path / name).read_text("utf-8") == expected
    assert run("export", DOSED, "--format", format).stdout == expected


def test_the_matlab_function_has_its_files_name_and_latex_its_digits(run, tmp_path):
    run("export", DOSED, "-o", "dosed.m")
    assert (tmp_path / "dosed.m").read_text().startswith("function out = dosed(t, x, u, p)")
    assert "k &= 0.50000 " in run("export", DOSED, "--format", "latex", "--precision", "5").stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "Pass --format"),
        ("-o m.png", "as .png"),
        ("-o m.py --format sbml", "named as python"),
        ("-o my-model.m", "my_model.m"),
        ("-o zeros.m", "'zeros' cannot"),
        ("-o m.py --precision 2", "every digit"),
    ],
)
def test_export_refuses_and_writes_nothing(run, tmp_path, options, words):
    assert words in run("export", SUM, *options.split(), status=2).stderr
    assert {path.name for path in tmp_path.iterdir()} == {"model.json", "plan.csv", "rows.csv"}


def test_show_has_named_parameters_and_the_warnings(run):
    lines = run("show", DOSED).stdout.splitlines()
    assert lines[:3] == ["A' = -k*A + drip", "level = A/4", "A(0) = dose"]
    assert lines[5].split() == ["k", "0.500", "0.481", "to", "0.520"]
    assert lines[-2:] == ["Noise (standard deviation): level 0.100", "Warning: See level."]
