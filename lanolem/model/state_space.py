"""A fitted model, and all that is computed from one: predictions, smoothing and free runs."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.data.series import Series
from lanolem.formulas.polynomial import sparse_system
from lanolem.inference import ensemble
from lanolem.inference.iterated import iterated_smoother
from lanolem.inference.kalman import Posterior, Rows, StateSpace, kalman_filter, kalman_smoother
from lanolem.inference.mixture import mixed_prediction
from lanolem.inference.motion import Dynamics

# The integrator's error per sub-step, as a share of the states' spread. A free run gets the
# tightest. The filter needs only to stay well below the measurement noise.
_TIGHTEST, _LOOSEST = 1e-10, 1e-4
_TOLERANCE_PER_NOISE = 1e-3
# No measurement is more exact than a float.
_EXACT = 1e-15
# The smoother puts nodes into a gap of more than this many steps, and at most this many.
_GAP_STEPS, _GAP_NODES = 3, 1_000
# A gap of more steps than this ends the run: its two sides say next to nothing about each other.
_LONGEST_GAP = 10_000
# The last state depends on older rows than these only through a filter that has long settled.
_RECENT_ROWS = 2_000
# A forecast's member has escaped when it strays this many times as far as the data does.
_ESCAPED = 5.0


@dataclass(frozen=True)
class Estimate:
    """The signal behind the measurements, at a sequence of times."""

    mean: Floats
    """(n, d) each column without its noise."""
    std: Floats
    """(n, d) the standard deviation of the error in `mean`."""
    states: Floats
    """(n, k)"""
    times: Any
    """(n,) numbers; an estimator gives a pandas index instead when the data had dates."""
    measurement_std: Floats
    """(n, d) how far a new measurement falls from `mean`: `std` with the noise added."""


class LastState(NamedTuple):
    """What is known at the end of the data, where a forecast begins."""

    time: float
    mean: Floats
    cov: Floats
    inputs: Floats


@dataclass(frozen=True)
class Model:
    """Polynomial dynamics of k states s with m inputs u, measured as y = C s + offset + noise.

    A map is s⁺ = s + step · rates @ φ(s, u), and holds u over each step. A flow is
    s' = rates @ φ(s, u), and reads u as straight lines between samples. All is in the user's units.
    """

    kind: Literal["map", "flow"]
    powers: Ints
    """(terms, k + m) the exponents of φ."""
    rates: Floats
    """(k, terms)"""
    step: float
    """A map's step. For a flow, the typical sample step, which forecasts use."""
    loadings: Floats
    """C, (d, k). A hidden state has a zero column."""
    offset: Floats
    process_cov: Floats
    """(k, k) per unit of time: for a map, Γ / step."""
    noise_cov: Floats
    """R, (d, d)"""
    initial_mean: Floats
    initial_cov: Floats
    """With `initial_mean`, the prior of each run's first state. It should be as broad as the
    states' own spread, which the filter also takes as their scale."""
    rate_cov: Floats | None = None
    """The covariance of `rates[rates != 0]`."""

    def __post_init__(self) -> None:
        # One memory layout means one compiled version of each kernel.
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in ("kind", "step") and value is not None:
                dtype = np.int64 if field.name == "powers" else np.float64
                object.__setattr__(self, field.name, np.array(value, dtype=dtype, order="C"))
        object.__setattr__(self, "step", float(self.step))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Pickle the fields alone, so that arrays that come back read-only are copied."""
        return Model, tuple(getattr(self, field.name) for field in fields(self))

    def predict(self, series: Series) -> Floats:
        """(n, d) each row predicted from the rows before it. It is finite for any data."""
        rows = self._rows(series)
        if self.kind == "flow" and self.rate_cov is not None:
            return self.observe(mixed_prediction(self.space, rows, self._noise_share))
        return self.observe(kalman_filter(self.space, rows, recover=True).predicted)

    def log_likelihood(self, series: Series) -> float:
        """The plain extended filter's log-likelihood in nats; −inf if it diverges."""
        posterior = kalman_filter(self.space, self._rows(series))
        diverged = posterior.restarted.any() or np.isnan(posterior.log_likelihood)
        return -np.inf if diverged else posterior.log_likelihood

    def smooth(self, series: Series) -> Estimate:
        """Each row estimated from all the rows of its run. A flow's `std` includes `rate_cov`."""
        posterior, given = self._smoothed(series, self.rate_cov)
        states, covs = posterior.means[given], posterior.covs[given]
        # diag(C P Cᵀ) as one matrix product, with no (n, d, k) array in between.
        pairs = np.einsum("di,dj->ijd", self.loadings, self.loadings)
        variance = covs.reshape(len(covs), -1) @ pairs.reshape(-1, len(self.loadings))
        return self._estimate(states, np.sqrt(np.maximum(variance, 0)), series.times)

    def last_state(self, series: Series) -> LastState:
        """The state at the last row of the last run."""
        stop = len(series.values)
        start = max(series.bounds[-2], stop - _RECENT_ROWS)
        posterior, _ = self._smoothed(series.rows(start, stop), rate_cov=None)
        mean, inputs = posterior.means[-1].copy(), series.inputs[-1].copy()
        return LastState(float(series.times[-1]), mean, posterior.covs[-1].copy(), inputs)

    def forecast(self, start: LastState, steps: int, inputs: Floats | None = None) -> Estimate:
        """The free run from `start`, with `inputs` (steps, m) at the forecast times.

        `std` is the spread about that run of an ensemble that draws its start, its rates and its
        process noise. From a blow-up on, the mean is NaN and `std` is infinite.
        """
        driven = _plain(np.vstack([start.inputs, self._inputs(inputs, steps)]))
        elapsed = self.step * np.arange(steps + 1, dtype=np.float64)
        states = self.simulate(start.mean, elapsed, driven)[1:]
        std = np.empty((steps, len(self.loadings)))
        for block, runs in ensemble.ensemble(
            self.space.dynamics, start.mean, start.cov, self.rate_cov, steps, driven
        ):
            with np.errstate(over="ignore", invalid="ignore"):
                std[block] = ensemble.spread(self._deviations(runs, states[block]))
        return self._estimate(states, std, start.time + elapsed[1:])

    def simulate(self, x0: Floats, times: Floats, inputs: Floats | None = None) -> Floats:
        """(len(times), k) the noise-free run from `x0` at `times[0]`; NaN from a blow-up on."""
        dynamics = self.space.dynamics._replace(tolerance=_TIGHTEST)
        start, durations = _plain(x0), _plain(np.diff(times))
        later = ensemble.simulate(dynamics, start, durations, self._inputs(inputs, len(times)))
        return np.vstack([start, later])

    def observe(self, states: Floats) -> Floats:
        """(n, d) the columns that these states stand for."""
        return states @ self.loadings.T + self.offset

    @cached_property
    def space(self) -> StateSpace:
        """The model in the form that `lanolem.inference` takes."""
        tolerance = np.clip(_TOLERANCE_PER_NOISE * np.sqrt(self._noise_share), _TIGHTEST, _LOOSEST)
        dynamics = Dynamics(
            system=sparse_system(self.powers, self.rates),
            is_flow=self.kind == "flow",
            step=self.step,
            process_cov=self.process_cov,
            scale=self._scale,
            tolerance=float(tolerance),
        )
        noise_cov = self.noise_cov + np.diag(_EXACT**2 * self._signal_variance)
        degrees = self.powers[self.rates.any(axis=0), : len(self.rates)].sum(axis=1)
        prior = (self.initial_mean, self.initial_cov)
        is_linear = bool((degrees <= 1).all())
        return StateSpace(dynamics, self.loadings, self.offset, noise_cov, *prior, is_linear)

    @cached_property
    def _scale(self) -> Floats:
        spread = np.sqrt(np.diag(self.initial_cov))
        return np.where(spread > 0, spread, np.abs(self.initial_mean) + (self.initial_mean == 0))

    @cached_property
    def _signal_variance(self) -> Floats:
        variance = self.loadings**2 @ self._scale**2
        return np.where(variance > 0, variance, 1.0)

    @cached_property
    def _noise_share(self) -> float:
        """The noise's variance over the signal's, in the cleanest column."""
        return max(float(np.min(np.diag(self.noise_cov) / self._signal_variance)), _TIGHTEST**2)

    def _inputs(self, inputs: Floats | None, n_rows: int) -> Floats:
        shape = (n_rows, self.powers.shape[1] - len(self.rates))
        # The kernels do not check bounds, so a wrong shape must fail here.
        return _plain(np.reshape(() if inputs is None else inputs, shape))

    def _rows(self, series: Series) -> Rows:
        if self.kind == "map":
            series.check_whole_steps(self.step)
        n_rows = len(series.times)
        values = series.values.reshape(n_rows, len(self.loadings))
        return Rows(_plain(values), _plain(series.intervals), self._inputs(series.inputs, n_rows))

    def _smoothed(self, series: Series, rate_cov: Floats | None) -> tuple[Posterior, Ints | slice]:
        """The posterior, and which of its rows are the series' own."""
        rows = self._rows(series)
        if self.kind == "map":
            return kalman_smoother(self.space, rows, recover=True), slice(None)
        rows, given = _with_nodes_in_gaps(rows, self.step)
        return iterated_smoother(self.space, rows, self._noise_share, rate_cov), given

    def _deviations(self, runs: Floats, centre: Floats) -> Floats:
        """How far each column of each member lies from the central run.

        Noise can push a member out to where a polynomial blows up, though the real system stays
        bounded. Such a member counts as lying anywhere within the data's spread.
        """
        deviations = np.abs((runs - centre) @ self.loadings.T)
        if self.space.is_linear:
            return deviations
        offside = (centre - self.initial_mean) @ self.loadings.T
        anywhere = np.hypot(np.sqrt(self._signal_variance), offside)
        return np.where(deviations < _ESCAPED * anywhere, deviations, anywhere)

    def _estimate(self, states: Floats, std: Floats, times: Floats) -> Estimate:
        measurement_std = np.hypot(std, np.sqrt(np.diag(self.noise_cov)))
        return Estimate(self.observe(states), std, states, times, measurement_std)


