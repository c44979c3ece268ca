"""Run a stated model through a record for many guesses at once, each in a lane of its own.

The rule is the exponential midpoint, in which each state's own decay a is integrated exactly, so
that a guess with a very fast rate stays stable:

    sₘ = s + h/2 φ(ah/2) f(s),   s⁺ = s + h φ(ah) (f(sₘ) − a (sₘ − s)),   φ(z) = (eᶻ − 1)/z.

At each measured cell the states may be nudged toward it. A wrong guess then errs by a little
everywhere, instead of drifting out of phase, which leaves the cost with few false minima.
"""

from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.compiling.decorators import kernel, routine
from lanolem.formulas.tape import Tape, operate


class Section(NamedTuple):
    """Some outputs of a tape."""

    order: Ints  # the varying nodes that they need
    outputs: Ints  # (formulas, ·)


class Course(NamedTuple):
    """A model and a record."""

    tape: Tape
    setup: Ints  # the nodes that depend on parameters alone
    start: Section  # (k, 2) each equation, and its derivative by its own state
    middle: Section  # (k, 1)
    columns: Section  # (d, 1 + k) what each column measures, and its derivatives or -1
    initial: Section  # (k, 1)
    steps: Floats  # (n,)
    values: Floats  # (n, d)
    opens: Bools  # (runs,)
    guide: Floats  # (k, n) the path of each state that has no equation, else NaN
    is_map: bool


@kernel
def _compute(tape: Tape, order: Ints, registers: Floats) -> None:
    for node in order:
        op, a, b, c = tape.code[node]
        operate(op, registers[a], registers[b], registers[c], registers[node])


@kernel
def _load(states: Floats, drive: Floats, late: Floats, point: int, registers: Floats) -> None:
    k, lanes = states.shape
    for i in range(k + len(drive) + len(late)):
        row = registers[i]
        if i < k or i >= k + len(drive):
            source = states[i] if i < k else late[i - k - len(drive), point]
            for lane in range(lanes):
                row[lane] = source[lane]
        else:
            value = drive[i - k, point]
            for lane in range(lanes):
                row[lane] = value


@routine
def _relaxation(z: float) -> float:
    """φ(z) for z ≤ 0, by the Padé approximant that has the right limit."""
    return (1 - z / 6) / (1 - 2 * z / 3 + z * z / 6)


@routine
def _nudge(
    registers: Floats, slopes: Ints, gain: float, error: Floats, share: Floats, states: Floats
) -> None:
    """δs = g Hᵀ e / (H Hᵀ), where the nodes `slopes` hold H."""
    for node in slopes:
        for lane in range(len(error) * (node >= 0)):
            share[lane] += registers[node, lane] ** 2
    for i, node in enumerate(slopes):
        for lane in range(len(error) * (node >= 0)):
            states[i, lane] += gain * registers[node, lane] * error[lane] / share[lane]


@routine
def _half_step(
    course: Course, h: float, registers: Floats, states: Floats, decay: Floats, middle: Floats
) -> None:
    """Fill `decay` and `middle`. A map takes its whole step instead."""
    for i in range(len(states)):
        rate, slope = registers[course.start.outputs[i, 0]], registers[course.start.outputs[i, 1]]
        if course.is_map:
            for lane in range(len(rate)):
                states[i, lane] = rate[lane]
            continue
        for lane in range(len(rate)):
            decay[i, lane] = slope[lane] if slope[lane] < 0 else 0.0
            reach = h / 2 * _relaxation(h / 2 * decay[i, lane])
            middle[i, lane] = states[i, lane] + reach * rate[lane]


@routine
def _whole_step(
    course: Course, h: float, registers: Floats, states: Floats, decay: Floats, middle: Floats
) -> None:
    for i in range(len(states)):
        rate = registers[course.middle.outputs[i, 0]]
        for lane in range(len(rate)):
            rest = rate[lane] - decay[i, lane] * (middle[i, lane] - states[i, lane])
            states[i, lane] += h * _relaxation(h * decay[i, lane]) * rest


@kernel
def shoot(
    course: Course,
    parameters: Floats,
    first: Floats,
    drive: Floats,
    late: Floats,
    gains: Floats,
    errors: Floats,
    path: Floats,
) -> None:
    """Fill `errors` (measured cells, lanes), and `path` (k, n) with lane 0 unless it is empty.

    `parameters` are (q, lanes), and the runs' `first` states (runs, k, lanes). `drive` (c, 2n)
    holds the inputs and the time at the nodes and then between them, and `late` (delays, 2n, lanes)
    the delayed inputs. `gains` (n, d) is the share of each error that is corrected.
    """
    tape, (n, d), (_, k, lanes) = course.tape, course.values.shape, first.shape
    registers = np.empty((len(tape.code), lanes))
    for node in range(len(registers)):
        index = node - k - len(drive) - len(late)
        for lane in range(lanes):
            is_parameter = 0 <= index < len(parameters)
            registers[node, lane] = parameters[index, lane] if is_parameter else tape.numbers[node]
    _compute(tape, course.setup, registers)
    states, middle, decay = np.empty((k, lanes)), np.empty((k, lanes)), np.empty((k, lanes))
    share, run, cell = np.empty(lanes), -1, 0
    for t in range(n):
        if course.steps[t - 1] == 0:  # The last step is 0 too.
            run += 1
            _load(first[run], drive, late, t, registers)
            _compute(tape, course.initial.order, registers)
            for i in range(k):
                source = registers[course.initial.outputs[i, 0] if course.opens[run] else i]
                for lane in range(lanes):
                    states[i, lane] = source[lane]
        for i in range(k):
            if not np.isnan(course.guide[i, t]):
                for lane in range(lanes):
                    states[i, lane] = course.guide[i, t]
        loaded = False
        for c in range(d):
            if np.isnan(course.values[t, c]):
                continue
            if not loaded:
                _load(states, drive, late, t, registers)
                _compute(tape, course.columns.order, registers)
                loaded = True
            nodes, error = course.columns.outputs[c], errors[cell]
            expected = registers[nodes[0]]
            cell += 1
            for lane in range(lanes):
                error[lane], share[lane] = course.values[t, c] - expected[lane], 1e-12
            if gains[t, c] > 0:
                _nudge(registers, nodes[1:], gains[t, c], error, share, states)
        for i in range(len(path)):
            path[i, t] = states[i, 0]
        if course.steps[t] == 0:
            continue
        _load(states, drive, late, t, registers)
        _compute(tape, course.start.order, registers)
        _half_step(course, course.steps[t], registers, states, decay, middle)
        if not course.is_map:
            _load(middle, drive, late, n + t, registers)
            _compute(tape, course.middle.order, registers)
            _whole_step(course, course.steps[t], registers, states, decay, middle)
