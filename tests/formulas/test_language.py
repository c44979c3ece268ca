"""Formulas against sympy, and the parser against its own printer and against nonsense."""

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lanolem import InputError
from lanolem.formulas import tree
from lanolem.formulas.calculus import derivative
from lanolem.formulas.declarations import read_declarations
from lanolem.formulas.expansion import expand
from lanolem.formulas.knowledge import parse_knowledge
from lanolem.formulas.operations import FUNCTIONS, OPERATIONS
from lanolem.formulas.parsing import FormulaReader, Scope
from lanolem.formulas.printing import Latex, Names, Text, as_sympy
from lanolem.formulas.system import Parameter
from lanolem.formulas.tape import Recorder, values_at

NAMES = Names(("x", "sea level (m)"), ("u",), ("a", "K"))
VARIABLES = [tree.state(0), tree.state(1), tree.known_input(0), tree.TIME]
PARAMETERS = [tree.parameter(0), tree.parameter(1)]
POINTS, VALUES = np.random.default_rng(0).uniform(0.3, 1.7, (4, 5)), np.array([0.7, 1.9])


def _grown(parts):
    def positive(formula):
        return 0.5 + formula**2

    def called(name, first, second):
        first = positive(first) if OPERATIONS[name].needs_positive else first
        return tree.call(name, *(first, second)[: OPERATIONS[name].arity])

    return st.one_of(
        st.builds(tree.add, parts, parts),
        st.builds(tree.multiply, parts, parts),
        st.builds(tree.negate, parts),
        st.builds(lambda a, b: a / positive(b), parts, parts),
        st.builds(lambda a, b: a / b, parts, st.sampled_from(VARIABLES + PARAMETERS)),
        st.builds(lambda a, n: positive(a) ** n, parts, st.sampled_from([-2, 0.5, 3, *PARAMETERS])),
        st.builds(called, st.sampled_from(FUNCTIONS), parts, parts),
    )


LEAVES = st.sampled_from([*VARIABLES, *PARAMETERS, *map(tree.number, (2, -0.25, 1 / 3))])
FORMULAS = st.recursive(LEAVES, _grown, max_leaves=8)


def on_the_tape(formula):
    recorder = Recorder(VARIABLES, 2)
    nodes = recorder.nodes([formula])
    return values_at(recorder.tape(), POINTS, VALUES, nodes)[0]


def read(text):
    reader = FormulaReader(text, Scope(NAMES, [Parameter("a"), Parameter("K")], ["a", "K"]))
    formula = reader.sum()
    reader.end()
    return formula


def knowledge(*statements, columns=("x", "y"), inputs=("u",)):
    declared = read_declarations(statements, columns, inputs)
    return parse_knowledge(declared, declared.n_states, 2)


@settings(max_examples=80)
@given(FORMULAS, st.sampled_from(VARIABLES[:2] + PARAMETERS))
def test_values_and_derivatives_agree_with_sympy(formula, symbol):
    real = {as_sympy(s, NAMES): sympy.Dummy(real=True) for s in VARIABLES + PARAMETERS}
    theirs = as_sympy(formula, NAMES).xreplace(real)
    slope = theirs.diff(real[as_sympy(symbol, NAMES)]).replace(sympy.DiracDelta, lambda *_: 0)
    assume(not slope.has(sympy.Derivative, sympy.re, sympy.im))
    point = dict(zip(real.values(), [*POINTS[:, 0], *VALUES], strict=True))
    expected = [float(own.subs(point)) for own in (theirs, slope)]
    assume(np.abs(expected).max() < 1e6)
    found = [on_the_tape(own)[0] for own in (formula, derivative(formula, symbol))]
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@settings(max_examples=150)
@given(FORMULAS, st.sampled_from([" ", "*"]))
def test_what_was_printed_reads_back_as_the_same_formula(formula, times):
    text = Text(NAMES, 17, times)
    again = read(text(formula))
    np.testing.assert_allclose(on_the_tape(again), on_the_tape(formula), 1e-9, 1e-12)
    assert text(read(text(again))) == text(again)


@settings(max_examples=100)
@given(FORMULAS)
def test_an_expansion_adds_up_to_its_formula(formula):
    terms = expand(formula)
    assert not any(size.varies for size in terms.values())
    total = tree.add(*(size * term for term, size in terms.items()))
    np.testing.assert_allclose(on_the_tape(total), on_the_tape(formula), 1e-8, 1e-9)


PIECES = [
    *"xyuthaK()[]'=+-*/^?,<>.0129`# ²\n",
    *("x'", "y''", " = ", "...", "parameters ", "hidden ", " per run", "has ", "lacks ", "noise"),
    *("sin(", "min(", "log(", "(t - ", "(0)", "dx/dt", "1e999", "1e-320", "__import__", "\x00"),
]
VALID = [
    "parameters a, K > 0 per run\nx' = a*x/(K + x) + ...",
    "hidden h\nparameters 0 < a < 1\ny = a*h^2\nh'' = -sin(h) + u(t - a)\nh(0) = 1e3",
    "x' has x*y, 1\ny'[x] < 0\nnoise[y] = 0.1",
]


