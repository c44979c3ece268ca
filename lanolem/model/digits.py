"""How many digits each number of an equation needs for the printed equation to hold.

In x' = 1.51e+08 - 0.151 x, with x near 1e9, the two terms cancel but for a millionth, and that
millionth is the whole signal. So a number c gets a further digit for each factor of ten by which
its leverage, c ∂f/∂c, exceeds the formula f itself near the data.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.formulas.calculus import with_values
from lanolem.formulas.printing import Names, Text
from lanolem.formulas.tape import Recorder, values_at
from lanolem.formulas.tree import ONE, TIME, Formula, number, parameter, state
from lanolem.model.result import Fitted

_Notation = TypeVar("_Notation", bound=Text)

_NOTABLE = 10  # below this ratio, three digits keep a formula within 5%
_POINTS = 32  # a size is needed only to within a factor of two
_RECENT_STEPS = 20  # a model keeps only the last time of its data
_NUDGE = 1e-13  # a share of a number, small enough to stay linear at a leverage of 1e12


def notation(
    fitted: Fitted,
    kind: type[_Notation],
    precision: int = 3,
    names: Names | None = None,
    **style: Any,
) -> _Notation:
    """A writer of the model's formulas, with more than `precision` digits where they need them."""
    return kind(names or fitted.names, precision, extra=extra_digits(fitted), **style)


def extra_digits(fitted: Fitted) -> dict[float, int]:
    """By its absolute value, the further digits of each number in the model that needs any."""
    model = fitted.result.model
    system = model.system.mapped(lambda formula: with_values(formula, model.values))
    sums = (_weighted(model.expansion.terms, row) for row in model.rates)
    # The stated form and the sum of terms have different numbers, and either may be printed.
    equations = [*sums, *(system.equations if model.system.is_stated else ())]
    spread, linear = (
        np.sqrt(np.abs(np.diag(model.initial_cov))),
        [*map(state, range(len(model.rates))), ONE],
    )
    columns = [
        *(formula for _, formula in system.measurements),
        *(_weighted(linear, row) for row in np.column_stack([model.loadings, model.offset])),
    ]
    return _largest(
        [
            *(pair for f in equations for pair in _needs(fitted, f)),
            *(pair for f in columns for pair in _needs(fitted, f, is_level=True)),
            *(pair for i, f in system.initial for pair in _needs(fitted, f, size=spread[i])),
        ]
    )


def extra_digits_of_sums(
    fitted: Fitted, terms: Sequence[Formula], rates: Floats
) -> dict[float, int]:
    """The same for other equations in the model's states."""
    return _largest(pair for row in rates for pair in _needs(fitted, _weighted(terms, row)))


def _largest(pairs: Iterable[tuple[float, int]]) -> dict[float, int]:
    return dict(sorted(pairs))


def _weighted(terms: Sequence[Formula], rates: Floats) -> Formula:
    """A sum of terms, built so that no coefficient merges with a number in its term."""
    parts = (
        Formula("multiply", (number(rates[j]), terms[j])) for j in np.flatnonzero(rates).tolist()
    )
    return Formula("add", tuple(parts))


def _needs(
    fitted: Fitted, formula: Formula, *, is_level: bool = False, size: float | None = None
) -> Iterator[tuple[float, int]]:
    """A rate is judged against its own size, and a level against its spread, or a given size."""
    numbers: list[float] = []

    def opened(node: Formula) -> Formula:
        if node.op == "number" and float(f"{node.value:.2g}") != node.value:
            numbers.append(node.value)
            return parameter(len(numbers) - 1)
        if node in node.symbols:  # a variable, of which a delay is a part
            return node
        return Formula(node.op, tuple(map(opened, node.args)), node.value)

    opened_formula = opened(formula)
    if not numbers:
        return
    variables = sorted(formula.symbols, key=repr)
    recorder = Recorder(variables, len(numbers))
    node = recorder.nodes([opened_formula])
    tape, points, values = recorder.tape(), _points(fitted, variables), np.array(numbers)
    plain = values_at(tape, points, values, node)[0]
    with np.errstate(all="ignore"):
        if size is None:
            is_level = is_level or fitted.result.model.kind == "recurrence"
            size = _typical(plain - np.median(plain) * is_level)
        for place, value in enumerate(numbers):
            nudged = values * (1 + _NUDGE * (np.arange(len(values)) == place))
            leverage = _typical(values_at(tape, points, nudged, node)[0] - plain) / _NUDGE
            if size > 0 and _NOTABLE <= (ratio := leverage / size) < np.inf:
                yield abs(value), int(np.ceil(np.log10(ratio)))


def _typical(values: Floats) -> float:
    """A size that a few points beside a pole do not sway."""
    return float(np.quantile(np.abs(values), 0.75))


def _points(fitted: Fitted, variables: Sequence[Formula]) -> Floats:
    """(variables, points) states about those of the data, at its last inputs and times."""
    model, last = fitted.result.model, fitted.last_state
    draws = np.random.default_rng(0).standard_normal((len(model.initial_mean), _POINTS))
    states = (
        model.initial_mean[:, None] + np.sqrt(np.abs(np.diag(model.initial_cov)))[:, None] * draws
    )
    points = np.empty((len(variables), _POINTS))
    for row, variable in zip(points, variables, strict=True):
        if variable == TIME:
            row[:] = last.time - model.step * np.linspace(0, _RECENT_STEPS, _POINTS)
        else:
            row[:] = (states if variable.op == "state" else last.inputs)[variable.index]
    return points
