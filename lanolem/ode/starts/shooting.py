"""Fit a stated model by shooting, from many guesses side by side."""

from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.calculus import derivative
from lanolem.formulas.tape import LEAF, Recorder, needed, values_at
from lanolem.formulas.tree import ZERO, Formula, state
from lanolem.ode.fit.record import Record
from lanolem.ode.fit.shooting import Course, Section, shoot
from lanolem.ode.library.states import States

# A first state is knee · sinh of what is fitted, so that it can become very small or very large.
_KNEE, _EFFECT_KNEE = 0.05, 0.5
# The widths of weak normal priors: on a parameter or a first state, and on a random effect.
_WIDTH, _EFFECT_WIDTH = 6.0, 1.0
_STRONGEST_NUDGE, _MAP_NUDGE = 0.5, 0.85
# Errors below this share of a column's spread count alike, so that no guess wins by one column.
_NEAR_ENOUGH = 0.02
_DIFFERENCE, _LONGEST_STEP = 1e-6, 1.5
_ITERATIONS, _THINNED_EVERY, _SETTLED = 45, 9, 0.02
_FEWEST_KEPT = 6
OFF = -200.0  # a positive parameter that is held at zero
_MOST_NUMBERS = 4_000_000  # in the errors of one call


class Guesses(NamedTuple):
    """Guesses at the parameters and at each run's first state."""

    parameters: Floats  # (guesses, q)
    first: Floats  # (guesses, runs, k) on the scale of `Shooter.fitted`
    cost: Floats  # (guesses,) a deviance

    def take(self, chosen: Ints | list[int]) -> "Guesses":
        return Guesses(*(part[chosen] for part in self))


def measured_velocities(states: States, record: Record) -> dict[int, Floats]:
    """Each hidden state that is the derivative of a column, with that column's smoothed slope."""
    stated, d, found = states.knowledge.system, record.values.shape[1], {}
    for origin, column in enumerate(states.anchors if stated and not record.is_map else ()):
        assert stated is not None
        rate = stated.equations[origin]
        if rate.op == "state" and rate.index >= len(states.anchors):
            unit = states.scale[origin] / states.prepared.step / states.scale[rate.index]
            found[rate.index] = unit * record.states[d + column]
    return found


