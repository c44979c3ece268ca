"""What `fit` and `show` hand on: intervals as text, JSON and CSV."""

import json

import pandas as pd
import pytest

from lanolem import load


def test_show_prints_the_equations_of_fit_and_each_interval(lanolem, pond_fit):
    result, folder = pond_fit
    shown = lanolem("show", folder / "model.json").stdout
    assert shown.startswith(result.stdout)
    rows = [line.split()[-4:] for line in shown.splitlines() if " to " in line]
    found = [float(row[place]) for row in rows for place in (0, 1, 3)]
    expected = load(folder / "model.json").parameters()[["value", "lower", "upper"]]
    assert found == pytest.approx(expected.to_numpy().ravel(), rel=5e-3)


def test_json_and_csv_hold_every_digit(lanolem, pond, pond_fit):
    folder = pond_fit[1]
    estimator, printed = load(folder / "model.json"), lanolem("show", folder, "--json").stdout
    assert lanolem("fit", pond, "--json").stdout == printed
    tables = {
        "coefficients": estimator.summary(),
        "parameters": estimator.parameters().reset_index(),
    }
    for name, expected in tables.items():
        written = pd.read_csv(folder / f"{name}.csv", float_precision="round_trip")
        pd.testing.assert_frame_equal(written, expected, check_exact=True)
        assert json.loads(printed)[name] == expected.to_dict("records")


def test_what_is_unknown_is_null(lanolem, pond):
    printed = lanolem("fit", pond, "--method", "em", "--degree", 2, "--json").stdout
    content = json.loads(printed, parse_constant=pytest.fail)
    assert {row["lower"] for row in content["coefficients"]} == {None}


def test_precision_sets_the_digits(lanolem, pond, pond_fit):
    expected = load(pond_fit[1] / "model.json").equations(6)
    assert lanolem("fit", pond, "--precision", 6).stdout.splitlines() == expected
    assert lanolem("show", pond_fit[1], "--precision", 6).stdout.splitlines()[:2] == expected
    assert "--precision" in lanolem("show", pond_fit[1], "--precision", 0, status=2).stderr


def test_show_refuses_what_is_no_model(lanolem, pond):
    assert "not a model file" in lanolem("show", pond, status=2).stderr
