"""Systems of many states, which the search narrows one equation at a time."""

import logging
from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import odeint

from benchmarks import networks
from lanolem import LaNoLemMap, load
from lanolem.ode.terms.sparse import SparseRegression


def terms_of(estimator):
    states = np.arange(estimator.powers_.shape[1])
    return {
        (i, tuple(np.repeat(states, estimator.powers_[j]).tolist()))
        for i, j in np.argwhere(estimator.coefficients()).tolist()
    }


@pytest.fixture(scope="module")
def ring(fit):
    network = networks.ring(8)
    values = network.runs[0][:400]
    return network, values, fit(values, network.step)


def test_a_ring_gets_its_terms_and_no_warning(ring):
    network, _, estimator = ring
    assert terms_of(estimator) == network.terms
    assert np.allclose(estimator.coefficients()[:, 0], 8, rtol=0.1)
    assert not estimator.warnings_


def test_estimated_evidence_is_near_that_of_refits(ring, fit, monkeypatch):
    network, values, estimator = ring
    monkeypatch.setattr("lanolem.ode.terms.large.MANY_STATES", 99)
    exact = fit(values, network.step, effort=0.25)
    assert terms_of(exact) == network.terms
    ratios = estimator.summary().evidence_bits / exact.summary().evidence_bits
    assert ratios.between(0.4, 2.5).all()


def test_the_path_has_every_size_and_max_terms_takes_a_fitted_one(ring, fit):
    network, values, estimator = ring
    assert set(range(33)) <= set(estimator.path().n_terms)
    smaller = fit(values, network.step, max_terms=24)
    assert terms_of(smaller) < network.terms
    assert {term for term in network.terms if len(term[1]) == 2} <= terms_of(smaller)


def test_threads_and_a_saved_file_change_nothing(ring, fit, tmp_path):
    network, values, estimator = ring
    assert np.array_equal(
        fit(values, network.step, n_jobs=2).coefficients(), estimator.coefficients()
    )
    estimator.save(tmp_path / "ring.json")
    assert np.allclose(load(tmp_path / "ring.json").forecast(5).mean, estimator.forecast(5).mean)


def test_gaps_outliers_and_known_facts(ring, fit):
    network, values, _ = ring
    values = np.where(np.random.default_rng(1).random(values.shape) < 0.2, np.nan, values)
    values[200, 3] = 300
    estimator = fit(values, network.step, known=["x1'[1] = 8", "x2'[x2] < 0"])
    assert terms_of(estimator) == network.terms
    assert estimator.coefficients()[0, 0] == pytest.approx(8, abs=1e-9)
    assert len(estimator.outliers_) == 1


def test_a_food_web_gets_its_links(fit):
    network = networks.food_web(12, seed=7)
    found = terms_of(fit(network.runs, network.step))
    assert network.terms <= found
    assert len(found - network.terms) <= 1


def test_cubic_terms_are_offered_when_quadratic_ones_leave_a_misfit(fit):
    network = networks.oscillators(8, seed=7)
    assert terms_of(fit(network.runs[:5], network.step)) == network.terms
    assert fit(network.runs[:5], network.step, degree=2).warnings_


def test_a_ring_of_phases_gets_its_sines(fit):
    random, times = np.random.default_rng(0), np.linspace(0, 8, 60)
    speeds = random.uniform(0.3, 1, 7) * random.choice([-1, 1], 7)
    runs = [
        odeint(lambda s, _: speeds + 0.7 * np.sin(np.roll(s, -1) - s), start, times)
        for start in random.uniform(-3, 3, (5, 7))
    ]
    runs = [run + random.normal(0, 0.02, run.shape) for run in runs]
    estimator = fit(runs, times[1], terms=["polynomial", "trigonometric"])
    start = random.uniform(-9, 9, 7)
    true = odeint(lambda s, _: speeds + 0.7 * np.sin(np.roll(s, -1) - s), start, times[:20])
    assert np.count_nonzero(estimator.coefficients()) == 14
    assert np.allclose(estimator.simulate(start, times[:20]), true, atol=0.05)


def test_a_lattice_of_maps_gets_its_terms():
    random, rows = np.random.default_rng(0), [np.linspace(0.2, 0.8, 7)]
    for _ in range(300):
        x = rows[-1]
        rows.append(3.4 * x * (1 - x) + 0.13 * np.roll(x, 1) + random.normal(0, 0.003, 7))
    estimator = LaNoLemMap().fit(np.array(rows) + random.normal(0, 0.001, (301, 7)))
    expected = {(i, own) for i in range(7) for own in ((i,), (i, i), ((i - 1) % 7,))}
    assert terms_of(estimator) == expected


def test_a_fit_tells_its_stage_and_its_best_model(ring, fit, caplog):
    network, values, estimator = ring
    with caplog.at_level(logging.INFO, "lanolem"):
        fit(values, network.step)
    assert caplog.messages[:2] == ["Smoothing the columns", "Searching for terms"]
    best = [message for message in caplog.messages if message.startswith("Best so far")]
    assert best[-1].startswith("Best so far: 32 terms: x1' = ")
    assert best[-1].count("; ") == len(estimator.equations()) - 1


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_search_finds_the_best_subset_among_decoys(seed):
    random = np.random.default_rng(seed)
    columns = random.normal(size=(40, 6)) @ random.normal(size=(6, 18))
    columns += 0.3 * random.normal(size=columns.shape)
    target = columns[:, [2, 9, 15]] @ [1.0, -1.0, 0.8] + random.normal(size=40)
    nothing, penalties = np.zeros(18, bool), np.full(18, 8.0)

    def cost(chosen):
        covariance = np.eye(40) + columns[:, chosen] @ columns[:, chosen].T
        fit = target @ np.linalg.solve(covariance, target)
        return fit + np.linalg.slogdet(covariance)[1] + penalties[chosen].sum()

    search = SparseRegression(np.ones(18), penalties, ~nothing, nothing, [np.arange(18) < 2])
    found = search.solved(np.column_stack([columns, target]), thorough=True)[0]
    best = min(cost(list(own)) for size in range(5) for own in combinations(range(18), size))
    assert found == pytest.approx(best)
    assert found == pytest.approx(cost(np.flatnonzero(search.active)))
