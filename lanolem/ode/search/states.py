"""What the states are, and the problem that a choice of states poses."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from lanolem.common.arrays import Floats, Ints
from lanolem.formulas.knowledge import Knowledge
from lanolem.ode.fit.measurement import with_fitted_loadings
from lanolem.ode.fit.preparation import Prepared
from lanolem.ode.fit.problem import PRECISION, Fit, Problem
from lanolem.ode.fit.record import Record
from lanolem.ode.search.library import build_library

_PROCESS_FLOOR = 1e-6  # Q / R at which the states obey the equations for about 1,000 steps
_FAINTEST_SIGNAL = 0.2  # a column's signal is assumed to be at least this share of its noise
_FIRST_SPREAD = 4.0  # the variance of a run's first state, over that of the states


@dataclass(frozen=True)
class States:
    """k states: first the noise-free versions of some columns, then the hidden ones.

    The other columns, if any, are linear in the states. Any basis would fit them alike, and
    columns are the basis in which a user can read the equations.
    """

    prepared: Prepared
    knowledge: Knowledge  # in the user's units
    anchors: Ints  # the columns that are states
    scale: Floats  # (k,) one scaled unit of each state, in the user's units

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
    def rate_unit(self) -> Floats:
        """(k, terms) one scaled unit of each rate, in the user's units."""
        variables = np.append(self.scale, self.prepared.input_scale)
        monomials = np.prod(variables**self.knowledge.powers, axis=1)
        return self.scale[:, None] / monomials / self.prepared.step

    def pose(self, record: Record, hidden: Floats | None = None) -> tuple[Problem, Fit]:
        """The problem on a prepared record, and a start with only the required terms.

        `hidden` is a guess at the hidden states, each with a root mean square of 1.
        """
        prepared, anchors, d = self.prepared, self.anchors, record.values.shape[1]
        hidden = np.zeros((0, len(record.steps))) if hidden is None else hidden
        levels, slopes = record.states[anchors], record.states[d + anchors]
        record = replace(record, states=np.vstack([levels, hidden]))
        noise = np.nan_to_num(record.values.T[anchors] - levels)
        rough = np.vstack([levels + _FAINTEST_SIGNAL * noise, hidden])
        spread = np.maximum(rough.std(axis=1), 1e-9)
        speed = spread * prepared.frequency
        speed[: len(anchors)] = np.maximum(speed[: len(anchors)], np.sqrt(np.mean(slopes**2, 1)))
        noise_share = np.minimum(prepared.noise[anchors] / spread[: len(anchors)] ** 2, 1.0)
        noise_share = np.append(noise_share, np.full(len(hidden), noise_share.mean()))

        knowledge = replace(self.knowledge, values=self.knowledge.values / self.rate_unit)
        library = build_library(knowledge, np.vstack([rough, record.inputs]), speed, self.hidden)
        problem = Problem(
            record=record,
            library=library,
            first_mean=record.states.mean(axis=1),
            first_variance=_FIRST_SPREAD * spread**2,
            speed=speed,
            noise_guess=prepared.noise,
            noise_floor=PRECISION**2 * np.nanvar(prepared.record.values, axis=0),
            noise_known=prepared.noise_known,
            process_floor=_PROCESS_FLOOR * noise_share * spread**2,
            mixed=np.setdiff1d(np.arange(d), anchors),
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
        )
        return problem, with_fitted_loadings(problem, blank)
