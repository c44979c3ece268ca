"""A fitted model on one series: all that the plots and tables show, each part computed once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.data.series import Series
from lanolem.model.estimator import Estimator
from lanolem.model.state_space import Estimate, Model

_MOST_CURVE_ROWS = 20_000  # on a longer record, a gap is too narrow to show its curve
_SETTLING_ROWS = 2  # a run's first predictions come from the prior, not from the equations
_MOST_LAGS = 20


def subdivide(series: Series, pieces: Ints, hold_inputs: bool) -> tuple[Series, Ints]:
    """Cut the interval before each row into `pieces`, with empty rows between them.

    Also returns where the original rows now are.
    """
    given = np.cumsum(pieces) - 1
    rows = np.arange(given[-1] + 1)
    values = np.full((len(rows), series.values.shape[1]), np.nan)
    values[given] = series.values
    inputs = series.inputs[np.searchsorted(given, rows, side="right") - 1]
    if not hold_inputs:
        for column, known in enumerate(series.inputs.T):
            inputs[:, column] = np.interp(rows, given, known)
    bounds = np.append(given[series.bounds[:-1]], len(rows))
    times = np.interp(rows, given, series.times)
    return replace(series, values=values, times=times, inputs=inputs, bounds=bounds), given


def steps_before(series: Series, step: float) -> Ints:
    """How many steps long the interval before each row is, and 1 at the start of a run."""
    return np.maximum(np.round(np.nan_to_num(series.intervals / step)), 1).astype(np.int64)


@dataclass(frozen=True)
class View:
    estimator: Estimator
    series: Series

    @property
    def model(self) -> Model:
        return self.estimator._result.model

    @cached_property
    def smoothed(self) -> Estimate:
        return self.model.smooth(self.series)

    @cached_property
    def curve(self) -> tuple[Series, Estimate]:
        """The smoothed signal, also at the steps that have no row."""
        pieces = steps_before(self.series, self.model.step)
        if not len(pieces) < pieces.sum() <= _MOST_CURVE_ROWS:
            return self.series, self.smoothed
        fine, _ = subdivide(self.series, pieces, hold_inputs=self.model.kind != "flow")
        return fine, self.model.smooth(fine)

    @cached_property
    def residuals(self) -> Floats:
        """(n, d) each value less its prediction from the rows before; NaN where there is none."""
        series = self.series
        residuals = series.values - self.model.predict(series)
        starts = np.repeat(series.bounds[:-1], np.diff(series.bounds))
        residuals[np.arange(len(starts)) - starts < _SETTLING_ROWS] = np.nan
        return residuals

    @cached_property
    def autocorrelation(self) -> Floats:
        """(lags, d) the residuals' correlation with those 1, 2, ... rows later."""
        seen = ~np.isnan(self.residuals)
        counts = np.maximum(seen.sum(axis=0), 1)
        centred = np.where(seen, self.residuals - np.nansum(self.residuals, axis=0) / counts, 0.0)
        lags = range(1, max(1, min(_MOST_LAGS, len(centred) // 4)) + 1)
        products = np.array([np.einsum("ij,ij->j", centred[lag:], centred[:-lag]) for lag in lags])
        return products / np.maximum((centred**2).sum(axis=0), np.finfo(float).tiny)
