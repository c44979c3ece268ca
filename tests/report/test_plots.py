import io
import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from lanolem import InputError, plots
from lanolem.report.images import render, report_style

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_draws_on_the_given_axes_whatever_the_names(awkward_pond, ax, name):
    estimator, data = awkward_pond
    needs = {"coefficients": (), "loadings": (), "path": (), "forecast": (10,)}
    assert getattr(plots, name)(estimator, *needs.get(name, (data.X,)), ax=ax) is ax
    assert ax.has_data()
    ax.figure.savefig(io.BytesIO(), format="png")  # a name read as maths would fail here


def test_series_shows_the_data_the_curve_and_the_gap(awkward_pond, ax):
    estimator, data = awkward_pond
    dots, curve = plots.series(estimator, data.X, column=1, ax=ax).lines
    measured = data.X.iloc[:, 1].dropna()
    np.testing.assert_array_equal(dots.get_xydata(), np.c_[date2num(measured.index), measured])
    np.testing.assert_allclose(curve.get_ydata(), estimator.smooth(data.X).mean[:, 1])
    longest_gap = ax.collections[-1].get_paths()[0].vertices[:, 0]
    assert 46 <= np.ptp(longest_gap) <= 49  # days


def test_forecast_starts_at_the_last_date(awkward_pond, ax):
    estimator, _ = awkward_pond
    line = plots.forecast(estimator, 10, column=0, ax=ax).lines[0]
    dates = date2num(pd.date_range("2025-12-31", periods=11))
    np.testing.assert_array_equal(line.get_xdata(), dates)
    np.testing.assert_array_equal(line.get_ydata()[1:], estimator.forecast(10).mean[:, 0])


def test_autocorrelation_against_numpy(awkward_pond, ax):
    estimator, data = awkward_pond
    whole = data.X.interpolate()
    errors = (whole.to_numpy() - estimator.predict(whole))[2:, 0]
    errors -= errors.mean()
    expected = np.correlate(errors, errors, "full")[len(errors) :][:20] / (errors @ errors)
    line = plots.residuals(estimator, whole, column=0, ax=ax).lines[0]
    np.testing.assert_allclose(line.get_ydata(), expected, atol=1e-12)


def test_a_long_record_is_thinned_but_keeps_its_outlier(awkward_pond, ax):
    estimator, _ = awkward_pond
    values = estimator.simulate([40, 15], np.arange(20_000.0))
    values[12_345, 0] = 300
    dots = plots.series(estimator, values, column=0, ax=ax).lines[0].get_ydata()
    assert len(dots) <= 2_000 and dots.max() == 300


def test_an_unknown_column(awkward_pond, ax):
    estimator, data = awkward_pond
    for column in ("fish", 2):
        with pytest.raises(InputError, match="no column"):
            plots.series(estimator, data.X, column=column, ax=ax)


def test_the_report_s_compact_dots_are_all_there():
    x = np.linspace(0, 1, 300)
    with report_style():
        image = render("dots", lambda ax: ax.plot(x, x**2, "o"))
    dots = np.array(re.findall(r"M([\d.]+),([\d.]+)h0", unquote(image.tile)), float)
    scaled = (dots - dots[0]) / (dots[-1] - dots[0])
    np.testing.assert_allclose(scaled, np.c_[x, x**2], atol=2e-3)
