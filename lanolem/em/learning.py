"""The closed-form updates of b, Γ, C, u, R and the first state, for eight candidates at once."""

from lanolem.compiling.decorators import scalar_kernel, scalar_routine
from lanolem.em import matrices
from lanolem.em.lanes import as_lanes
from lanolem.em.records import Data, Moments, Parameters, Work


@scalar_kernel
def update_dense(
    data: Data, moments: Moments, parameters: Parameters, work: Work, learn_loadings: bool
) -> None:
    """Update all but A and F, which the sparse step has just set. Spends `moments`."""
    sums, model, scratch = as_lanes(moments), as_lanes(parameters), as_lanes(work)
    _update_transition(data, sums, model, scratch)
    _update_observation(data, sums, model, scratch, learn_loadings)
    _update_first_state(data, sums, model)


@scalar_routine
def _update_transition(data: Data, moments: Moments, model: Parameters, work: Work) -> None:
    """With r = ŝ(t + 1) − ŝ(t) − change E φ: b makes Σ r = 0, and Γ = mean(r rᵀ + step_cov)."""
    (k, p), gram, change = model.change.shape, moments.gram, model.change
    n_steps = gram[0, 0]
    for i in range(k):
        total = gram[p + i, 0]
        for term in range(1, p):
            total -= change[i, term] * gram[term, 0]
        change[i, 0] = model.has_constant[0] * total / n_steps
    for i in range(k):
        # Σ r_i E φᵀ
        for term in range(p):
            total = gram[p + i, term]
            for other in range(p):
                total -= change[i, other] * gram[max(term, other), min(term, other)]
            work.values[term] = total
        for j in range(i + 1):
            total = gram[p + i, p + j] + 0.5 * (moments.step_cov[i, j] + moments.step_cov[j, i])
            for term in range(p):
                total -= change[i, term] * gram[p + j, term] + change[j, term] * work.values[term]
            model.process_cov[i, j] = total / n_steps
            model.process_cov[j, i] = total / n_steps
        model.process_cov[i, i] += data.state_floor[i]


@scalar_routine
def _update_observation(
    data: Data, moments: Moments, model: Parameters, work: Work, learn_loadings: bool
) -> None:
    """Update C, then u, then R, each column from the rows in which it was seen.

    The sums hold the errors e under the old C and u, not x itself, whose square would swamp a
    small noise. So this finds the updates δ = [C_new − C, u_new − u], and the new errors e − δ z.
    """
    (d, k), (n_groups, width, _) = model.loadings.shape, model.noise_cov.shape
    updates, loadings, error_states = work.updates, model.loadings, moments.error_states
    for column in range(d):
        products, covs = moments.state_products[column], moments.state_covs[column]
        for i in range(k + 1):
            for j in range(k + 1):
                products[i, j] = moments.state_products[d, i, j] - products[i, j]
        for i in range(k):
            for j in range(k):
                covs[i, j] = moments.state_covs[d, i, j] - covs[i, j]
        if not learn_loadings:
            continue
        # δC = (Σ e ŝᵀ − C Σ W) (Σ E[s sᵀ])⁻¹
        for i in range(k):
            total = error_states[column, i]
            for j in range(k):
                total -= loadings[column, j] * covs[j, i]
                work.square[i, j] = products[i, j] + covs[i, j]
            updates[column, i] = total
        matrices.cholesky(work.square, work.root)
        matrices.solve(work.root, updates[column : column + 1])
        total = error_states[column, k]
        for i in range(k):
            loadings[column, i] += updates[column, i]
            total -= updates[column, i] * products[k, i]
        updates[column, k] = total / data.counts[column]
        model.offset[column] += updates[column, k]

    # R = mean((e − δ z)(e − δ z)ᵀ + C W Cᵀ)
    for group in range(n_groups):
        for place in range(width):
            a = group * width + place
            for other in range(place + 1):
                b = group * width + other
                total = moments.error_products[group, place, other]
                for i in range(k + 1):
                    total -= updates[a, i] * error_states[b, i] + updates[b, i] * error_states[a, i]
                    for j in range(k + 1):
                        total += updates[a, i] * moments.state_products[a, i, j] * updates[b, j]
                for i in range(k):
                    for j in range(k):
                        total += loadings[a, i] * moments.state_covs[a, i, j] * loadings[b, j]
                model.noise_cov[group, place, other] = total / data.counts[a]
                model.noise_cov[group, other, place] = total / data.counts[a]
            model.noise_cov[group, place, place] += data.noise_floor[a]


@scalar_routine
def _update_first_state(data: Data, moments: Moments, model: Parameters) -> None:
    """The mean and covariance of the runs' first states."""
    k, products = len(model.initial_mean), moments.first_products
    n_runs = products[k, k]
    for i in range(k):
        model.initial_mean[i] += products[i, k] / n_runs
        for j in range(k):
            scatter = products[i, j] - products[i, k] * products[j, k] / n_runs
            model.initial_cov[i, j] = (moments.first_covs[i, j] + scatter) / n_runs
        model.initial_cov[i, i] += data.state_floor[i]