def _plain(array: Any) -> Floats:
    return np.require(array, np.float64, ["C", "W"])


def _with_nodes_in_gaps(rows: Rows, step: float) -> tuple[Rows, Ints | slice]:
    """Put empty rows into long intervals: Gauss-Newton converges on short shots, not long ones."""
    severed = rows.intervals > _LONGEST_GAP * step
    rows = rows._replace(intervals=np.where(severed, np.nan, rows.intervals))
    steps = np.nan_to_num(rows.intervals / step)
    gaps = steps > _GAP_STEPS
    if not gaps.any():
        return rows, slice(None)
    # Many long gaps share a budget of nodes, which keeps the memory in step with the data.
    most = max(min(_GAP_NODES, (len(steps) + 100 * _GAP_NODES) // gaps.sum()), 1)
    pieces = np.where(gaps, np.minimum(np.round(steps), most), 1).astype(np.int64)
    given = np.cumsum(pieces) - 1
    nodes = np.arange(given[-1] + 1)
    values = np.full((len(nodes), rows.values.shape[1]), np.nan)
    values[given] = rows.values
    inputs = np.empty((len(nodes), rows.inputs.shape[1]))
    for column, known in enumerate(rows.inputs.T):
        inputs[:, column] = np.interp(nodes, given, known)
    return Rows(values, np.repeat(rows.intervals / pieces, pieces), inputs), given
