import numpy as np
import pytest

from lanolem import InputError
from lanolem.formulas.declarations import read_declarations
from lanolem.formulas.expansion import monomial
from lanolem.formulas.knowledge import parse_knowledge
from lanolem.formulas.polynomial import monomial_powers
from lanolem.formulas.printing import Names, Text


def parse(*statements, states=("x", "v"), inputs=("u",), degree=2):
    return parse_knowledge(read_declarations(statements, states, inputs), len(states), degree)


def marked(knowledge, table, names=("x", "v", "u")):
    """The non-zero entries of a table, by (state, term)."""
    terms = [Text(Names(names))(monomial(power, len(names))) for power in knowledge.powers]
    cells = np.nan_to_num(table)
    return {(names[i], terms[j]): cells[i, j] for i, j in np.argwhere(cells)}


def test_nothing_known():
    knowledge = parse(states=("x",), inputs=(), degree=3)
    assert knowledge.allowed.tolist() == [[True] * 4]
    assert not knowledge.required.any()
    assert np.isnan(knowledge.values).all()


def test_a_required_term_above_the_degree_is_the_only_one_allowed_there():
    knowledge = parse("v' has x^3, x*v", "v' lacks 1, u^7")
    np.testing.assert_array_equal(knowledge.powers, monomial_powers(3, 3))
    assert set(marked(knowledge, knowledge.required)) == {("v", "x^3"), ("v", "x v")}
    unusual = knowledge.allowed != (knowledge.powers.sum(axis=1) <= 2)
    assert set(marked(knowledge, unusual)) == {("v", "x^3"), ("v", "1")}


def test_values_signs_and_noise():
    knowledge = parse("v'[x] = -9.81", "v'[v] < 0", "v'[u]>=0", "v'[1] = 0", "noise[v] = 1e-1")
    assert marked(knowledge, knowledge.values) == {("v", "x"): -9.81}
    assert marked(knowledge, knowledge.signs) == {("v", "v"): -1, ("v", "u"): 1}
    assert set(marked(knowledge, knowledge.required)) == {("v", "x"), ("v", "v"), ("v", "u")}
    assert set(marked(knowledge, ~knowledge.allowed)) == {("v", "1")}
    np.testing.assert_array_equal(knowledge.noise_std, [np.nan, 0.1])
    assert parse("noise = 2").noise_std.tolist() == [2, 2]


def test_whole_equations():
    knowledge = parse("x' = v", "v' = ? - 8/3 x - ?*x v + -2u")
    assert marked(knowledge, knowledge.values) == {
        ("x", "v"): 1,
        ("v", "x"): -8 / 3,
        ("v", "u"): -2,
    }
    assert set(marked(knowledge, knowledge.allowed & np.isnan(knowledge.values))) == {
        ("v", "1"),
        ("v", "x v"),
    }
    np.testing.assert_array_equal(knowledge.allowed, knowledge.required)
    assert parse("x' = v + ...").allowed.all()
    assert not parse("x' = 0").allowed[0].any()


@pytest.mark.parametrize("term", ["x^2*v", "v x x", "x**2 · v", "x²v", "X^2 V", "`x`^2 v"])
def test_spellings_of_a_term(term):
    knowledge = parse(f"v′ has {term}")
    assert set(marked(knowledge, knowledge.required)) == {("v", "x^2 v")}


@pytest.mark.parametrize(
    ("states", "statement", "power"),
    [
        (("Ice", "Ice Skating"), "ice  skating' has Ice*ICE SKATING^2", [1, 2]),
        (("algae (10^6/ml)", "a [m/s²]"), "a' has algae * a [m/s²]", [1, 1]),
        (("t", "T"), "T' has t^2 T", [2, 1]),
        (("noise", "5-HT"), "5-HT' = 2 5-HT noise", [1, 1]),
        (("1", "2"), "`2`' = 2 `1`", [1, 0]),
        (("x1", "x10"), "x10' has x10", [0, 1]),
        (("温度", "Été"), "été' has 温度", [1, 0]),
    ],
)
def test_the_users_own_names(states, statement, power):
    knowledge = parse(statement, states=states, inputs=())
    assert knowledge.powers[knowledge.required[1]].tolist() == [power]


def test_printed_equations_read_back():
    names, powers = ("sea level (m)", "h1", "u"), monomial_powers(3, 3)
    random = np.random.default_rng(0)
    rates = random.normal(size=(2, 20)) * 10.0 ** random.integers(-9, 9, (2, 20))
    rates[random.random((2, 20)) < 0.5] = 0
    lines = Text(Names(names[:2], names[2:]), 17).equations([monomial(p, 2) for p in powers], rates)
    knowledge = parse(*lines, states=names[:2], degree=3)
    np.testing.assert_array_equal(np.nan_to_num(knowledge.values), rates)


@pytest.mark.parametrize(
    "pair",
    [
        ("v' has x", "v' lacks x"),
        ("v' has x", "v'[x] = 0"),
        ("v'[x] = 1", "v'[x] = 2"),
        ("v'[x] = 1", "v'[x] < 0"),
        ("v'[x] > 0", "v'[x] < 0"),
        ("v' = u", "v' has x"),
        ("v' = u + ? x", "v' = u"),
        ("noise[x] = 1", "noise = 2"),
    ],
)
def test_contradictions_name_both_statements(pair):
    for statements in (pair, pair[::-1]):
        with pytest.raises(InputError, match="contradict") as raised:
            parse(*statements)
        assert all(f'"{statement}"' in str(raised.value) for statement in pair)


def test_statements_that_agree_combine():
    knowledge = parse("v' = ? x + ? v", "v'[x] < 0", "v'[x] = -2", "v' lacks u", "v' has v")
    assert marked(knowledge, knowledge.values) == {("v", "x"): -2}


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("lynx' has hair", "'hair' is not a known name. Did you mean 'hare'"),
        ("linx' = 0", "Did you mean 'lynx'"),
        ("noise[hares] = 1", "Did you mean 'hare'"),
        ("lynx' has h1", "more states than there are columns"),
        ("lynx' has sin(hare)", "go into an equation"),
        ("u' = hare", "inputs have no equation"),
        ("lynx has hare", "expected a prime"),
        ("lynx' has", "expected a name at the end"),
        ("lynx' = hare +", "expected a name at the end"),
        ("lynx' = hare % lynx", "expected the end of the statement at '% lynx'"),
        ("lynx' has hare^-1", "whole exponent"),
        ("lynx' has hare^0.5", "whole exponent"),
        ("lynx' has hare^90", "candidate coefficients"),
        ("lynx' = hare + 2 hare", "same term twice"),
        ("lynx'[hare] > 2", "compare with 0"),
        ("lynx'[hare] = 1/0", "not finite"),
        ("noise = 0", "above 0"),
        (3, "takes statements"),
    ],
)
def test_errors(statement, message):
    with pytest.raises(InputError, match=message):
        parse(statement, states=("hare", "lynx"))


def test_an_ambiguous_name_is_refused():
    with pytest.raises(InputError, match=r"any of 'v \(m/s\)', 'v \(knots\)'"):
        parse("v' lacks 1", states=("v (m/s)", "v (knots)"))
