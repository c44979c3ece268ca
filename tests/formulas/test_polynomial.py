import numpy as np
import pytest
import sympy
from sklearn.preprocessing import PolynomialFeatures

from lanolem.formulas.expansion import monomial
from lanolem.formulas.polynomial import evaluate, monomial_powers
from lanolem.formulas.printing import Latex, Names, Text, as_sympy, format_number, latex_name
from lanolem.formulas.tree import add

POWERS = monomial_powers(2, 2)
TERMS = [monomial(power, 2) for power in POWERS]
RATES = np.array([[0.5, 0, -10, 0, 1.2e-7, 0], [0, 0, 0, 0, 0, 0]])


@pytest.mark.parametrize(("n_variables", "degree"), [(1, 4), (3, 3), (5, 2)])
def test_monomials_are_scikit_learns(n_variables, degree):
    points = np.random.default_rng(0).normal(size=(7, n_variables))
    theirs = PolynomialFeatures(degree).fit(points)
    powers = monomial_powers(n_variables, degree)
    np.testing.assert_array_equal(powers, theirs.powers_)
    np.testing.assert_allclose(evaluate(powers, points), theirs.transform(points))


def test_text():
    assert list(map(Text(Names(("x", "y"))), TERMS)) == ["1", "x", "y", "x^2", "x y", "y^2"]
    assert Text(Names(("x", "sea level"))).equations(TERMS, RATES) == [
        "x' = 0.500 - 10.0 `sea level` + 1.20e-07 x `sea level`",
        "`sea level`' = 0",
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [(100, "100"), (1234.5, "1230"), (0.028, "0.0280"), (9.996, "10.0"), (2e9, "2.00e+09")],
)
def test_numbers_keep_three_digits(value, text):
    assert format_number(value) == text


def test_latex():
    line = Latex(Names(("x", "h1"))).equations(TERMS, RATES)[0]
    assert line == r"x' = 0.500 - 10.0\,{h_{1}} + 1.20 \times 10^{-7}\,x\,{h_{1}}"
    assert latex_name(r"a_b $\input{c}") == (
        r"{\text{a}\_\text{b }\$\backslash{}\text{input}\{\text{c}\}}"
    )


def test_sympy_takes_names_as_text():
    names = ["E", "lambda + 1"]
    a, b = map(sympy.Symbol, names)
    formula = add(*(term * rate for term, rate in zip(TERMS, RATES[0], strict=True)))
    assert as_sympy(formula, Names(names)) == 0.5 - 10 * b + 1.2e-7 * a * b
