"""How large a stated model's parameters and hidden states should be, in whatever units.

The parts of a sum are taken to be alike in size, an equation's parts as large as the derivative,
and the argument of a function such as exp to be near 1. In logarithms those are linear equations,
and their least-squares solution follows any change of units.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas import tree
from lanolem.formulas.operations import OPERATIONS
from lanolem.formulas.system import Parameter, System
from lanolem.formulas.tape import Recorder, values_at
from lanolem.formulas.tree import TIME, ZERO, Formula
from lanolem.ode.data.preparation import Prepared
from lanolem.ode.fit.record import Record

# The weights of equations that are only hints, and of the pull to 1 that settles what is left.
_HINT, _TIE_BREAK = 0.05, 1e-4
_EXPONENT = 1.5  # the value at which an unknown exponent is sized
# A parameter that may have either sign is linear within this share of its size, and logarithmic
# beyond.
KNEE = 0.3


@dataclass(frozen=True)
class Sizes:
    """Typical magnitudes in the user's units, and what else helps to guess the parameters."""

    parameters: Floats
    states: Floats
    exponents: frozenset[int]
    """The parameters that stand in an exponent, and so are near 1."""
    rough: frozenset[int]
    """Those in a periodic function or a delay, where a near miss is no guide."""
    origins: dict[int, Floats]
    """Those that are subtracted from a measured variable, with the values that would cancel it."""


class _Size(NamedTuple):
    """A logarithm: `weights` @ the unknown logarithms + `offset`."""

    weights: Floats
    offset: float

    def plus(self, other: "_Size", times: float = 1.0) -> "_Size":
        return _Size(self.weights + times * other.weights, self.offset + times * other.offset)


def typical_sizes(system: System, prepared: Prepared, record: Record, anchors: Ints) -> Sizes:
    """Size a system, whose first states are the columns `anchors` of the prepared `record`."""
    inputs = record.inputs * prepared.input_scale[:, None]
    levels = record.states[anchors] * prepared.column_scale[anchors, None]
    data = {tree.state(i): row for i, row in enumerate(levels)} | {TIME: record.times}
    balance = _Balance(
        system, prepared, data | {tree.known_input(j): u for j, u in enumerate(inputs)}
    )
    rate, d = prepared.frequency / prepared.time_unit, len(prepared.noise)
    for index, equation in enumerate(system.equations):
        speed = balance.size(tree.state(index) * rate)
        if index < len(anchors) and not record.is_map:
            slopes = record.states[d + anchors[index]] * prepared.column_scale[anchors[index]]
            speed = balance.constant(max(_rms(slopes) / prepared.step, 1e-4 * np.exp(speed.offset)))
        for part in tree.summands(equation) if equation != ZERO else ():
            balance.equate(balance.size(part), speed)
    for column, formula in system.measurements:
        balance.equate(balance.size(formula), balance.constant(prepared.column_scale[column]))
    for index, formula in system.initial:
        if formula != ZERO:
            balance.equate(balance.size(tree.state(index)), balance.size(formula), at_least=True)
    for index, declared in enumerate(system.parameters):
        if np.isfinite(declared.upper - declared.lower):
            largest = balance.constant(max(-declared.lower, declared.upper) / 2)
            balance.equate(largest, balance.size(tree.parameter(index)), at_least=True)
    sizes = balance.solve()
    sizes.states[: len(anchors)] = prepared.column_scale[anchors]
    return sizes


def size_formula(
    formula: Formula, system: System, prepared: Prepared, data: dict[Formula, Floats]
) -> Sizes:
    """Size the parameters inside one term, whose variables take the values in `data`."""
    balance = _Balance(system, prepared, data)
    balance.size(formula)
    return balance.solve()


def natural(declared: Parameter, size: float, fitted: Formula) -> Formula:
    """A parameter in the user's units, from one that is unbounded and takes steps of about 1."""
    if declared.lower < 0 < declared.upper:
        sinh = 0.5 * (tree.call("exp", fitted) - tree.call("exp", -fitted))
        return declared.moved(0.0, KNEE * size / declared.unit(0.0) * sinh)
    sign = 1.0 if declared.lower >= 0 else -1.0
    near, far = sorted((abs(declared.lower), abs(declared.upper)))
    gap = min(max(size - near, KNEE * near), (far - near) / 2)
    return declared.moved(sign * (near + gap), fitted)


