"""Condition a Gaussian state on one row of measurements, y = C s + offset + noise.

A column that measures a formula is linearised anew at each row.

The noise of the measured cells is made independent by R = L D Lᵀ. Each cell is then a scalar
update, so a missing cell is simply skipped and no matrix is inverted.
"""

from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.compiling.decorators import kernel, scalar_routine

# A pivot below this share of its diagonal entry is rounding error.
PIVOT_FLOOR = 1e-14
# An update that shrinks a variance by less than this factor loses few digits in P − g c P.
_MILD_UPDATE = 100.0
# After this many outliers in a row, it is the filter that has gone astray.
_LONGEST_STREAK = 2


class Sensors(NamedTuple):
    """The measurement model, and its independent form for the cells that were last measured."""

    loadings: Floats
    offset: Floats
    noise_cov: Floats
    formulas: Ints
    """The columns that measure a formula. Their noise is independent."""
    laws: Floats
    """As in `StateSpace`, but empty if all are constant. The noise is then independent too."""
    streak: Floats
    """How many of each column's last cells were outliers."""
    correlated: bool
    seen: Bools
    factor: Floats
    """L, with zeros for missing cells."""
    rows: Floats
    """L⁻¹ C."""
    variances: Floats
    """D."""
    readings: Floats
    """L⁻¹ (y − offset)."""
    spread: Floats
    """Scratch for P cᵀ."""
    gain: Floats


def sensors(
    loadings: Floats, offset: Floats, noise_cov: Floats, formulas: Ints, laws: Floats
) -> Sensors:
    """The measurement model with its scratch arrays, for one thread."""
    d, k = loadings.shape
    variances = np.diag(noise_cov).copy()
    correlated = bool(np.count_nonzero(noise_cov) > np.count_nonzero(variances))
    independent = (np.zeros(d, dtype=bool), np.zeros((d, d)), loadings.copy(), variances)
    return Sensors(
        loadings,
        offset,
        noise_cov,
        formulas,
        laws if (laws[:, 0] > 0).any() or np.isfinite(laws[:, 3:]).any() else laws[:0],
        np.zeros(d),
        correlated,
        *independent,
        np.zeros(d),
        *np.zeros((2, k)),
    )


@kernel
def _factorise(sensors: Sensors, first: int) -> None:
    """Redo L, D and L⁻¹ C from cell `first` on. Those before it are unchanged."""
    factor, rows, variances = sensors.factor, sensors.rows, sensors.variances
    for i in range(first, len(variances)):
        if not sensors.seen[i]:
            continue
        # Row i holds L D until its last entry is known.
        for j in range(i):
            total = 0.0
            if sensors.seen[j]:
                total = sensors.noise_cov[i, j]
                for m in range(j):
                    total -= factor[i, m] * factor[j, m]
            factor[i, j] = total
        pivot = sensors.noise_cov[i, i]
        for m in range(rows.shape[1]):
            rows[i, m] = sensors.loadings[i, m]
        for j in range(i):
            if factor[i, j] != 0:
                weight = factor[i, j] / variances[j]
                pivot -= weight * factor[i, j]
                factor[i, j] = weight
                for m in range(rows.shape[1]):
                    rows[i, m] -= weight * rows[j, m]
        variances[i] = max(pivot, PIVOT_FLOOR * sensors.noise_cov[i, i])


@scalar_routine
def read_row(sensors: Sensors, values: Floats, row: int) -> bool:
    """Set `seen` and the independent readings for a row. Return whether any cell is measured."""
    d = values.shape[1]
    first_change, any_seen = d, False
    for i in range(d):
        seen = not np.isnan(values[row, i])
        if seen != sensors.seen[i]:
            first_change = min(first_change, i)
        any_seen |= seen
        sensors.seen[i] = seen
        sensors.readings[i] = values[row, i] - sensors.offset[i] if seen else 0.0
    if sensors.correlated:
        if first_change < d:
            _factorise(sensors, first_change)
        for i in range(d):
            if sensors.seen[i]:
                total = sensors.readings[i]
                for j in range(i):
                    total -= sensors.factor[i, j] * sensors.readings[j]
                sensors.readings[i] = total
    return any_seen


@scalar_routine
def linearise_formulas(sensors: Sensors, outputs: Floats, point: Floats) -> None:
    """After `read_row`, use h(s) ≈ h(p) + H (s − p), where `outputs` are h and H at the point p."""
    count, k = len(sensors.formulas), len(point)
    for place in range(count):
        cell = sensors.formulas[place]
        sensors.readings[cell] += sensors.offset[cell] - outputs[place]
        for i in range(k):
            sensors.rows[cell, i] = outputs[count + place * k + i]
            sensors.readings[cell] += sensors.rows[cell, i] * point[i]
        sensors.seen[cell] &= abs(sensors.readings[cell]) < np.inf


@scalar_routine
def apply_law(sensors: Sensors, cell: int, value: float, mean: Floats, cov: Floats) -> None:
    """Set a cell's variance by its column's law, from what the earlier cells predict."""
    error, doubt, law = sensors.readings[cell], 0.0, sensors.laws[cell]
    for i in range(len(mean)):
        error -= sensors.rows[cell, i] * mean[i]
        for j in range(len(mean)):
            doubt += sensors.rows[cell, i] * cov[i, j] * sensors.rows[cell, j]
    size = ((value - error) ** 2 + max(doubt, 0.0)) ** (law[0] / 2)
    noise = sensors.noise_cov[cell, cell] * (law[1] + size) / law[2]
    square = error**2 / (doubt + noise)
    sensors.streak[cell] = sensors.streak[cell] + 1 if square > law[4] else 0
    if 0 < sensors.streak[cell] <= _LONGEST_STREAK:
        noise = (doubt + noise) * (square / law[4]) ** 2 * law[4] - doubt
    elif law[3] < np.inf:
        noise *= (law[3] + square) / (law[3] + 1)
    sensors.variances[cell] = noise


@scalar_routine
def condition(sensors: Sensors, cell: int, mean: Floats, cov: Floats) -> tuple[float, float]:
    """Update the state in place with one cell. Return the innovation and its variance."""
    k = len(mean)
    rows, spread, gain = sensors.rows, sensors.spread, sensors.gain
    noise = sensors.variances[cell]
    innovation, variance = sensors.readings[cell], 0.0
    for i in range(k):
        total = 0.0
        for j in range(k):
            total += cov[i, j] * rows[cell, j]
        spread[i] = total
        variance += rows[cell, i] * total
        innovation -= rows[cell, i] * mean[i]
    variance = max(variance, 0.0) + noise
    for i in range(k):
        gain[i] = spread[i] / variance
        mean[i] += gain[i] * innovation
    if variance < _MILD_UPDATE * noise:
        for i in range(k):
            for j in range(i + 1):
                cov[i, j] = cov[j, i] = cov[i, j] - gain[i] * spread[j]
        return innovation, variance
    # Joseph's form, (I − g c) P (I − g c)ᵀ + r g gᵀ, in two rank-one steps. The second removes
    # the rounding error of the first, which matters when the noise is far below the prior.
    for i in range(k):
        excess = -noise * gain[i]
        for j in range(k):
            cov[i, j] -= gain[i] * spread[j]
            excess += cov[i, j] * rows[cell, j]
        for j in range(i + 1):
            cov[i, j] -= excess * gain[j]
    for i in range(k):
        cov[i, i] = abs(cov[i, i])
        for j in range(i):
            cov[j, i] = cov[i, j]
    return innovation, variance
