"""A series in the form that the filter reads."""

from collections.abc import Sequence

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.data.series import Series
from lanolem.data.signals import Interpolation, Signals
from lanolem.inference.kalman import Rows

# The smoother puts nodes into a gap of more than this many steps, and at most this many.
_GAP_STEPS, _GAP_NODES = 3, 1_000
# A gap of more steps than this ends the run: its two sides say next to nothing about each other.
_LONGEST_GAP = 10_000

Delays = Sequence[tuple[int, float]]
"""Each delayed input, with its delay."""


def drive(signals: Signals, delays: Delays, runs: Ints, times: Floats) -> Floats:
    """The `Rows.drive` at these times."""

    def at(when: Floats) -> Floats:
        late = (signals.delayed(column, runs, when - delay)[0] for column, delay in delays)
        return np.vstack([signals.at(runs, when), when, *late]).T

    values = at(times)
    out = np.zeros((*values.shape, 3))
    out[..., 0] = values
    if delays or signals.interpolation == "cubic":
        # The cubic through the two ends and the two thirds of each interval.
        before, rise = np.roll(times, 1), np.diff(values, axis=0, prepend=0.0)
        early, late = (
            4.5 * (at(before + share * (times - before)) - values + (1 - share) * rise)
            for share in (1 / 3, 2 / 3)
        )
        bent = slice(signals.values.shape[1] if signals.interpolation == "hold" else 0, None)
        out[:, bent, 1], out[:, bent, 2] = (2 * early - late)[:, bent], 3 * (late - early)[:, bent]
    return out


def as_rows(series: Series, interpolation: Interpolation, delays: Delays) -> Rows:
    """The rows of a series."""
    signals = Signals(series.times, series.bounds, series.inputs, interpolation)
    values, intervals = (
        np.require(a, float, ["C", "W"]) for a in (series.values, series.intervals)
    )
    driven = drive(signals, delays, series.runs, series.times)
    return Rows(values, intervals, driven, np.isnan(intervals))


def with_nodes_in_gaps(
    series: Series, interpolation: Interpolation, delays: Delays, step: float
) -> tuple[Rows, Ints | slice]:
    """Put empty rows into long intervals: Gauss-Newton converges on short shots, not long ones.

    Also returns where the series' own rows are.
    """
    intervals = np.where(series.intervals > _LONGEST_GAP * step, np.nan, series.intervals)
    steps = np.nan_to_num(intervals / step)
    gaps = steps > _GAP_STEPS
    if not gaps.any():
        return as_rows(series, interpolation, delays)._replace(intervals=intervals), slice(None)
    # Many long gaps share a budget of nodes, which keeps the memory in step with the data.
    most = max(min(_GAP_NODES, (len(steps) + 100 * _GAP_NODES) // gaps.sum()), 1)
    pieces = np.where(gaps, np.minimum(np.round(steps), most), 1).astype(np.int64)
    given = np.cumsum(pieces) - 1
    nodes = np.arange(given[-1] + 1)
    values = np.full((len(nodes), series.values.shape[1]), np.nan)
    values[given] = series.values
    signals = Signals(series.times, series.bounds, series.inputs, interpolation)
    times = np.interp(nodes, given, series.times)
    driven = drive(signals, delays, np.repeat(series.runs, pieces), times)
    opens = np.repeat(np.isnan(series.intervals), pieces)
    return Rows(values, np.repeat(intervals / pieces, pieces), driven, opens), given
