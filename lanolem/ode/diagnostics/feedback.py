"""Whether an input follows the columns, as a controller's output does."""

from collections.abc import Iterator

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.common.findings import Finding, warning
from lanolem.formulas.printing import quote
from lanolem.model.result import Result
from lanolem.ode.search.choice import Choice

_LAGS, _FEWEST_ROWS = 3, 50
_EXPLAINED = 0.8  # of what the input's own past leaves
# An input that only drove the columns could be read back from them no better than their noise
# allows. This is the share of that variance below which it has to be.
_WITHIN_NOISE = 0.5


def feedback(choice: Choice, result: Result) -> Iterator[Finding]:
    """In a closed loop, a disturbance that nobody measured moves the input too.

    The input's effect then cannot be told from the controller's rule.
    """
    prepared, series = choice.pool.task.prepared, choice.pool.task.prepared.series
    if not (choice.leaves_misfit or len(choice.final.structure.states.unnamed)):
        return
    rows = np.flatnonzero(series.runs[_LAGS:] == series.runs[:-_LAGS]) + _LAGS
    columns = np.hstack([series.values[rows - lag] for lag in range(_LAGS)]) / np.tile(
        prepared.column_scale, _LAGS
    )
    complete = np.isfinite(columns).all(axis=1)
    rows, columns = rows[complete], columns[complete]
    for name, cells in zip(
        series.input_names, (series.inputs / prepared.input_scale).T, strict=True
    ):
        past = np.column_stack(
            [np.ones(len(rows)), *(cells[rows - lag] for lag in range(1, _LAGS + 1))]
        )
        if len(rows) < _FEWEST_ROWS + columns.shape[1]:
            return
        (_, alone), (gains, left) = (
            _fitted(x, cells[rows]) for x in (past, np.hstack([past, columns]))
        )
        noise = gains[past.shape[1] :] ** 2 @ np.tile(prepared.noise, _LAGS)
        if left < (1 - _EXPLAINED) * alone and left < _WITHIN_NOISE * noise:
            yield warning(
                "feedback",
                f"The input {quote(name)} follows the measured columns, as a controller's output "
                "does, and something unmeasured disturbs the system. Its effect then cannot be "
                "told from the controller's rule. Record while you move the set point, or add a "
                "test signal to the input.",
                input=name,
            )


def _fitted(regressors: Floats, target: Floats) -> tuple[Floats, float]:
    """The least-squares coefficients, and the variance that they leave."""
    coefficients = np.linalg.lstsq(regressors, target)[0]
    return coefficients.astype(np.float64), float(
        np.mean((target - regressors @ coefficients) ** 2)
    )
