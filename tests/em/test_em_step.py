"""One EM iteration against the paper's equations in plain NumPy, and against pykalman."""

from itertools import product

import numpy as np
import pytest
from pykalman import KalmanFilter
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from lanolem.data.series import as_series
from lanolem.em import iteration
from lanolem.em.iteration import Block
from lanolem.em.lanes import LANES
from lanolem.em.problem import pose
from lanolem.em.records import Parameters
from lanolem.em.sparse_step import by_active_set
from lanolem.formulas.polynomial import evaluate, monomial_powers

LANE = 5


def random_cov(rng, size, scale):
    root = rng.normal(size=(size, size))
    return scale * (root @ root.T / size + np.eye(size))


def random_block(rng, runs, inputs, k, degree):
    """A block whose lane LANE holds random parameters, beside a lane that is all NaN."""
    block = Block(pose(as_series(runs, u=inputs), [k])[0], degree)
    model = block.parameters
    model.change[..., LANE] = 0.01 * rng.normal(size=model.change.shape[:2])
    model.change[:, 1 : k + 1, LANE] -= 0.3 * np.eye(k)
    model.process_cov[..., LANE] = random_cov(rng, k, 0.05)
    model.initial_cov[..., LANE] = random_cov(rng, k, 0.3)
    model.initial_mean[..., LANE] = rng.normal(size=k)
    model.has_constant[..., LANE] = 1.0
    for group in model.noise_cov:
        group[..., LANE] = random_cov(rng, len(group), 0.2)
    if not block.problem.direct:
        model.loadings[..., LANE] = rng.normal(size=model.loadings.shape[:2])
        model.offset[..., LANE] = 0.1 * rng.normal(size=len(model.offset))
    block.current[:, LANE - 1] = np.nan
    return block


def lane_of(block):
    model = Parameters(*(array[..., LANE].copy() for array in block.parameters))
    return model._replace(noise_cov=block_diag(*model.noise_cov))


def jacobian(model, powers, state, inputs):
    """By central differences."""
    points = np.r_[state, inputs] + 1e-5 * np.eye(len(state), len(state) + len(inputs)) * [
        [[1]],
        [[-1]],
    ]
    ahead, behind = (evaluate(powers, side) @ model.change.T for side in points)
    return np.eye(len(state)) + (ahead - behind).T / 2e-5


def expected_monomials(powers, mean, cov, inputs):
    """By Gauss-Hermite quadrature, which with three nodes is exact to degree 5."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    grid = np.array(list(product(range(3), repeat=len(mean))))
    states = mean + nodes[grid] @ np.linalg.cholesky(cov).T
    points = np.hstack([states, np.tile(inputs, (len(grid), 1))])
    return np.prod(weights[grid] / weights.sum(), axis=1) @ evaluate(powers, points)


def smooth(model, powers, values, inputs):
    """The paper's forward and backward passes on one run."""
    mean, cov = model.initial_mean, model.initial_cov
    forward, errors, log_likelihood = [], [], 0.0
    for row, drive in zip(values, inputs, strict=True):
        seen = ~np.isnan(row)
        errors.append(row - model.loadings @ mean - model.offset)
        if seen.any():
            loadings = model.loadings[seen]
            spread = loadings @ cov @ loadings.T + model.noise_cov[np.ix_(seen, seen)]
            gain = cov @ loadings.T @ np.linalg.inv(spread)
            log_likelihood += multivariate_normal.logpdf(errors[-1][seen], cov=spread)
            mean, cov = mean + gain @ errors[-1][seen], cov - gain @ loadings @ cov
        slope = jacobian(model, powers, mean, drive)
        next_mean = mean + model.change @ evaluate(powers, np.r_[mean, drive][None])[0]
        next_cov = slope @ cov @ slope.T + model.process_cov
        forward.append((mean, cov, next_mean, next_cov, cov @ slope.T @ np.linalg.inv(next_cov)))
        mean, cov = next_mean, next_cov
    means, covs, lagged = [forward[-1][0]], [forward[-1][1]], []
    for mean, cov, next_mean, next_cov, gain in forward[-2::-1]:
        lagged.insert(0, covs[0] @ gain.T)
        means.insert(0, mean + gain @ (means[0] - next_mean))
        covs.insert(0, cov + gain @ (covs[0] - next_cov) @ gain.T)
    return np.array(means), np.array(covs), lagged, np.array(errors), log_likelihood


