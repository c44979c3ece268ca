"""Rows under a model's noise laws, in a form that a Gaussian smoother takes."""

from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.data.noise import isolated
from lanolem.data.series import Series
from lanolem.inference.kalman import Posterior, Rows
from lanolem.model.definition import Definition


def as_known(model: Definition, series: Series, data: Rows, given: Ints | slice) -> Rows:
    """The rows without their bounds, with any given variances, and cut at the known jumps.

    `given` is where the series' own rows are.
    """
    own, values = np.arange(len(data.values))[given], data.values
    for column, law in enumerate(model.laws):
        if bounds := law.bounds + (series.cell_bounds[column] if series.cell_bounds else ()):
            values = values.copy()
            values[replace(law, bounds=bounds).bounded(values[:, column]), column] = np.nan
    intervals, scales = data.intervals.copy(), data.scales
    for time, *cells in model.jumps:
        for row in np.flatnonzero(series.times == time):
            if np.array_equal(series.values[row], cells, equal_nan=True):
                intervals[own[row]] = np.nan
    if series.std is not None and model.laws:
        scales = np.ones(values.shape)
        scales[own] = np.nan_to_num(series.std**2 / np.diag(model.noise_cov), nan=1.0)
    return data._replace(values=values, intervals=intervals, scales=scales)


def near(model: Definition, data: Rows, raw: Floats, posterior: Posterior) -> Rows:
    """The rows with the `raw` values weighed as the laws have it near a smoothed path."""
    space, (values, scales) = model.space, np.empty((2, *raw.shape))
    signals, variances = (
        space.observe(posterior.means, data.drive),
        space.variance(posterior, data.drive),
    )
    for c, law in enumerate(model.laws):
        signal, variance, level = signals[:, c], variances[:, c], space.noise_cov[c, c]
        noise = level * (data.scales[:, c] if len(data.scales) else law.factor(signal, variance))
        values[:, c], widened = law.as_gaussian(raw[:, c], signal, variance, noise)
        scales[:, c] = widened / level
        if law.gate < np.inf:
            errors = np.where(law.bounded(raw[:, c]), np.nan, raw[:, c] - signal)
            scores = errors / np.sqrt(noise + variance)
            values[(scores**2 > law.gate) & isolated(scores), c] = np.nan
    return data._replace(values=values, scales=scales)
