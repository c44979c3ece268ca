"""A fitted model as the commands print it."""

import numpy as np

from lanolem.formulas.printing import Text, format_number
from lanolem.model.estimator import Estimator


def model_lines(estimator: Estimator, precision: int = 3) -> list[str]:
    """The equations. A model with named parameters shows them, and then their intervals."""
    fitted = estimator._state
    if not any(own.name for own in fitted.result.model.system.parameters):
        return estimator._lines(precision)
    lines = fitted.stated_lines(Text(fitted.names, precision, times="*"))
    return [*lines, "", *parameter_lines(estimator, precision)]


def parameter_lines(estimator: Estimator, precision: int = 3) -> list[str]:
    """A table of each parameter's value and 95% interval."""
    rows = [("parameter", "value", "95% interval")]
    for name, (value, error, lower, upper) in estimator.parameters().iterrows():
        digits = precision
        if value and 0 < error < np.inf:  # enough of them to tell the two ends apart
            digits = int(np.clip(np.log10(abs(value) / error) + 1.5, precision, precision + 4))
        ends = " to ".join(format_number(end, digits) for end in (lower, upper))
        rows.append((str(name), format_number(value, digits), ends if error > 0 else "–"))
    widths = [max(len(row[column]) for row in rows) for column in range(2)]
    return [f"{name:<{widths[0]}}  {value:>{widths[1]}}  {ends}" for name, value, ends in rows]
