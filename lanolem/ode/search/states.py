"""What the states are, and the problem that a choice of states poses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.knowledge import Knowledge
from lanolem.formulas.system import System
from lanolem.formulas.tree import ZERO, Formula, delayed, parameter, state, substitute
from lanolem.ode.fit.measurement import with_fitted_loadings
from lanolem.ode.fit.preparation import Prepared
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.record import Record
from lanolem.ode.search.candidates import build_library

_PROCESS_FLOOR = 1e-6  # Q / R at which the states obey the equations for about 1,000 steps
_FAINTEST_SIGNAL = 0.2  # a column's signal is assumed to be at least this share of its noise
_FIRST_SPREAD = 4.0  # the variance of a run's first state, over that of the states
_STATED_FIRST_SPREAD = 25.0  # A stated model is often of a transient, which starts far out.
_FEW_TURNS = 1.5  # in a run that is a transient
_STILLEST = 0.03  # of its size: the least that a hidden state is taken to move
_FIRST_SHIFT = 0.3  # how much the runs are first taken to differ


@dataclass(frozen=True)
class States:
    """First the noise-free versions of some columns, then hidden states, then the runs' shifts.

    The other columns, if any, measure a formula or are linear in the states. Any basis would fit
    the latter alike, and columns are the basis in which a user can read the equations.
    """

    prepared: Prepared
    knowledge: Knowledge  # in the user's units
    anchors: Ints  # the columns that are states
    scale: Floats  # (k,) one scaled unit of each state, in the user's units
    parameters: tuple[Formula, ...] = ()
    """Each stated parameter in the user's units, as a formula of the one that is fitted."""

    @classmethod
    def choose(cls, prepared: Prepared, knowledge: Knowledge) -> "States":
        """Anchor the states at the columns that best span the signal."""
        k, d = len(knowledge.allowed), len(prepared.noise)
        anchors = np.arange(d)
        if k < d:
            signal = prepared.record.states[:d] / np.sqrt(prepared.noise)[:, None]
            variances, directions = np.linalg.eigh(np.cov(signal))
            leading = directions[:, -k:] * np.sqrt(np.abs(variances[-k:]))
            anchors = np.sort(qr(leading.T, mode="r", pivoting=True)[1][:k]).astype(np.int64)
        scale = np.append(prepared.column_scale[anchors], np.ones(k - len(anchors)))
        return cls(prepared, knowledge, anchors, scale)

    @property
    def hidden(self) -> Ints:
        """The states that no column measures."""
        return np.arange(len(self.anchors), len(self.scale))

    @property
    def unnamed(self) -> Ints:
        """The hidden states that no stated formula holds, whose scale is then arbitrary."""
        system, hidden = self.knowledge.system, self.hidden[: self.count - len(self.anchors)]
        if system is None:
            return hidden
        used = {own.index for own in system.symbols if own.op == "state"} | dict(
            system.initial
        ).keys()
        return np.array([i for i in hidden if i not in used and system.equations[i] == ZERO], int)

    @property
    def count(self) -> int:
        """The number of states, k, without the runs' shifts."""
        return len(self.knowledge.allowed)

    @cached_property
    def system(self) -> System:
        """The stated formulas in scaled units, with the runs' shifts as states."""
        prepared, stated = self.prepared, self.knowledge.system
        if stated is None:
            return System((ZERO,) * self.count, len(prepared.input_scale))
        symbols = {parameter(index): own for index, own in enumerate(self.parameters)}
        system = stated.with_run_states().mapped(lambda formula: self.scaled(formula, symbols))
        if prepared.record.is_map:  # where a shift has to be carried on
            shifts = map(state, range(self.count, len(self.scale)))
            kept = (
                own * float(scale)
                for own, scale in zip(shifts, self.scale[self.count :], strict=True)
            )
            system = replace(system, equations=(*system.equations[: self.count], *kept))
        return replace(
            system,
            equations=tuple(
                f * (prepared.time_unit / s)
                for f, s in zip(system.equations, self.scale, strict=True)
            ),
            measurements=tuple(
                (c, f * (1 / prepared.column_scale[c])) for c, f in system.measurements
            ),
            initial=tuple((i, f * (1 / self.scale[i])) for i, f in system.initial),
        )

    def scaled(self, formula: Formula, parameters: dict[Formula, Formula]) -> Formula:
        """A formula in the user's units, of the scaled variables and the fitted parameters."""
        symbols, input_scale = dict(parameters), self.prepared.input_scale.tolist()
        for own in formula.symbols:
            if own.op == "delayed":
                late = delayed(own.index, substitute(own.args[0], parameters))
                symbols[own] = input_scale[own.index] * late
            elif own.op in ("state", "input"):
                symbols[own] = (
                    float((self.scale if own.op == "state" else input_scale)[own.index]) * own
                )
        return substitute(formula, symbols)

    @property
    def rate_unit(self) -> Floats:
        """(k, terms) one scaled unit of each rate, in the user's units."""
        scale = self.scale[: self.count]
        variables = np.append(scale, self.prepared.input_scale)
        monomials = np.prod(variables**self.knowledge.powers, axis=1)
        return scale[:, None] / monomials / self.prepared.time_unit

    def pose(self, record: Record, hidden: Floats | None = None) -> tuple[Problem, Fit]:
        """The problem on a prepared record, and a start with only the required terms.

        `hidden` is a guess at the other states, each with a root mean square of about 1.
        """
        prepared, anchors, d = self.prepared, self.anchors, record.values.shape[1]
        hidden = np.zeros((0, len(record.steps))) if hidden is None else hidden
        levels, slopes = record.states[anchors], record.states[d + anchors]
        record = replace(record, states=np.vstack([levels, hidden]))
        noise = np.nan_to_num(record.values.T[anchors] - levels)
        rough = np.vstack([levels + _FAINTEST_SIGNAL * noise, hidden])
        spread, k, system = np.maximum(rough.std(axis=1), 1e-9), self.count, self.system
        first_mean, first_spread = record.states.mean(axis=1), np.full(len(spread), _FIRST_SPREAD)
        if self.knowledge.system:
            size = np.sqrt(np.mean(hidden**2, axis=1)).clip(_STILLEST)
            spread[self.hidden] = np.maximum(spread[self.hidden], _STILLEST * size)
            spread[k:], first_mean[k:] = 1.0, 0.0
            if self.knowledge.is_own:
                first_spread[:] = _STATED_FIRST_SPREAD
        speed = spread * prepared.frequency
        speed[: len(anchors)] = np.maximum(speed[: len(anchors)], np.sqrt(np.mean(slopes**2, 1)))
        noise_share = np.minimum(prepared.noise[anchors] / spread[: len(anchors)] ** 2, 1.0)
        of_columns = np.minimum(prepared.noise / np.nanvar(prepared.record.values, axis=0), 1.0)
        typical = (noise_share if len(anchors) else of_columns).mean()
        noise_share = np.append(noise_share, np.full(len(hidden), typical))

        knowledge = replace(self.knowledge, values=self.knowledge.values / self.rate_unit)
        points = np.vstack([rough[:k], record.inputs])
        library = build_library(
            knowledge,
            system,
            points,
            speed,
            self.unnamed,
            record.is_map or prepared.turns < _FEW_TURNS,
        )
        problem = Problem(
            record=record,
            library=library,
            first_mean=first_mean,
            first_variance=first_spread * spread**2,
            speed=speed,
            noise_guess=prepared.noise,
            noise_floor=prepared.noise_floor,
            noise_known=prepared.noise_known,
            process_floor=_PROCESS_FLOOR * noise_share * spread**2,
            wanders=np.arange(len(spread)) < k,
            n_shifts=len(spread) - k,
            mixed=np.setdiff1d(np.arange(d), [*anchors, *dict(system.measurements)]),
        )
        loadings = np.zeros((d, len(spread)))
        loadings[anchors, np.arange(len(anchors))] = 1.0
        blank = Fit(
            support=library.required,
            rates=np.nan_to_num(library.known),
            states=record.states,
            loadings=loadings,
            offset=np.zeros(d),
            noise=prepared.noise,
            process=speed**2,
            n_inner=len(self.parameters),
            shift_variance=np.full(problem.n_shifts, _FIRST_SHIFT**2),
        )
        return problem, with_fitted_loadings(problem, blank)
