"""A printed model is the fitted one, also where its numbers are large beside its signal."""

import re
from dataclasses import replace

import numpy as np
import pytest
import sympy

from lanolem import FitWarning, LaNoLem, LaNoLemODE
from lanolem.cli.showing import full_lines
from lanolem.formulas.printing import with_error

pytestmark = pytest.mark.filterwarnings("ignore::lanolem.FitWarning")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (98765.4321, 0.012, "98765.432 ± 0.012"),
        (98765.4321, 0.07, "98765.43 ± 0.07"),
        (-3e10 - 12.3, 2.1, "-30000000012.3 ± 2.1"),
        (0.25, 0.07, "0.250 ± 0.070"),
        (0.0, 0.5, "0.00 ± 0.50"),
        (1.23456, np.nan, "1.23"),
        (1.23456, 0.0, "1.23"),
    ],
)
def test_a_value_ends_where_its_error_does(value, error, text):
    assert with_error(value, error) == text


def evaluated(line, x):
    right = re.sub(r"(\d) x", r"\1*x", line.partition(" = ")[2])
    return float(sympy.sympify(right, rational=True).subs("x", sympy.Rational(x)))


@pytest.mark.parametrize("level", [0.0, 7e3, 4e8])
@pytest.mark.parametrize("estimator", [LaNoLemODE(known="x' = ? + ? x"), LaNoLem(degree=2)])
def test_the_printed_equation_gives_the_model_s_rates(estimator, level):
    t = np.arange(100) / 10
    x = level + 60 * np.exp(-0.43 * t) + np.random.default_rng(1).normal(0, 0.2, 100)
    if isinstance(estimator, LaNoLem) and level > 1e4:
        x -= level - 500  # its start depends on the units
    estimator.fit(x, t)
    chosen = estimator.path().query("extra_bits == 0")["equations"].item()
    for line in (estimator.equations()[0], chosen):
        printed = [evaluated(line.replace("x^", "x**"), point) for point in x[::10]]
        rates = estimator.derivatives(x[::10, None])[:, 0]
        np.testing.assert_allclose(printed, rates, atol=0.05 * np.abs(rates).max())


def test_digits_are_added_only_where_they_matter(stated):
    statements = ["parameters a, c, k, s", "x' = -a*sin(x - c)", "y' = -k*y", "x(0) = s"]
    values, place = [1.23456, 54321.98765, 0.654321, 54322.4321], {"initial_mean": [54322, 0]}
    model = stated(statements, values, "xy", **place)
    lines = full_lines(model)
    assert model.equations() == ["x' = -1.23 sin(x - 54321.988)", "y' = -0.654 y"]
    assert "x(0) = 54322.432" in model._lines()
    assert re.search(r"c +54321.988 +54321.968 to 54322.007", "\n".join(lines))
    assert r"c &= 54321.988 \pm 0.010" in model.export("latex")
    assert "54321.988" in model._repr_latex_()


def test_the_ends_of_the_data_s_range_differ_as_printed(stated):
    model = stated(["parameters a", "x' = a"], [30.0])
    result = replace(model._result, trusted=np.array([[760012.0], [760031.0]]))
    model._fitted = replace(model._state, result=result)
    with pytest.warns(FitWarning, match=r"between 760012\.0 and 760031\.0"):
        model.simulate([760020], [0, 1])
