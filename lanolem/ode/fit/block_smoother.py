"""The recursions of `smoother` for many states, where BLAS beats loops over the elements.

Each step's matrices have to lie together in memory: see `linearising`.
"""

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.compiling.decorators import kernel, routine
from lanolem.ode.fit.collocation import Linearised
from lanolem.ode.fit.smoother import Columns, Freedom, Gains, Observed, Size

FEWEST_STATES = 6  # from which on these are the faster ones


def filter_gains(size: Size, linear: Linearised, seen: Observed) -> Gains:
    """See `smoother.filter_gains`."""
    return _filter_gains(_steps(linear.transition), _steps(linear.inverse), seen)


def freedom(size: Size, linear: Linearised, seen: Observed, gains: Gains) -> Freedom:
    """See `smoother.freedom`."""
    found = _freedom(_steps(linear.transition), _steps(linear.inverse), seen, gains)
    return found._replace(
        before=found.before.transpose(1, 2, 0), after=found.after.transpose(1, 2, 0)
    )


def whiten(
    size: Size, linear: Linearised, seen: Observed, gains: Gains, columns: Columns
) -> Floats:
    """See `smoother.whiten`."""
    matrices = _steps(linear.transition), _steps(linear.inverse), _steps(linear.coupling)
    out = np.zeros((*seen.residual.shape, columns.width + 1))
    _whiten(*matrices, linear.defect, seen, gains, columns, out)
    return out


def _steps(matrices: Floats) -> Floats:
    return np.ascontiguousarray(matrices.transpose(2, 0, 1))


@routine
def _add(target: Floats, row: int, factor: float, source: Floats) -> None:
    if factor != 0:
        for j in range(source.size):
            target[row, j] += factor * source[j]


@routine
def _combine(out: Floats, factors: Floats, matrix: Floats) -> None:
    """out = factors @ matrix, where most factors are usually 0."""
    for j in range(out.size):
        out[j] = 0.0
    for i in range(factors.size):
        factor = factors[i]
        if factor != 0:
            for j in range(out.size):
                out[j] += factor * matrix[i, j]


@routine
def _copy(source: Floats, target: Floats) -> None:
    """Copy a matrix that should be symmetric, and make it so: rounding would grow otherwise."""
    for i in range(len(source)):
        for j in range(i + 1):
            target[i, j] = target[j, i] = source[i, j]


@kernel
def _filter_gains(transition: Floats, inverse: Floats, seen: Observed) -> Gains:
    (n, d), k = seen.residual.shape, seen.process.size
    moving, uneven = len(seen.loadings) > 1, len(seen.noise) > 1
    gain, weight = np.zeros((n, d, k)), np.zeros((n, d))
    predicted, filtered = np.empty((n, k, k)), np.empty((n, k, k))
    left, right = np.empty((k, 2 * k)), np.empty((k, 2 * k))
    cov, column, log_det, run = np.empty((k, k)), np.empty(k), 0.0, -1
    for t in range(n):
        h = seen.steps[t - 1] if t > 0 else 0.0
        if h == 0:
            run += 1
            _copy(seen.first_cov[run], cov)
        else:  # P ← (F P, B⁻¹ hQ) (F, B⁻¹)ᵀ
            np.dot(transition[t - 1], filtered[t - 1], cov)
            for i in range(k):
                for j in range(k):
                    left[i, j], right[i, j] = cov[i, j], transition[t - 1, i, j]
                for j in range(k):
                    right[i, k + j] = inverse[t - 1, i, j]
                    left[i, k + j] = inverse[t - 1, i, j] * h * seen.process[j]
            np.dot(left, right.T, cov)
        _copy(cov, predicted[t])
        for c in range(d):
            if np.isnan(seen.residual[t, c]):
                continue
            loadings, variance = seen.loadings[t * moving, c], seen.noise[t * uneven, c]
            _combine(column, loadings, cov)
            for i in range(k):
                variance += loadings[i] * column[i]
            weight[t, c], log_det = 1 / np.sqrt(variance), log_det + np.log(variance)
            for i in range(k):
                gain[t, c, i] = column[i] / variance
                _add(cov, i, -gain[t, c, i], column)
        _copy(cov, filtered[t])
    return Gains(gain, weight, predicted, filtered, log_det)


