"""A series as EM sees it, and where EM starts."""

from dataclasses import dataclass, replace

import numpy as np

from lanolem.common.arrays import Bools, Floats
from lanolem.data import limits
from lanolem.data.series import Series
from lanolem.em.library import make_library
from lanolem.em.records import Data, Parameters, Shape
from lanolem.errors import InputError

# The variance of the first state, before it is estimated, when the states are the columns.
_VAGUE = 1e7
# Added to Γ and R as a share of the data's variance, which keeps them positive with no noise.
_VARIANCE_FLOOR = 1e-12
# A full R has d²/2 entries that the description length does not charge for, and costs d² a row.
_MAX_CORRELATED_COLUMNS = 20


@dataclass(frozen=True)
class Problem:
    """The data for models with k states. A column is `centre + scale * data.values`."""

    data: Data
    centre: Floats
    scale: Floats
    start_loadings: Floats
    direct: bool
    """Whether the states are the columns themselves: C = I and u = 0."""
    noise_width: int
    """d if R is full, and 1 if it is diagonal."""

    @property
    def k(self) -> int:
        return self.start_loadings.shape[1]

    def shape(self, degree: int) -> Shape:
        library = make_library(self.k + self.data.inputs.shape[1], degree)
        return Shape(self.k, len(self.scale), self.noise_width, library)

    def opening(self, n_rows: int) -> "Problem":
        """The same problem on the first rows alone."""
        values = self.data.values[:n_rows]
        data = self.data._replace(
            values=values,
            inputs=self.data.inputs[:n_rows],
            starts_run=np.append(self.data.starts_run[:n_rows], True),
            counts=np.isfinite(values).sum(axis=0).astype(np.float64),
        )
        return replace(self, data=data)

    def start(self, parameters: Parameters) -> None:
        """Set zeroed parameters to A = I, F = 0, b = 0, Γ = R = I and a vague first state."""
        identity = np.eye(self.k)[..., None]
        parameters.process_cov[:] = identity
        parameters.initial_cov[:] = identity * (_VAGUE if self.direct else 1.0)
        parameters.loadings[:] = self.start_loadings[..., None]
        parameters.noise_cov[:] = np.eye(self.noise_width)[..., None]


def pose(series: Series, state_counts: list[int]) -> list[Problem]:
    """A problem for each number of states. Below d, they share standardised columns and the SVD."""
    values, inputs, starts_run = _every_step(series)
    d = values.shape[1]
    seen = ~np.isnan(values)
    counts, variances = seen.sum(axis=0).astype(np.float64), np.nanvar(values, axis=0)
    # The update of a full R has a closed form only if each row is whole or absent.
    whole = np.array_equal(seen.any(axis=1), seen.all(axis=1))
    width = d if whole and d <= _MAX_CORRELATED_COLUMNS else 1
    problems = []
    if min(state_counts) < d:
        centre, scale = np.nanmean(values, axis=0), np.sqrt(variances)
        standard = (values - centre) / scale
        axes = _principal_axes(standard)
        for k in (k for k in state_counts if k < d):
            floors = np.full(k, _VARIANCE_FLOOR), np.full(d, _VARIANCE_FLOOR)
            data = Data(standard, inputs, starts_run, counts, *floors)
            problems.append(Problem(data, centre, scale, axes[:, :k], False, width))
    if d in state_counts:
        floor = _VARIANCE_FLOOR * variances
        data = Data(values, inputs, starts_run, counts, floor, floor)
        problems.append(Problem(data, np.zeros(d), np.ones(d), np.eye(d), True, width))
    return problems


def _every_step(series: Series) -> tuple[Floats, Floats, Bools]:
    """The values, inputs and run starts, with an empty row for each step that the series skips."""
    series.check_whole_steps(series.step)
    steps = np.nan_to_num(np.round(series.intervals / series.step), nan=1.0)
    if steps.sum() > limits.MAX_ROWS:
        raise InputError(
            f"With its gaps the data spans {steps.sum():,.0f} steps, and the limit is "
            f"{limits.MAX_ROWS:,}. The longest gap ends at {series.place(int(steps.argmax()))}. "
            "Split the data into runs there."
        )
    places = np.cumsum(steps).astype(np.int64) - 1
    n_steps = places[-1] + 1
    values = np.full((n_steps, series.values.shape[1]), np.nan)
    values[places] = series.values
    # An input holds its value until the next row.
    inputs = np.repeat(series.inputs, np.diff(places, append=n_steps), axis=0)
    starts_run = np.zeros(n_steps + 1, dtype=np.bool_)
    starts_run[[*places[series.bounds[:-1]], n_steps]] = True
    return values, np.ascontiguousarray(inputs), starts_run


def _principal_axes(standard: Floats) -> Floats:
    """The right singular vectors as columns, strongest first, with the largest entries positive."""
    filled = np.nan_to_num(standard)
    axes = np.linalg.eigh(filled.T @ filled)[1][:, ::-1]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