def unpenalised_update(model, powers, block, passes, runs):
    """The paper's learning step, with λ₁ = λ₂ = 0."""
    monomials, moves, step_covs = [], [], []
    for (means, covs, lagged, *_), rows in zip(passes, runs, strict=True):
        for t, drive in enumerate(block.data.inputs[rows][:-1]):
            monomials.append(expected_monomials(powers, means[t], covs[t], drive))
            moves.append(means[t + 1] - means[t])
            slope = jacobian(model, powers, means[t], drive)
            cross = lagged[t] @ slope.T
            step_covs.append(covs[t + 1] - cross - cross.T + slope @ covs[t] @ slope.T)
    monomials, moves = np.array(monomials), np.array(moves)
    weights = np.linalg.lstsq(monomials[:, 1:], moves - model.change[:, 0])[0]
    misses = moves - monomials[:, 1:] @ weights
    process_cov = np.cov(misses.T, bias=True) + np.mean(step_covs, axis=0)

    values = block.data.values
    means, covs = (np.concatenate([each[part] for each in passes]) for part in (0, 1))
    loadings, offset = model.loadings.copy(), model.offset.copy()
    for j, seen in enumerate(~np.isnan(values.T)):
        if not block.problem.direct:
            second = means[seen].T @ means[seen] + covs[seen].sum(axis=0)
            loadings[j] = np.linalg.solve(second, (values[seen, j] - offset[j]) @ means[seen])
            offset[j] = np.mean(values[seen, j] - means[seen] @ loadings[j])
    errors = values - means @ loadings.T - offset
    products = errors[:, :, None] * errors[:, None, :] + loadings @ covs @ loadings.T
    noise_cov = np.nanmean(products, axis=0)
    if block.problem.noise_width == 1:
        noise_cov = np.diag(np.diag(noise_cov))

    firsts = np.array([each[0][0] for each in passes])
    first_cov = np.cov(firsts.T, bias=True) + np.mean([each[1][0] for each in passes], axis=0)
    change = np.c_[misses.mean(axis=0), weights.T]
    return change, process_cov, loadings, offset, noise_cov, firsts.mean(axis=0), first_cov, [1.0]


@pytest.mark.parametrize("missing_cells", [False, True])
@pytest.mark.parametrize(("k", "d", "n_inputs", "degree"), [(3, 3, 0, 4), (2, 4, 1, 3)])
def test_an_iteration_equals_the_papers_equations(
    k, d, n_inputs, degree, missing_cells, monkeypatch
):
    # Short segments send the smoother through its checkpoints, with a run ending on one's edge.
    monkeypatch.setattr(iteration, "SEGMENT", 45)
    rng = np.random.default_rng(k)
    runs = [slice(0, 90), slice(90, 91), slice(91, 160)]
    values, inputs = rng.normal(size=(160, d)), rng.normal(size=(160, n_inputs))
    values[[20, 21, 44, 89]] = np.nan
    if missing_cells:
        values[rng.random(values.shape) < 0.2] = np.nan
    drives = [inputs[rows] for rows in runs] if n_inputs else None
    block = random_block(rng, [values[rows] for rows in runs], drives, k, degree)
    model, powers = lane_of(block), monomial_powers(k + n_inputs, degree)
    passes = [smooth(model, powers, block.data.values[rows], inputs[rows]) for rows in runs]

    block.infer()
    errors = np.concatenate([each[3] for each in passes])
    constant = np.isfinite(values).sum() * np.log(2 * np.pi)
    deviance, totals, squares = (array[..., LANE] for array in block.score)
    assert -(deviance[0] + constant) / 2 == pytest.approx(sum(each[4] for each in passes))
    np.testing.assert_allclose(totals, np.nansum(errors, axis=0), rtol=1e-7)
    np.testing.assert_allclose(squares, np.nansum(errors**2, axis=0), rtol=1e-7)

    expected = unpenalised_update(model, powers, block, passes, runs)
    block.learn(by_active_set, np.zeros((LANES, 2)), np.ones(LANES, dtype=bool))
    for name, found, wanted in zip(Parameters._fields, lane_of(block), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-7, err_msg=name)


def test_a_linear_model_is_smoothed_as_pykalman_smooths_it():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 3))
    block = random_block(rng, values, None, k=2, degree=1)
    model = lane_of(block)
    peer = KalmanFilter(
        transition_matrices=np.eye(2) + model.change[:, 1:],
        transition_offsets=model.change[:, 0],
        transition_covariance=model.process_cov,
        observation_matrices=model.loadings,
        observation_offsets=model.offset,
        observation_covariance=model.noise_cov,
        initial_state_mean=model.initial_mean,
        initial_state_covariance=model.initial_cov,
    )
    means, covs = peer.smooth(block.data.values)
    block.infer()
    log_likelihood = -(block.score.deviance[0, LANE] + values.size * np.log(2 * np.pi)) / 2
    assert log_likelihood == pytest.approx(peer.loglikelihood(block.data.values))
    np.testing.assert_allclose(block.work.mean[:, LANE], means[0])
    np.testing.assert_allclose(block.moments.state_products[-1, :2, :2, LANE], means.T @ means)
    np.testing.assert_allclose(block.moments.state_covs[-1, ..., LANE], covs.sum(axis=0))
