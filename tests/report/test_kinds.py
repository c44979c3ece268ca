"""The report of each kind of model."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from lanolem import LaNoLemMap, LaNoLemODE, plots
from lanolem.io.dataset import load_dataset
from lanolem.report.holdout import hold_out
from lanolem.report.page import render_report
from lanolem.report.view import View

pytestmark = pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
T = np.arange(60) / 4
NOISE = np.random.default_rng(2).standard_normal(60)


def fitted(estimator, columns, **options):
    data = load_dataset(io.StringIO(pd.DataFrame(columns).to_csv(index=False)), **options)
    return View(estimator.fit(data.X, u=data.u, std=data.std), data.series), data


def text(view, data):
    page = render_report(view, data, "Not tried.").partition("<body>")[2]
    return " ".join(re.sub(r"<[^>]*>", "", page.replace("</td>", " ")).split())


def test_a_law_with_an_outlier():
    clean = 80 / (1 + 39 * np.exp(-0.7 * T))
    view, data = fitted(LaNoLemODE(), {"t": T, "N": (clean + NOISE) * np.where(T == 14, 50, 1)})
    page = text(view, data)
    assert "Logistic growth" in page and "logistic growth: " not in page
    assert "1 outlier, left out of the fit" in page and "line 58 (t 14) N" in page
    ax = plots.free_run(view.estimator, data.X, ax=Figure().add_subplot())
    _, cross, run = ax.lines
    assert cross.get_xdata().tolist() == [14] and ax.get_ylim()[1] < 200
    np.testing.assert_allclose(np.interp(T, *run.get_data()), clean, atol=1.5)
    assert hold_out(view.estimator, data).errors.loc["N", "model"] < 2


def test_a_shaped_term_shows_its_inner_number():
    x = np.linspace(10, 0.05, 60)
    t = (10 - x + 2 * np.log(10 / x)) / 1.5  # x' = −1.5 x / (2 + x)
    estimator = LaNoLemODE(terms=["x/(? + x)"])
    view, data = fitted(estimator, {"t": t, "x": x + 0.01 * NOISE, "x_sd": 0.01})
    assert 'class="fraction"' in render_report(view, data, "")
    page = text(view, data)
    assert float(re.search(r"\?1 in x\?1 \+ x (\S+)", page)[1]) == pytest.approx(2, rel=0.05)
    assert "given in the file" in page


def test_a_map_is_not_called_a_rate():
    x = [0.2]
    while len(x) < 60:
        x.append(1 - 1.8 * x[-1] ** 2)
    page = text(*fitted(LaNoLemMap(degree=2), {"x": x + 0.003 * NOISE}))
    assert "x[n+1]&nbsp;=" in page and "Next value against this one" in page
    assert "′" not in page and "rate" not in page


def test_the_free_run_has_each_run_s_own_parameters_and_hidden_states():
    t, rates = np.tile(T[:40:2], 3), np.repeat([0.2, 0.35, 0.5], 20)
    clean = 10 * 1.5 / (1.5 - rates) * (np.exp(-rates * t) - np.exp(-1.5 * t))
    known = """parameters k > 0 per run
    hidden gut
    gut' = -1.5*gut
    c' = 1.5*gut - k*c
    gut(0) = 10"""
    columns = {"who": np.repeat(["ann", "bo", "cy"], 20), "t": t, "c": clean + 0.03 * NOISE}
    view, data = fitted(LaNoLemODE(known=known), columns, run="who")
    given = np.isfinite(view.curve[0].values[:, 0])
    np.testing.assert_allclose(view.free_run[given, 0], clean, atol=0.15)
    page = text(view, data)
    assert "spread between runs" in page and "Hidden states" in page
    found = [float(re.search(rf"{who} (0\.\d\d)", page)[1]) for who in ("ann", "bo", "cy")]
    assert found == pytest.approx([0.2, 0.35, 0.5], abs=0.02)
