"""Proxies for a state that is not seen, made from those that are."""

from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.ode.fit.record import Record


def _times(record: Record, pause: float) -> Floats:
    """The time of each node, with a pause between runs."""
    steps = np.where(record.steps > 0, record.steps, pause)
    return np.cumsum(steps) - steps


def slope(record: Record, values: Floats) -> Floats:
    slope = np.diff(values, append=values[-1]) * record.inverse_steps
    return np.where(record.steps > 0, slope, np.roll(slope, 1))


def delayed(record: Record, values: Floats, delay: float) -> Floats:
    times = _times(record, 1e3 * delay)
    first = np.maximum.accumulate(np.where(np.roll(record.steps == 0, 1), times, 0.0))
    return np.asarray(np.interp(np.maximum(times - delay, first), times, values))


def lagging(record: Record, values: Floats, lag: float) -> Floats:
    """h′ = (values − h) / lag, from h = values at the start of each run."""
    out, kept = values.copy(), np.where(record.steps > 0, np.exp(-record.steps / lag), 0.0)
    for t in range(1, len(out)):
        out[t] += kept[t - 1] * (out[t - 1] - out[t])
    return out


def coefficient(record: Record, slope: Floats, factor: Floats, lag: float) -> Floats:
    """h in slope ≈ h × factor, by least squares in a sliding window."""
    backward = replace(record, steps=np.roll(record.steps[::-1], -1))

    def average(values: Floats) -> Floats:
        return lagging(backward, lagging(record, values, lag / 4)[::-1], lag / 4)[::-1]

    return average(slope * factor) / (average(factor**2) + 0.05 * np.mean(factor**2))
