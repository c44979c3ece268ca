"""The formulas of a fit on one tape, with the derivatives that Gauss-Newton needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.calculus import derivative, with_values
from lanolem.formulas.system import System
from lanolem.formulas.tape import Recorder, Tape
from lanolem.formulas.tree import ZERO, Formula, parameter, state


@dataclass(frozen=True)
class Probe:
    """Formulas that are read off the states: measurements, or initial values."""

    places: Ints  # (c,) the column or the state of each
    nodes: Ints  # (c, 1 + k + q) each, and its derivatives by the states and the parameters


@dataclass(frozen=True)
class Shapes:
    """Formulas of k states and q inner parameters. A link is one's derivative by a parameter."""

    formulas: tuple[Formula, ...]
    tape: Tape
    nodes: Ints  # (shapes, 1 + k): see `Terms`
    link_shape: Ints  # (links,)
    link_parameter: Ints  # (links,)
    link_nodes: Ints  # (links, 1 + k)
    measurements: Probe
    initial: Probe
    delayed: tuple[Formula, ...]

    def delays(self, inner: Floats) -> list[tuple[int, float]]:
        """The argument of `Record.drive`."""
        return [(symbol.index, with_values(symbol.args[0], inner).value) for symbol in self.delayed]


@lru_cache(maxsize=16)
def record_shapes(formulas: tuple[Formula, ...], system: System, by_states: bool = True) -> Shapes:
    """Record formulas beside a system's measurements and initial values. Of its equations, only
    the number counts."""
    states = [state(index) for index in range(len(system.equations))]
    parameters = [parameter(index) for index in range(len(system.parameters))]
    symbols = system.symbols.union(*(formula.symbols for formula in formulas))
    delayed = tuple(sorted((symbol for symbol in symbols if symbol.op == "delayed"), key=repr))
    slopes = [Formula("delayed_slope", symbol.args, symbol.value) for symbol in delayed]
    plain = [symbol for symbol in system.variables if symbol.op != "delayed"]
    recorder = Recorder([*plain, *delayed, *slopes], len(parameters))

    def sparse(rows: Sequence[Formula]) -> Ints:
        table = [
            [row, *(derivative(row, symbol) if by_states else ZERO for symbol in states)]
            for row in rows
        ]
        nodes = [
            [recorder.node(f) if f != ZERO or not i else -1 for i, f in enumerate(r)] for r in table
        ]
        return np.array(nodes, dtype=np.int64).reshape(-1, 1 + len(states))

    def probe(pairs: Sequence[tuple[int, Formula]]) -> Probe:
        by = [*states, *parameters] if pairs else states
        nodes = [recorder.nodes([f, *(derivative(f, symbol) for symbol in by)]) for _, f in pairs]
        places = np.array([place for place, _ in pairs], dtype=np.int64)
        return Probe(places, np.array(nodes, dtype=np.int64).reshape(-1, 1 + len(by)))

    links = [
        (shape, index)
        for shape, formula in enumerate(formulas)
        for index in sorted(symbol.index for symbol in formula.symbols if symbol.op == "parameter")
    ]
    nodes = sparse(formulas)
    link_nodes = sparse([derivative(formulas[shape], parameters[index]) for shape, index in links])
    link_shape, link_parameter = np.array(links, dtype=np.int64).reshape(-1, 2).T
    probes = probe(system.measurements), probe(system.initial)
    tape = recorder.tape()
    return Shapes(formulas, tape, nodes, link_shape, link_parameter, link_nodes, *probes, delayed)