@pytest.mark.parametrize("seed", range(4))
def test_nonsense_raises_nothing_but_input_errors(seed):
    random, outcomes = np.random.default_rng(seed), set()
    for _ in range(600):
        text = list(VALID[random.integers(3)] if random.random() < 0.8 else "x' = ")
        for _ in range(random.integers(1, 5)):
            place = random.integers(len(text) + 1)
            text[place : place + random.integers(3)] = random.choice(PIECES, random.integers(3))
        try:
            knowledge("".join(text))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
    assert outcomes == {"refused", "read"}


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("8/3 x", "(8/3)*x"),
        ("-x^2", "-(x*x)"),
        ("2^-x^2", "2^(-(x^2))"),
        ("a(1 - x)(1 + x)", "a - a*x²"),
        ("x/a/K", "x/(a*K)"),
        ("SEA level · X", "`sea level (m)`*x"),
        ("u(t) + x(t) # a comment", "u + x"),
        ("sin(2 pi t)", "sin(6.283185307179586*t)"),
    ],
)
def test_precedence_and_spellings(text, same):
    np.testing.assert_allclose(on_the_tape(read(text)), on_the_tape(read(same)))


def test_latex_has_fractions_and_functions():
    assert Latex(NAMES)(read("a*x^2/(K + x) - sqrt(u)")) == r"\frac{a\,x^{2}}{K + x} - \sqrt{u}"


def test_functions_are_continued_past_their_domain():
    found = [on_the_tape(read(text))[0] for text in ("sqrt(-x)", "(-x)^a", "log(-x)", "(-x)^3")]
    np.testing.assert_allclose(found, [0, 0, np.log(POINTS[0, 0]), -(POINTS[0, 0] ** 3)])


def test_declarations_shape_the_system():
    found = knowledge(
        "# a comment\nparameters a, b > 0, 0 < c < 1; d per run",
        "hidden S, E\ny = c*E  # reported",
        "d^2x/dt^2 = -a*x' + S\ndS/dt = -b*S*u(t - 2)\nS(0) = d",
    )
    system = found.system
    assert found.names.states == ("x", "S", "E", "x'")
    assert system.parameters == (
        Parameter("a", 0),
        Parameter("b", 0),
        Parameter("c", 0, 1),
        Parameter("d", per_run=True),
    )
    lines = list(map(Text(found.names, times="*"), system.formulas()))
    assert lines == ["x'", "-b*S*u(t - 2)", "0", "-a*x' + S", "c*E", "d"]
    assert found.allowed.any(axis=1).tolist() == [False, False, True, False]


def test_a_column_wins_over_a_word_of_the_language():
    columns = ("t", "exp", "hidden", "# of hares")
    found = knowledge(
        "hidden' = sin(t) exp (1 + exp)", "# of hares' = cos(time)", columns=columns, inputs=()
    )
    t, exp = tree.state(0), tree.state(1)
    expected = tree.call("sin", t) * exp * (1 + exp), tree.call("cos", tree.TIME)
    assert found.system.equations[2:] == expected


def test_t_is_the_time_beside_a_column_T_except_among_plain_facts():
    assert knowledge("T' = ? t", columns=("T",)).system is None
    assert tree.TIME in knowledge("T' = ? T + sin(t)", columns=("T",)).system.symbols


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("parameters beta\nx' = -betta*x", "'betta' is not a known name. Did you mean 'beta'"),
        ("x' = r*x", 'declared by "parameters r"'),
        ("x' = sine(x)", "not a known function. Did you mean 'sin'"),
        ("x' = ln(x)", "Did you mean 'log'"),
        ("x' = sin x", r"write sin\(...\)"),
        ("x' = min(x)", "2 arguments of min"),
        ("x' = (x + y", r'expected "\)" at the end'),
        ("x' = log(-1)", "outside the domain"),
        ("x' = x/0", "not finite"),
        ("x' = y'", "only if it is a state"),
        ("x' = y(t - 1)", "only an input can be delayed"),
        ("x' = u(t + 1)", "cannot act before its time"),
        ("x' = u(t - x)", "a delay holds only numbers"),
        ("parameters a, b\nx' = a*x", "no formula uses 'b'"),
        ("parameters a, a", "declared twice"),
        ("parameters x", "is a column of the data"),
        ("parameters a = 2", "needs no starting value"),
        ("parameters 2 < a < 1", "no number is above 2 and below 1"),
        ("hidden sin", "a word of the language"),
        ("y = 2*x\nx' = y", "'y' measures a formula"),
        ("y = 2", "formula of the states"),
        ("x(1) = 2", "the first time of each run"),
        ("x(0) = y\ny(0) = 1", "states that have none stated"),
        ("x'' = -x\nx' = y", "a higher order"),
        ("x' = sin(x)\nx' = cos(x)", "contradict"),
        ("x' = sin(x)\nx' has y", "contradict"),
        ("x' = sin(x) + ...\nx' = y", "contradict"),
        ("x' = __import__('os')", "not a known function"),
        ("x' = " + "(" * 31 + "x" + ")" * 31, "nested at most 30"),
        ("x' = " + "-" * 5_000 + "x", "nested at most 30"),
        ("x' = x" + "*x" * 101, "at most 100 factors"),
        ("x' = x" + " + x" * 6_000, "the limit is 20,000"),
        ("x' has x\n" * 2_001, "at most 2,000 statements"),
        ("#" * 200_001, "at most 200,000 characters"),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_statement_gets_one_clear_error(statements, message):
    with pytest.raises(InputError, match=message):
        knowledge(statements)


def test_the_error_quotes_the_statement_and_points_at_the_place():
    with pytest.raises(InputError) as raised:
        knowledge("x' = 2*x + yy/3")
    *_, quoted, mark = str(raised.value).splitlines()
    assert quoted.strip() == "x' = 2*x + yy/3"
    assert mark.index("^") == quoted.index("yy")
