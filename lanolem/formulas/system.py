"""The form of a model: its formulas and what is known of its parameters, without their values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.expansion import monomial
from lanolem.formulas.tree import (
    TIME,
    ZERO,
    Formula,
    Operand,
    add,
    call,
    known_input,
    parameter,
    state,
    substitute,
)


@dataclass(frozen=True)
class Parameter:
    """A number to fit."""

    name: str = ""
    """Empty for a coefficient that the search found, or a `?`."""
    lower: float = -np.inf
    upper: float = np.inf
    per_run: bool = False

    @property
    def bounded(self) -> bool:
        return self.lower > -np.inf or self.upper < np.inf

    def moved(self, value: Operand, shift: Formula) -> Formula:
        """`value`, shifted on a scale that never reaches the bounds: log, logit or linear."""
        if not self.bounded:
            return value + shift
        if self.upper == np.inf:
            return self.lower + (value - self.lower) * call("exp", shift)
        if self.lower == -np.inf:
            return self.upper + (value - self.upper) * call("exp", -shift)
        odds = (self.upper - value) / (value - self.lower) * call("exp", -shift)
        return self.lower + (self.upper - self.lower) / (1 + odds)

    def unit(self, value: float) -> float:
        """The slope of `moved` by its shift, at no shift."""
        gaps = [gap for gap in (value - self.lower, self.upper - value) if gap < np.inf]
        return float(np.prod(gaps) / (sum(gaps) if len(gaps) == 2 else 1.0))


@dataclass(frozen=True)
class System:
    """The formulas of k states with m inputs."""

    equations: tuple[Formula, ...]
    n_inputs: int
    parameters: tuple[Parameter, ...] = ()
    measurements: tuple[tuple[int, Formula], ...] = ()
    """The columns that measure a formula."""
    initial: tuple[tuple[int, Formula], ...] = ()
    """The states whose value is stated at each run's first time."""
    velocities: tuple[tuple[int, int], ...] = ()
    """Each state that is named as the derivative of another, with that other."""

    def formulas(self) -> Iterator[Formula]:
        """The equations, the measurements and the initial values."""
        yield from self.equations
        yield from (formula for _, formula in (*self.measurements, *self.initial))

    def mapped(self, change: Callable[[Formula], Formula]) -> "System":
        """The system with each formula changed."""
        return replace(
            self,
            equations=tuple(map(change, self.equations)),
            measurements=tuple((column, change(f)) for column, f in self.measurements),
            initial=tuple((index, change(f)) for index, f in self.initial),
        )

    @cached_property
    def symbols(self) -> frozenset[Formula]:
        """All that the formulas depend on."""
        return frozenset().union(*(formula.symbols for formula in self.formulas()))

    @cached_property
    def delays(self) -> tuple[Formula, ...]:
        """The delayed inputs."""
        return tuple(sorted((s for s in self.symbols if s.op == "delayed"), key=repr))

    @property
    def variables(self) -> list[Formula]:
        """The order in which kernels hold them: states, inputs, time, delayed inputs."""
        states, inputs = range(len(self.equations)), range(self.n_inputs)
        return [*map(state, states), *map(known_input, inputs), TIME, *self.delays]

    @property
    def per_run(self) -> list[int]:
        """The parameters that differ by run."""
        return [index for index, own in enumerate(self.parameters) if own.per_run]

    @property
    def is_stated(self) -> bool:
        """Whether it holds more than coefficients: the user's own names, bounds or formulas."""
        plain = Parameter()
        return bool(self.measurements or self.initial) or any(p != plain for p in self.parameters)

    def with_run_states(self) -> "System":
        """The system with one more state for each parameter per run: the run's shift of it.

        Such a state never moves and starts about 0, so a filter finds each run's value.
        """
        if not self.per_run:
            return self
        shifted = {
            parameter(index): self.parameters[index].moved(parameter(index), state(place))
            for place, index in enumerate(self.per_run, len(self.equations))
        }
        system = self.mapped(lambda formula: substitute(formula, shifted))
        return replace(system, equations=system.equations + (ZERO,) * len(shifted))


def polynomial_system(powers: Ints, rates: Floats) -> System:
    """The system whose parameters are `rates[rates != 0]`, each times its monomial."""
    k, counter = len(rates), iter(range(rates.size))
    equations = tuple(
        add(*(parameter(next(counter)) * monomial(power, k) for power in powers[row != 0]))
        for row in rates
    )
    return System(equations, powers.shape[1] - k, (Parameter(),) * int(np.count_nonzero(rates)))
