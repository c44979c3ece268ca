"""The extended Kalman filter and the free run, for eight candidates at once."""

import math

from lanolem.common.arrays import Floats
from lanolem.compiling.decorators import scalar_kernel, scalar_routine
from lanolem.em import matrices
from lanolem.em.lanes import as_lanes
from lanolem.em.library import Library, advance, differentiate, evaluate, jacobian
from lanolem.em.records import Data, Parameters, Score, Work

# Innovation variances are multiplied this many at a time before the logarithm, which is slow.
_VARIANCES_PER_LOG = 8
# Few fitted maps of a chaotic flow stay bounded for ever, so a long record gets no harsher test.
_FREE_STEPS = 1000


@scalar_kernel
def filter_rows(
    data: Data,
    library: Library,
    parameters: Parameters,
    work: Work,
    score: Score,
    rows: tuple[int, int],
) -> None:
    """Filter a segment from the prediction in `work.mean` and `work.cov`, and add to `score`."""
    _filter_rows(
        data, library, as_lanes(parameters), as_lanes(work), as_lanes(score), rows[0], rows[1]
    )


@scalar_kernel
def free_run(
    data: Data, library: Library, parameters: Parameters, work: Work, total: Score
) -> None:
    """Run each run from the first state, with no data. An overflow makes `total.deviance` NaN."""
    _free_run(data, library, as_lanes(parameters), as_lanes(work), as_lanes(total))


@scalar_routine
def _free_run(data: Data, library: Library, model: Parameters, work: Work, total: Score) -> None:
    steps = 0
    for t in range(len(data.values)):
        steps = 0 if data.starts_run[t] else steps + 1
        if steps >= _FREE_STEPS:
            continue
        for i in range(len(work.mean)):
            if data.starts_run[t]:
                work.mean[i] = model.initial_mean[i]
            total.deviance[0] += 0.0 * (work.mean[i] * work.mean[i])
        evaluate(library, work.mean, data.inputs[t], len(work.values), work.values)
        advance(model.change, work.values, work.mean)


@scalar_routine
def residual(model: Parameters, value: float, column: int, state: Floats) -> float:
    """x − C s − u for one cell."""
    error = value - model.offset[column]
    for i in range(len(state)):
        error -= model.loadings[column, i] * state[i]
    return error


@scalar_routine
def _filter_rows(
    data: Data, library: Library, model: Parameters, work: Work, score: Score, start: int, stop: int
) -> None:
    k, (n_groups, width, _) = len(work.mean), model.noise_cov.shape
    differentiate(library, model.change, work.slopes)
    _whiten(model, work)
    deviance, variances, n_variances = 0.0, 1.0, 0
    for slot in range(stop - start):
        t = start + slot
        if data.starts_run[t]:
            matrices.copy(model.initial_cov, work.cov)
            for i in range(k):
                work.mean[i] = model.initial_mean[i]
        for i in range(k):
            work.shift[i] = 0.0
        # Whitened cells have independent noise, so they update the state one by one.
        for group in range(n_groups):
            if math.isnan(data.values[t, group * width]):
                continue
            deviance += work.noise_log_det[group]
            for place in range(width):
                column = group * width + place
                error = residual(model, data.values[t, column], column, work.mean)
                score.errors[column] += error
                score.squared_errors[column] += error * error
                for other in range(place):
                    error -= work.noise_root[group, place, other] * work.errors[other]
                work.errors[place] = error * work.noise_root[group, place, place]
                misfit, variance = _observe(work.errors[place], work.white_loadings[column], work)
                deviance += misfit
                variances *= variance
                n_variances += 1
                if n_variances == _VARIANCES_PER_LOG:
                    deviance += math.log(variances)
                    variances, n_variances = 1.0, 0
        for i in range(k):
            work.filtered[slot, i] = work.mean[i] + work.shift[i]
        if data.starts_run[t + 1]:
            matrices.copy(work.cov, work.leftovers[slot])
        else:
            _predict(library, model, data.inputs[t], work, slot)
    score.deviance[0] += deviance + math.log(variances)


@scalar_routine
def _whiten(model: Parameters, work: Work) -> None:
    n_groups, width, _ = model.noise_cov.shape
    for group in range(n_groups):
        root, first = work.noise_root[group], group * width
        matrices.cholesky(model.noise_cov[group], root)
        work.noise_log_det[group] = 0.0
        for place in range(width):
            work.noise_log_det[group] -= 2.0 * math.log(root[place, place])
            for i in range(len(work.mean)):
                total = model.loadings[first + place, i]
                for other in range(place):
                    total -= root[place, other] * work.white_loadings[first + other, i]
                work.white_loadings[first + place, i] = total * root[place, place]


@scalar_routine
def _observe(error: float, loading: Floats, work: Work) -> tuple[float, float]:
    """Update the shift of the mean, and the covariance, with one cell whose noise has variance 1.

    Returns the innovation's square over its variance U, and U.
    """
    k, spread = len(loading), work.vector
    innovation, variance = error, 1.0
    for i in range(k):
        total = 0.0
        for j in range(k):
            total += work.cov[i, j] * loading[j]
        spread[i] = total
        variance += loading[i] * total
        innovation -= loading[i] * work.shift[i]
    precision = 1.0 / variance
    for i in range(k):
        gain = spread[i] * precision
        work.shift[i] += gain * innovation
        for j in range(i + 1):
            entry = work.cov[i, j] - gain * spread[j]
            work.cov[i, j] = entry
            work.cov[j, i] = entry
    return innovation * innovation * precision, variance


@scalar_routine
def _predict(library: Library, model: Parameters, inputs: Floats, work: Work, slot: int) -> None:
    """μ̂ = f(μ) and P̂ = J P Jᵀ + Γ, and with them the smoother's gain V = P Jᵀ P̂⁻¹."""
    k, gain, leftover = len(work.mean), work.gains[slot], work.leftovers[slot]
    evaluate(library, work.filtered[slot], inputs, len(work.values), work.values)
    advance(model.change, work.values, work.mean)
    jacobian(work.slopes, work.values, work.jacobian)
    matrices.multiply(work.cov, work.jacobian, gain)
    for i in range(k):
        work.predicted[slot, i] = work.mean[i]
        for j in range(k):
            work.product[j, i] = gain[i, j]
            work.square[i, j] = 0.0 - gain[i, j]
            leftover[i, j] = work.cov[i, j]
    matrices.add_symmetric(model.process_cov, work.product, work.jacobian, work.cov)
    matrices.cholesky(work.cov, work.root)
    matrices.solve(work.root, gain)
    matrices.add_symmetric(leftover, gain, work.square, leftover)
