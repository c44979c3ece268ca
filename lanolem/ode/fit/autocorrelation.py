"""Whether a fit's one-step errors are white, and what they say of the model if they are not."""

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.ode.fit.problem import Fit, Problem, has_process_noise
from lanolem.ode.fit.regression import smoothed

_LONGEST_LAG = 200
# A correlation time counts only if it exceeds 1 by this much, plus a margin for sampling error
# over the square root of the number of points.
_LEAST_EXCESS, _MARGIN = 0.3, 10.0
# A misfit that depends on the state repeats on every visit, so a longer record says no more about
# it. With the most points, a term has to remove about a tenth of the misfit. Fewer than the fewest
# would leave no evidence for any term.
FEWEST_POINTS, MOST_POINTS = 30.0, 150.0
_FAINT = 1e-3  # Q over the squared size of the derivatives
_NOISELESS = 1e-6  # of a column's variance


def correlation_times(problem: Problem, fit: Fit) -> Floats:
    """(d,) each column's integrated autocorrelation time; 1 if its innovations are white."""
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
        if total > 1 + _LEAST_EXCESS + _MARGIN / np.sqrt(max(len(errors), 1)):
            times[column] = total
    return times


def leaves_misfit(problem: Problem, fit: Fit) -> bool:
    """Whether the equations leave more than white measurement noise."""
    return has_process_noise(problem, fit) or bool(correlation_times(problem, fit).max() > 1)


def one_step_variance(problem: Problem, fit: Fit) -> Floats:
    """(d,) the typical variance of a prediction one row ahead."""
    return np.asarray(problem.record.cells / (smoothed(problem, fit).gains.weight ** 2).sum(axis=0))


def has_faint_process_noise(problem: Problem, fit: Fit) -> bool:
    """Whether a fit needs process noise, but very little."""
    faint = fit.process * problem.stochastic < _FAINT * problem.speed**2
    return has_process_noise(problem, fit) and bool(faint.all())


def is_solver_error(problem: Problem, fit: Fit) -> bool:
    """Whether the data has no noise, and errs by no more than a solver's loose tolerance does.

    A precise instrument's record can look the same. It mostly has an input or a hidden state.
    """
    bare = not len(problem.record.inputs) and len(fit.states) == len(fit.noise)
    noiseless = (problem.noise_guess < _NOISELESS * problem.column_variance).all()
    return bool(bare and noiseless) and has_faint_process_noise(problem, fit)


def cell_weight(problem: Problem, fits: list[Fit]) -> float:
    """What one cell should count for, given how some fits err. The first is the best."""
    cells = problem.record.cells.mean()
    if is_solver_error(problem, fits[0]):  # It follows the state, even where it looks white.
        return float(min(MOST_POINTS / cells, 1.0))
    if correlation_times(problem, fits[0]).max() == 1:
        return 1.0
    # The best fit may have traded one column's errors for another's, so ask the others too.
    longest = min(correlation_times(problem, fit).max() for fit in fits)
    return float(min(np.clip(cells / longest, FEWEST_POINTS, MOST_POINTS) / cells, 1.0))
