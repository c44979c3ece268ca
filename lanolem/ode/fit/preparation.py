"""From a user's series to a scaled record with smoothed columns."""

from dataclasses import dataclass

import numpy as np

from lanolem.common.arrays import Bools, Floats
from lanolem.data.series import Series
from lanolem.data.signals import Signals
from lanolem.ode.fit.record import Record
from lanolem.ode.fit.spline import smooth_column

# Across a gap of more than this many radians of the typical oscillation, a spline is no guide to
# the states, and a wrong guess would trap the fit. The run is cut there instead.
_LONGEST_GAP = 2.0
_SHORT_GAP = 4.0  # in steps; never cut, however fast the data
_LONGEST_STEP = 2.0  # in steps; longer ones get nodes in between
_MOST_PIECES = 10_000


@dataclass(frozen=True)
class Prepared:
    """Columns and inputs over their root mean squares, and time in typical steps.

    Nothing is centred: a shift would turn one term into many.
    """

    record: Record
    """Its `states` are the d smoothed columns, then their d slopes."""
    noise: Floats  # (d,) variances around the smoothed columns
    noise_known: Bools  # (d,) where the user gave them
    frequency: float  # the typical rate of change, in radians a step
    column_scale: Floats  # (d,)
    input_scale: Floats  # (m,)
    step: float


def prepare(series: Series, noise_std: Floats, *, whole_runs: bool = False) -> Prepared:
    """Scale and smooth. `noise_std` (d,) is in the user's units, NaN where unknown.

    With `whole_runs`, no run is cut at a gap.
    """
    column_scale, input_scale = _root_mean_square(series.values), _root_mean_square(series.inputs)
    values, n = series.values / column_scale, len(series.times)
    # Rounding keeps even steps exactly even, whatever the unit and origin of time.
    step = _typical_step(series)
    steps = np.round(np.append(np.diff(series.times), 0.0) / step, 9).clip(1e-9)
    steps[series.bounds[1:] - 1] = 0.0
    known = (noise_std / column_scale) ** 2
    splines = [smooth_column(values[:, c], steps, known[c]) for c in range(len(known))]
    levels = np.array([spline.level for spline in splines])
    levels = levels.clip(np.nanmin(values, axis=0)[:, None], np.nanmax(values, axis=0)[:, None])
    slopes = np.array([spline.slope for spline in splines])
    seen = np.isfinite(values).T
    noise, variance = np.array([spline.noise for spline in splines]), np.nanvar(values, axis=0)
    signal = np.var(levels, axis=1, where=seen) / variance  # a column of noise has no say
    motion = np.mean(slopes**2, axis=1, where=seen) / variance
    frequency = max(float(np.sqrt(motion.sum() / max(signal.sum(), 1e-3))), 1 / n)

    signals = Signals(series.times, series.bounds, series.inputs / input_scale)
    record = Record(values, steps, np.vstack([levels, slopes]), series.times, series.runs, signals)
    record = record if whole_runs else _cut_gaps(record, frequency)
    pieces = np.ceil(record.steps / _LONGEST_STEP).astype(np.int64).clip(1, _MOST_PIECES)
    return Prepared(
        record=record.subdivide(pieces),
        noise=noise,
        noise_known=np.isfinite(known),
        frequency=frequency,
        column_scale=column_scale,
        input_scale=input_scale,
        step=step,
    )


def _typical_step(series: Series) -> float:
    """The median step, or nearer the mean where samples come in bursts. Rare gaps do not count."""
    steps = series.intervals[series.intervals > 0]
    usual = float(min(steps.mean(), np.quantile(steps, 0.9))) if len(steps) else 0.0
    return usual if usual > 1.5 * series.step else series.step


def _root_mean_square(columns: Floats) -> Floats:
    largest = np.nanmax(np.abs(columns), axis=0)  # first, so that no square overflows
    largest[largest == 0] = 1.0
    scale = largest * np.sqrt(np.nanmean((columns / largest) ** 2, axis=0))
    return np.where(scale > 0, scale, 1.0)


def _cut_gaps(record: Record, frequency: float) -> Record:
    """Drop the empty rows at the ends of runs and in long gaps, and cut the runs at those gaps."""
    measured = np.isfinite(record.values).any(axis=1)
    nodes = np.flatnonzero(measured)
    gaps = np.add.reduceat(record.steps, nodes)
    ends = np.logical_or.reduceat(record.steps == 0, nodes)
    broken = ends | (gaps > max(_LONGEST_GAP / frequency, _SHORT_GAP))
    latest = np.cumsum(measured) - 1  # for each node, the last measured one up to it
    cut = broken[latest] | (latest < 0)
    return record.select(measured | ~cut, cut)