@kernel
def _freedom(transition: Floats, inverse: Floats, seen: Observed, gains: Gains) -> Freedom:
    (n, d), k = seen.residual.shape, seen.process.size
    moving, uneven = len(seen.loadings) > 1, len(seen.noise) > 1
    noise, process, cells = np.zeros(d), np.zeros(k), np.zeros((n, d))
    before, after, arriving = np.zeros((n, k, k)), np.zeros((n, k, k)), np.empty((n, k, k))
    information, pulled, work = np.empty((k, k)), np.empty((k, k)), np.empty((k, k))
    column = np.empty(k)
    for t in range(n - 1, -1, -1):
        h = seen.steps[t]
        if h == 0:
            information.fill(0.0)
        else:
            np.dot(inverse[t].T, arriving[t + 1], pulled)
            for i in range(k):
                for j in range(k):
                    process[i] += h * seen.process[i] * pulled[i, j] * inverse[t, j, i]
                    pulled[i, j] *= 2
            np.dot(transition[t], gains.filtered[t], work)
            np.dot(pulled, work, before[t])
            np.dot(pulled, gains.predicted[t + 1], after[t])
            np.dot(arriving[t + 1], transition[t], work)
            np.dot(transition[t].T, work, information)
        for c in range(d - 1, -1, -1):
            if gains.weight[t, c] == 0:
                continue
            loadings, gain = seen.loadings[t * moving, c], gains.gain[t, c]
            _combine(column, gain, information)
            diagonal = gains.weight[t, c] ** 2
            for i in range(k):
                diagonal += gain[i] * column[i]
            noise[c] += seen.noise[t * uneven, c] * diagonal
            cells[t, c] = diagonal
            for i in range(k):  # N ← cᵀc / S + (I − K c)ᵀ N (I − K c)
                if loadings[i] != 0:
                    for j in range(k):
                        information[i, j] += loadings[i] * (diagonal * loadings[j] - column[j])
                    for j in range(k):
                        information[j, i] -= loadings[i] * column[j]
        _copy(information, arriving[t])
    return Freedom(noise, process, before, after, arriving, cells)


@kernel
def _whiten(
    transition: Floats,
    inverse: Floats,
    coupling: Floats,
    defect: Floats,
    seen: Observed,
    gains: Gains,
    columns: Columns,
    out: Floats,
) -> None:
    (n, d), k = seen.residual.shape, seen.process.size
    equation, column, areas, p, direct, first = columns
    moving, run = len(seen.loadings) > 1, -1
    mean, moved, innovation = np.zeros((k, p + 1)), np.zeros((k, p + 1)), np.empty(p + 1)
    for t in range(n):
        if t == 0 or seen.steps[t - 1] == 0:
            run += 1
            mean.fill(0.0)
            for i in range(k):
                for j in range(first.shape[2]):
                    mean[i, p - first.shape[2] + j] = first[run, i, j]
                mean[i, p] = seen.first_gap[run, i]
        else:
            np.dot(transition[t - 1], mean, moved)
            mean, moved = moved, mean
            for i in range(k):
                for a in range(k):
                    mean[i, p] -= inverse[t - 1, i, a] * defect[a, t - 1]
                for j in range(equation.size):
                    e = np.uint64(equation[j])
                    mean[i, np.uint64(column[j])] += (
                        inverse[t - 1, i, e] * areas[t - 1, j, 0]
                        + coupling[t - 1, i, e] * areas[t - 1, j, 1]
                    )
        for c in range(d):
            weight = gains.weight[t, c]
            if weight == 0:
                continue
            _combine(innovation, seen.loadings[t * moving, c], mean)
            innovation[p] -= seen.residual[t, c]
            for j in range(direct.shape[2]):
                innovation[p - direct.shape[2] + j] += direct[t, c, j]
            for j in range(p + 1):
                out[t, c, j] = -weight * innovation[j]
            for i in range(k):
                _add(mean, i, -gains.gain[t, c, i], innovation)
