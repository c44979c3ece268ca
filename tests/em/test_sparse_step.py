from itertools import product

import numpy as np
import pytest

from lanolem.em import active_set, proximal
from lanolem.formulas.polynomial import evaluate, monomial_powers

PENALTIES = list(product([0.0, 1.0, 50.0, 500.0], [0.0, 10.0]))


def regression(seed, degree, centre=0.0, n_rows=200):
    """G, M and a full Γ⁻¹ for three equations."""
    rng = np.random.default_rng(seed)
    library = evaluate(monomial_powers(3, degree), centre + rng.normal(size=(n_rows, 3)))[:, 1:]
    targets = library[:, [0, 2, 4]] @ rng.normal(size=(3, 3)) + rng.normal(size=(n_rows, 3))
    root = rng.normal(size=(3, 3))
    return library.T @ library, targets.T @ library, root @ root.T + np.eye(3)


@pytest.mark.parametrize(("l1", "l2"), PENALTIES)
@pytest.mark.parametrize(("centre", "n_rows"), [(0.0, 200), (3.0, 200), (0.0, 20)])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_the_active_set_meets_the_optimality_conditions(l1, l2, centre, n_rows, start):
    gram, cross, precision = regression(1, 4, centre, n_rows)
    weights = start * np.random.default_rng(2).normal(size=cross.shape)
    active_set.minimise(gram, cross, precision, l1, l2, weights)
    gradient = precision @ (weights @ gram - cross) + l2 * weights
    rounding = 1e-9 * np.abs(precision @ cross).max()
    active = weights != 0
    np.testing.assert_allclose(gradient[active], -l1 * np.sign(weights[active]), atol=rounding)
    assert (np.abs(gradient[~active]) <= l1 + rounding).all()


@pytest.mark.parametrize(("l1", "l2"), PENALTIES)
def test_both_solvers_reach_the_same_optimum(l1, l2):
    problem = regression(3, 3)
    exact, iterated = np.zeros((2, *problem[1].shape))
    active_set.minimise(*problem, l1, l2, exact)
    proximal.minimise(*problem, l1, l2, iterated, 100_000)
    np.testing.assert_allclose(iterated, exact, atol=1e-8)
    np.testing.assert_array_equal(iterated != 0, exact != 0)


def test_a_proximal_step_has_the_size_of_proposition_1():
    gram, cross, precision = regression(4, 2)
    weights = np.zeros_like(cross)
    proximal.minimise(gram, cross, precision, 300.0, 10.0, weights, 1)
    step = 1 / (np.linalg.norm(precision) * np.linalg.norm(gram) + 10.0)
    pull = precision @ cross
    np.testing.assert_allclose(weights, step * (pull - np.clip(pull, -300.0, 300.0)))