class Shooter:
    """A stated model on a prepared record, ready to be shot through."""

    def __init__(
        self,
        states: States,
        record: Record,
        nudge: bool,
        near: float = _NEAR_ENOUGH,
    ) -> None:
        """With `nudge`, errors are corrected at the rate of the record's typical frequency."""
        system, self.record = states.system, record
        k, d = len(system.equations), record.values.shape[1]
        symbols = [state(index) for index in range(k)]
        columns = {int(column): symbols[index] for index, column in enumerate(states.anchors)}
        columns |= dict(system.measurements)
        recorder = Recorder(system.variables, len(system.parameters))

        def slopes(formula: Formula) -> list[int]:
            moving = (derivative(formula, s) if s.index < states.count else ZERO for s in symbols)
            return [-1 if slope == ZERO else recorder.node(slope) for slope in moving]

        tables = [
            [
                recorder.nodes([f, derivative(f, s)])
                for f, s in zip(system.equations, symbols, strict=True)
            ],
            [recorder.nodes([formula]) for formula in system.equations],
            [[recorder.node(columns[c]), *slopes(columns[c])] for c in range(d)],
            [recorder.nodes([dict(system.initial).get(s.index, s)]) for s in symbols],
        ]
        self._delays = recorder.nodes(late.args[0] for late in system.delays), system.delays
        tape = recorder.tape()
        computed, outputs = tape.code[:, 0] != LEAF, [np.array(table) for table in tables]
        start, middle, measured, initial = [
            Section(np.flatnonzero(computed & tape.varies & needed(tape, nodes.ravel())), nodes)
            for nodes in outputs
        ]
        guide = np.full((k, len(record.steps)), np.nan)
        for index, column in enumerate(states.anchors):
            if system.equations[index] == ZERO:
                guide[index] = record.states[column]
        for velocity, slope in measured_velocities(states, record).items():
            if system.equations[velocity] == ZERO:
                guide[velocity] = slope
        setup, data = np.flatnonzero(computed & ~tape.varies), (record.steps, record.values)
        self._course = Course(
            tape, setup, start, middle, measured, initial, *data, record.opens, guide, record.is_map
        )
        self._drive = np.hstack([part[:, : len(record.steps)] for part in record.drive()])

        self._nodes, self._columns = np.nonzero(np.isfinite(record.values))
        self._of_column = np.eye(d)[self._columns]
        self._run = np.searchsorted(record.starts, self._nodes, "right") - 1
        self._gains, elapsed = np.zeros(record.values.shape), np.cumsum(record.steps) - record.steps
        for column in range(d):
            nodes = self._nodes[self._columns == column]
            since = np.diff(elapsed[nodes], prepend=0.0) * nudge * states.prepared.frequency
            self._gains[nodes, column] = (
                nudge * _MAP_NUDGE
                if record.is_map
                else np.minimum(-np.expm1(-since), _STRONGEST_NUDGE)
            )
        self._floor = near**2 * np.nanvar(states.prepared.record.values, axis=0)
        is_effect = np.arange(k) >= states.count
        self._knee = np.where(is_effect, _EFFECT_KNEE, _KNEE)
        stated = [index for index, _ in system.initial] if record.opens.all() else []
        self._free = np.setdiff1d(np.flatnonzero(np.isnan(guide[:, 0])), stated)
        widths = np.tile(np.where(is_effect, _EFFECT_WIDTH, _WIDTH)[self._free], len(record.starts))
        self._precision = np.append(np.full(len(system.parameters), _WIDTH), widths) ** -2.0

    def fitted(self, first: Floats) -> Floats:
        """First states (..., k) on the scale on which they are fitted."""
        return np.asarray(np.arcsinh(first / self._knee))

    def path(self, parameters: Floats, first: Floats) -> Floats:
        """(k, n) the states of one guess."""
        path = np.empty_like(self._course.guide)
        self._errors(parameters[None], first[None], path)
        return path

    @np.errstate(over="ignore", invalid="ignore")
    def squared_errors(self, guess: Guesses) -> Floats:
        """(d,) the mean in each column, for one guess."""
        errors = self._errors(guess.parameters, guess.first)[:, 0]
        return np.nan_to_num(self._of_column.T @ errors**2, nan=np.inf) / np.maximum(
            self.record.cells, 1
        )

    def scored(self, parameters: Floats, first: Floats) -> Guesses:
        """The guesses with their costs."""
        size = max(_MOST_NUMBERS // len(self._nodes), 1)
        parts = [slice(start, start + size) for start in range(0, len(first), size)]
        costs = [
            self._cost(self._errors(parameters[part], first[part]), parameters[part], first[part])[
                0
            ]
            for part in parts
        ]
        return Guesses(parameters, first, np.concatenate(costs))

    @np.errstate(all="ignore")
    def improved(self, guesses: Guesses, iterations: int = _ITERATIONS) -> Guesses:
        """Levenberg-Marquardt from each guess, best first. The worse are dropped on the way."""
        q, (runs, _), free = guesses.parameters.shape[1], guesses.first.shape[1:], self._free
        current, normal, slope = self._linearised(guesses)
        damping, active = np.full(len(slope), 0.01), np.isfinite(current.cost)
        for iteration in range(1, iterations + 1):
            if not (chosen := np.flatnonzero(active)).size or not slope.shape[1]:
                break
            diagonal = np.einsum("gii->gi", normal[chosen])
            extra = damping[chosen, None] * (diagonal + 0.01 * diagonal.mean(axis=1, keepdims=True))
            matrix = normal[chosen] + extra[:, :, None] * np.eye(slope.shape[1])
            step = -np.linalg.solve(matrix, slope[chosen, :, None])[..., 0]
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
            trial = current.take(chosen)
            trial.parameters[:] += step[:, :q]
            trial.first[:, :, free] += step[:, q:].reshape(len(chosen), runs, -1)
            trial, new_normal, new_slope = self._linearised(trial)
            gain = current.cost[chosen] - trial.cost
            better = gain > 0
            for old, new in zip(
                (*current, normal, slope), (*trial, new_normal, new_slope), strict=True
            ):
                old[chosen[better]] = new[better]
            settled = np.where(
                better, (gain < _SETTLED) & (damping[chosen] < 0.01), damping[chosen] > 1e4
            )
            damping[chosen] = np.where(better, damping[chosen] / 5, damping[chosen] * 6).clip(1e-10)
            active[chosen[settled]] = False
            if iteration % _THINNED_EVERY == 0:
                kept = max(len(active) >> iteration // _THINNED_EVERY, _FEWEST_KEPT)
                active[np.argsort(current.cost)[kept:]] = False
        return current.take(np.argsort(current.cost))

    def _linearised(self, guesses: Guesses) -> tuple[Guesses, Floats, Floats]:
        """The costs, with JᵀJ and Jᵀe by differences. One lane varies a state in all runs."""
        (count, q), free, runs = guesses.parameters.shape, self._free, guesses.first.shape[1]
        lanes = 1 + q + len(free)
        parameters = np.repeat(guesses.parameters[:, None], lanes, axis=1)
        first = np.repeat(guesses.first[:, None], lanes, axis=1)
        parameters[:, 1 + np.arange(q), np.arange(q)] += _DIFFERENCE
        first[:, 1 + q + np.arange(len(free)), :, free] += _DIFFERENCE
        errors = self._errors(
            parameters.reshape(count * lanes, q), first.reshape(count * lanes, runs, -1)
        )
        errors = errors.reshape(-1, count, lanes).transpose(1, 0, 2)
        cost, weights = self._cost(errors[:, :, 0].T, guesses.parameters, guesses.first)
        errors[:, :, 1:] = (errors[:, :, 1:] - errors[:, :, :1]) / _DIFFERENCE
        errors *= weights.T[:, :, None]
        width = 1 + q + runs * len(free)
        gram, edges = np.zeros((count, width, width)), np.searchsorted(self._run, range(runs + 1))
        for run in range(runs):
            part = errors[:, edges[run] : edges[run + 1]]
            places = np.r_[: 1 + q, 1 + q + run * len(free) + np.arange(len(free))]
            gram[:, places[:, None], places] += part.transpose(0, 2, 1) @ part
        cost[~(np.abs(gram) < 1e150).all(axis=(1, 2))] = np.inf
        normal = gram[:, 1:, 1:] + np.diag(self._precision)
        slope = gram[:, 0, 1:] + self._precision * self._unknowns(guesses.parameters, guesses.first)
        return guesses._replace(cost=cost), normal, slope

    def _unknowns(self, parameters: Floats, first: Floats) -> Floats:
        parameters = np.where(parameters > OFF / 2, parameters, 0.0)
        return np.hstack([parameters, first[:, :, self._free].reshape(len(first), -1)])

    @np.errstate(all="ignore")
    def _cost(self, errors: Floats, parameters: Floats, first: Floats) -> tuple[Floats, Floats]:
        """Each guess's cost with each column's noise fitted, and the weight of each error."""
        cells = np.maximum(self.record.cells, 1)[:, None]
        variance = self._of_column.T @ errors**2 / cells + self._floor[:, None]
        prior = self._unknowns(parameters, first) ** 2 @ self._precision
        cost = (cells * np.log(variance)).sum(axis=0) + prior
        return np.where(np.isfinite(cost), cost, np.inf), variance[self._columns] ** -0.5

    @np.errstate(all="ignore")
    def _errors(self, parameters: Floats, first: Floats, path: Floats | None = None) -> Floats:
        (nodes, delayed), tape, record = self._delays, self._course.tape, self.record
        late = np.empty((len(delayed), self._drive.shape[1], len(first)))
        if delayed:
            nowhere = np.zeros((len(self._knee) + len(self._drive) + len(delayed), 1))
            lags = np.hstack([values_at(tape, nowhere, guess, nodes) for guess in parameters])
            runs = np.tile(record.runs, 2)[:, None]
            for row, symbol, lag in zip(late, delayed, lags, strict=True):
                row[:] = record.signals.delayed(symbol.index, runs, self._drive[-1, :, None] - lag)[
                    0
                ]
        errors = np.empty((len(self._nodes), len(first)))
        states = np.ascontiguousarray((self._knee * np.sinh(first)).transpose(1, 2, 0))
        path = np.empty((0, 0)) if path is None else path
        lanes = np.array(parameters.T, order="C")
        shoot(self._course, lanes, states, self._drive, late, self._gains, errors, path)
        return errors
