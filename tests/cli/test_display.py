"""Units, long names and --quiet, in what the commands print and draw."""

import json
import re
from urllib.parse import unquote

import numpy as np
import pytest

from lanolem import load, plots, read_table
from lanolem.model.estimator import Estimator

NAME = "dissolved oxygen at the bottom of the second basin"
T = np.arange(60) / 4
NOISE = np.random.default_rng(6).normal(size=60)


def write(path, header, values):
    path.write_text(header + "".join(f"{t},{x:.4f}\n" for t, x in zip(T, values, strict=True)))
    return path


@pytest.fixture(scope="module")
def basin(lanolem, tmp_path_factory):
    folder = tmp_path_factory.mktemp("basin")
    path = write(
        folder / "basin.csv", f"time,{NAME}\nmin,mg/L\n", 8 * np.exp(-0.3 * T) + NOISE / 50
    )
    lanolem("fit", path, "-o", folder)
    return folder


def test_a_saved_model_keeps_the_file_s_units(lanolem, basin):
    shown = lanolem("show", basin).stdout
    assert f"{NAME!r} in mg/L" in shown and "Unit of time: minute" in shown
    content = json.loads(lanolem("show", basin, "--json").stdout)
    assert (content["units"], content["time_unit"]) == ({NAME: "mg/L"}, "minute")
    assert "in mg/L" in lanolem("export", basin, "--format", "python").stdout


def test_a_plot_has_whole_names_with_their_units(basin):
    ax = plots.series(load(basin / "model.json"), read_table(basin / "basin.csv"))
    assert (ax.get_xlabel(), ax.get_ylabel().split()) == ("time (min)", [*NAME.split(), "(mg/L)"])


def test_the_report_cuts_no_name_short(basin):
    page = unquote((basin / "report.html").read_text("utf-8"))
    assert f"<figcaption>{NAME} (mg/L)</figcaption>" in page
    labels = " ".join(re.findall(r"<text[^>]*>([^<]*)", page))
    assert labels.count("dissolved") == labels.count("basin") > 2


@pytest.mark.parametrize("warns", [False, True])
def test_quiet_prints_the_law_whose_parameters_a_warning_names(
    lanolem, tmp_path, monkeypatch, warns
):
    doubts = ["The data barely fixes K."] * warns
    monkeypatch.setattr(Estimator, "warnings_", doubts)
    path = write(tmp_path / "cells.csv", "t,N\n", 90 / (1 + 30 * np.exp(-0.6 * T)) + NOISE)
    assert ("N/K" in lanolem("fit", path, "--terms", "auto", "-q").stderr) == warns
