"""The Rauch-Tung-Striebel smoother and the moments for learning, for eight candidates at once."""

import math

from lanolem.common.arrays import Floats
from lanolem.compiling.decorators import scalar_kernel, scalar_routine
from lanolem.em import matrices
from lanolem.em.forward import residual
from lanolem.em.lanes import as_lanes
from lanolem.em.library import Library, evaluate, gaussian_means, jacobian
from lanolem.em.records import Data, Moments, Parameters, Work


@scalar_kernel
def smooth_rows(
    data: Data,
    library: Library,
    parameters: Parameters,
    work: Work,
    moments: Moments,
    rows: tuple[int, int],
) -> None:
    """Smooth a filtered segment from the next row's `work.mean` and `work.cov`, into `moments`."""
    _smooth_rows(
        data, library, as_lanes(parameters), as_lanes(work), as_lanes(moments), rows[0], rows[1]
    )


@scalar_routine
def _smooth_rows(
    data: Data,
    library: Library,
    model: Parameters,
    work: Work,
    moments: Moments,
    start: int,
    stop: int,
) -> None:
    k, p, waiting = len(work.mean), len(work.means), 0
    for slot in range(stop - start - 1, -1, -1):
        t = start + slot
        if data.starts_run[t + 1]:
            matrices.copy(work.leftovers[slot], work.cov)
            for i in range(k):
                work.mean[i] = work.filtered[slot, i]
        else:
            _step_back(library, data.inputs[t], work, slot, moments.step_cov)
            for term in range(p):
                work.chunk[term, waiting] = work.means[term]
            for i in range(k):
                work.chunk[p + i, waiting] = work.shift[i]
            waiting += 1
        if waiting == work.chunk.shape[1] or slot == 0:
            matrices.add_outer_products(work.chunk, waiting, moments.gram)
            waiting = 0
        _add_row(data.values[t], model, work, moments)
        if data.starts_run[t]:
            for i in range(k):
                work.vector[i] = work.mean[i] - model.initial_mean[i]
            _add_state(work, moments.first_products, moments.first_covs)


@scalar_routine
def _step_back(library: Library, inputs: Floats, work: Work, slot: int, step_cov: Floats) -> None:
    """Move ŝ and W back a row. Leaves E φ in `work.means` and ŝ(t + 1) − ŝ(t) in `work.shift`."""
    k, gain = len(work.mean), work.gains[slot]
    # ŝ(t) = μ(t) + V (ŝ(t + 1) − μ̂(t + 1))
    for i in range(k):
        work.vector[i] = work.mean[i] - work.predicted[slot, i]
    for i in range(k):
        total = work.filtered[slot, i]
        for j in range(k):
            total += gain[i, j] * work.vector[j]
            step_cov[i, j] += work.cov[i, j]
        work.shift[i] = work.mean[i] - total
        work.mean[i] = total
    # Cov(s(t), s(t + 1)) = V W(t + 1), and W(t) = leftover + V W(t + 1) Vᵀ
    lagged = work.product
    matrices.multiply(gain, work.cov, lagged)
    matrices.add_symmetric(work.leftovers[slot], lagged, gain, work.cov)

    evaluate(library, work.mean, inputs, library.n_below, work.values)
    gaussian_means(library, work.values, work.cov, work.means)
    # Cov(s(t + 1) − J s(t)) is the symmetric part of W(t + 1) + (J W(t) − 2 laggedᵀ) Jᵀ.
    jacobian(work.slopes, work.values, work.jacobian)
    matrices.multiply(work.jacobian, work.cov, work.square)
    for i in range(k):
        for inner in range(k):
            factor = work.square[i, inner] - 2.0 * lagged[inner, i]
            for j in range(k):
                step_cov[i, j] += factor * work.jacobian[j, inner]


@scalar_routine
def _add_row(row: Floats, model: Parameters, work: Work, moments: Moments) -> None:
    k, d, (n_groups, width, _) = len(work.mean), len(row), model.noise_cov.shape
    for i in range(k):
        work.vector[i] = work.mean[i]
    work.vector[k] = 1.0
    n_seen = 0
    for group in range(n_groups):
        if math.isnan(row[group * width]):
            continue
        n_seen += width
        for place in range(width):
            column = group * width + place
            error = residual(model, row[column], column, work.mean)
            work.errors[place] = error
            for other in range(place + 1):
                moments.error_products[group, place, other] += error * work.errors[other]
            for i in range(k + 1):
                moments.error_states[column, i] += error * work.vector[i]
    if n_seen == 0:
        return
    _add_state(work, moments.state_products[d], moments.state_covs[d])
    if n_seen < d:
        for column in range(d):
            if math.isnan(row[column]):
                _add_state(work, moments.state_products[column], moments.state_covs[column])


@scalar_routine
def _add_state(work: Work, products: Floats, covs: Floats) -> None:
    for i in range(len(products)):
        for j in range(len(products)):
            products[i, j] += work.vector[i] * work.vector[j]
    for i in range(len(covs)):
        for j in range(len(covs)):
            covs[i, j] += work.cov[i, j]