class _Balance:
    """Gathers the equations between sizes."""

    def __init__(self, system: System, prepared: Prepared, data: dict[Formula, Floats]) -> None:
        self._q, self._rate = len(system.parameters), prepared.frequency / prepared.step
        self._identity = np.eye(self._q + len(system.equations))
        self._rows: list[tuple[_Size, bool]] = []
        self._data = data
        self.exponents: set[int] = set()
        self.rough: set[int] = set()
        self.origins: dict[int, Floats] = {}

    def constant(self, size: float) -> _Size:
        return _Size(
            np.zeros(len(self._identity)), float(np.log(size)) if 0 < size < np.inf else 0.0
        )

    def equate(self, left: _Size, right: _Size, *, at_least: bool = False) -> None:
        self._rows.append((left.plus(right, -1.0), at_least))

    def solve(self) -> Sizes:
        """The sizes. An inequality counts in full only while it is broken."""
        matrix = np.vstack([*(size.weights for size, _ in self._rows), self._identity])
        offsets = np.pad([size.offset for size, _ in self._rows], (0, len(self._identity)))
        one_sided = np.pad([flag for _, flag in self._rows], (0, len(self._identity))).astype(bool)
        weights = np.where(one_sided, _HINT, 1.0)
        weights[len(self._rows) :] = _TIE_BREAK
        for _ in range(4):
            logs = np.linalg.lstsq(matrix * weights[:, None], -offsets * weights)[0]
            weights[one_sided & (matrix @ logs + offsets < 0)] = 1.0
        sizes, kinds = (
            np.exp(logs.clip(-300, 300)),
            (frozenset(self.exponents), frozenset(self.rough)),
        )
        return Sizes(sizes[: self._q], sizes[self._q :], *kinds, self.origins)

    def size(self, formula: Formula) -> _Size:
        op, args = formula.op, formula.args
        if formula == TIME:  # Inside a formula, time matters on the scale of the motion.
            return self.constant(1 / self._rate)
        if TIME not in formula.symbols and formula.symbols <= self._data.keys():
            return self.constant(_rms(self._values(formula)))
        if op in ("parameter", "state"):
            return _Size(self._identity[formula.index + self._q * (op == "state")], 0.0)
        if op == "delayed":
            self.rough |= _parameters(args[0])
            self.equate(self.size(args[0]), self.constant(0.3 / self._rate))
            return self.size(tree.known_input(formula.index))
        if op == "power":
            return self._power(*args)
        sizes, total = [self.size(arg) for arg in args], self.constant(1.0)
        if op in ("multiply", "negate", "divide"):
            for place, size in enumerate(sizes):
                total = total.plus(size, -1.0 if op == "divide" and place else 1.0)
            return total
        units = "same" if op == "add" else OPERATIONS[op].units
        if units == "same":
            return self._alike(args, sizes)
        if units == "none":
            self.rough |= _parameters(formula) if OPERATIONS[op].periodic else set()
            self.equate(sizes[0], total)
        return total.plus(sizes[0], 0.5) if units == "root" else total

    def _power(self, base: Formula, exponent: Formula) -> _Size:
        if exponent.op == "number":
            return self.constant(1.0).plus(self.size(base), exponent.value)
        self.exponents |= set() if exponent.varies else _parameters(exponent)
        self.equate(self.size(exponent), self.constant(_EXPONENT))
        sign = -1.0 if tree.is_negative(exponent) else 1.0
        return self.constant(1.0).plus(self.size(base), sign * _EXPONENT * (not exponent.varies))

    def _alike(self, parts: tuple[Formula, ...], sizes: list[_Size]) -> _Size:
        sizes = [size for part, size in zip(parts, sizes, strict=True) if part != ZERO]
        mean = self.constant(1.0)
        for size in sizes:
            mean = mean.plus(size, 1 / len(sizes))
        bare = [
            part for part in parts if (-part if tree.is_negative(part) else part).op == "parameter"
        ]
        rest = tree.add(*(part for part in parts if part not in bare))
        if len(bare) == 1 and rest.varies and rest.symbols <= self._data.keys():
            values = self._values(rest)
            (index,) = _parameters(bare[0])
            self.origins[index] = values if tree.is_negative(bare[0]) else -values
            self.equate(self.size(bare[0]), self.constant(_rms(values)))
            # Such a difference may be anything from the variable's spread to its size.
            return self.constant(np.sqrt(_rms(values) * (values.std() or _rms(values))))
        for size in sizes:
            self.equate(size, mean)
        return mean

    def _values(self, formula: Formula) -> Floats:
        recorder = Recorder(list(self._data), 0)
        node, points = recorder.nodes([formula]), np.array(list(self._data.values()))
        values = values_at(recorder.tape(), points, np.zeros(0), node)[0]
        return np.where(np.isfinite(values), values, 0.0)


def _parameters(formula: Formula) -> set[int]:
    return {symbol.index for symbol in formula.symbols if symbol.op == "parameter"}


def _rms(values: Floats) -> float:
    largest = float(np.abs(values).max())
    return largest * float(np.sqrt(np.mean((values / largest) ** 2))) if largest else 0.0
