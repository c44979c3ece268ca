"""How many independent points a record is worth, when the model's errors are correlated."""

import numpy as np

from lanolem.arrays import Floats
from lanolem.ode.problem import Fit, Problem

_LONGEST_LAG = 200
# A correlation time counts only if it exceeds 1 by this much, plus a margin for sampling error
# over the square root of the number of points. White errors pass it less than once in 1,000.
_SLIGHT, _MARGIN = 0.3, 10.0
# A misfit that depends on the state repeats on every visit, so a longer record says no more about
# it. At most this many points a column count, and a term must then remove about a tenth of it.
MOST_POINTS = 150.0


def correlation_times(problem: Problem, fit: Fit) -> Floats:
    """(d,) the integrated autocorrelation time of each column's innovations; 1 if they are white."""
    times = np.ones(len(fit.noise))
    for column, seen in enumerate(np.isfinite(problem.record.values).T):
        errors = fit.innovations[seen, column]
        # Errors below the floor of the noise are small in these units, and so are of no concern.
        variance, total = max(errors @ errors, len(errors)), 1.0
        for lag in range(1, min(_LONGEST_LAG, len(errors) // 4)):
            correlation = errors[lag:] @ errors[:-lag] / variance
            if correlation < len(errors) ** -0.5:
                break
            total += 2 * correlation
        if total > 1 + _SLIGHT + _MARGIN / np.sqrt(len(errors)):
            times[column] = total
    return times


def cell_weight(problem: Problem, fit: Fit) -> float:
    """What one cell should count for, given how this fit errs."""
    longest = correlation_times(problem, fit).max()
    return 1.0 if longest == 1 else min(1 / longest, MOST_POINTS / problem.record.cells.mean())
