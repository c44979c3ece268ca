from itertools import combinations, product

import numpy as np
import pysindy
import pytest
from scipy.integrate import solve_ivp

from lanolem.errors import InputError
from lanolem.study.methods.baselines import miosr, ssr, stlsq, stlsq_smoothed, weak
from lanolem.study.methods.baselines.best_subsets import best_subsets
from lanolem.study.methods.baselines.regression import ALPHAS, complete_runs, differentiate

TIMES = 0.05 * np.arange(500)
# x' = y, y' = −x + y − x²y + u, over 1, x, y, u, x², ...
TRUE_TERMS = [{(0, 1, 0): 1.0}, {(1, 0, 0): -1.0, (0, 1, 0): 1.0, (2, 1, 0): -1.0, (0, 0, 1): 1.0}]


def van_der_pol(noise, drive=0.0, start=(0.1, 0.0)):
    def rates(t, s):
        return [s[1], -s[0] + s[1] - s[0] ** 2 * s[1] + drive * np.sin(2.3 * t)]

    clean = solve_ivp(rates, TIMES[[0, -1]], start, t_eval=TIMES, rtol=1e-9, atol=1e-9).y.T
    return clean + noise * np.random.default_rng(0).normal(size=clean.shape)


def terms_of(fit):
    return [
        {tuple(power): rate for power, rate in zip(fit.powers.tolist(), row, strict=True) if rate}
        for row in fit.rates
    ]


def aic(residuals, k):
    n = len(residuals)
    return n * np.log(np.mean(residuals**2)) + 2 * k + 2 * (k + 1) * (k + 2) / (n - k - 2)


def ridge_fits(library, target, alpha, size):
    """Each subset's penalised cost and coefficients."""
    for terms in map(list, combinations(range(library.shape[1]), size)):
        stacked = np.vstack([library[:, terms], np.sqrt(alpha) * np.eye(size)])
        weights = np.zeros(library.shape[1])
        weights[terms] = np.linalg.lstsq(stacked, np.r_[target, np.zeros(size)])[0]
        yield np.sum((target - library @ weights) ** 2) + alpha * weights @ weights, weights


def brute_force(library, target, alpha, size):
    return min(ridge_fits(library, target, alpha, size), key=lambda fit: fit[0])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("method", "optimizer"), [(stlsq, pysindy.STLSQ), (ssr, pysindy.SSR)])
def test_grid_equals_plain_pysindy(method, optimizer):
    values = van_der_pol(0.05)
    scored = []
    for degree, alpha in product((2, 3, 4), ALPHAS):
        model = pysindy.SINDy(optimizer(alpha=alpha), pysindy.PolynomialLibrary(degree))
        model.fit(values, t=TIMES)
        residuals = pysindy.FiniteDifference()(values, TIMES) - model.predict(values)
        rates = model.coefficients()
        scored.append((aic(np.asarray(residuals), np.count_nonzero(rates)), rates))
    expected = min(scored, key=lambda pair: pair[0])[1]
    np.testing.assert_allclose(method.fit(values, TIMES).rates, expected, rtol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_best_subsets_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    library = rng.normal(size=(40, 11)) + 2 * rng.normal(size=(40, 1))
    library[:, 3] = library[:, 0] - library[:, 1] + 0.1 * rng.normal(size=40)
    if seed % 4 == 0:
        library[:, 5], library[:, 6] = 2 * library[:, 4], 0.0
    target = library[:, :3] @ [3.0, -3.0, 0.2] * (seed % 3) + rng.normal(size=40)
    library *= 10 ** rng.uniform(-1, 1, size=11)
    alpha = 0.2 * (seed % 2)
    subsets = best_subsets(library.T @ library + alpha * np.eye(11), library.T @ target, 6)
    for size, terms in enumerate(subsets, start=1):
        assert len(terms) == size
        found = brute_force(library[:, terms], target, alpha, size)[0]
        assert found == pytest.approx(brute_force(library, target, alpha, size)[0], rel=1e-9)


@pytest.mark.parametrize("total_terms", [None, 5])
def test_miosr_shares_terms_among_equations_as_brute_force_does(total_terms):
    values = van_der_pol(0.1)
    problem = differentiate(complete_runs(values, TIMES, None), 3)
    first, second = (
        [brute_force(problem.library, target, 0.05, size) for size in range(6)]
        for target in problem.targets.T
    )
    if total_terms:
        pair = min(zip(first, second[::-1], strict=True), key=lambda two: two[0][0] + two[1][0])
        expected = np.array([pair[0][1], pair[1][1]])
    else:
        expected = min(
            (np.array([a[1], b[1]]) for a, b in product(first[1:], second[1:])),
            key=lambda w: aic(problem.targets - problem.library @ w.T, np.count_nonzero(w)),
        )
    fit = miosr.fit(values, TIMES, degrees=[3], alphas=[0.05], total_terms=total_terms)
    np.testing.assert_allclose(fit.rates, expected, rtol=1e-7)


def test_miosr_refuses_a_search_that_would_not_end():
    with pytest.raises(InputError, match="20 variables"):
        miosr.fit(np.random.default_rng(0).normal(size=(500, 20)), TIMES)


@pytest.mark.filterwarnings("ignore")
def test_weak_integrals_equal_pysindy():
    values, step = van_der_pol(0.05), TIMES[1]
    problem = weak.integrate(complete_runs(values, TIMES, None), 3, half_width=25, seed=4)
    np.random.seed(4)  # noqa: NPY002
    library = pysindy.WeakPDELibrary(
        pysindy.PolynomialLibrary(3), spatiotemporal_grid=TIMES, K=200, H_xt=25.5 * step
    )
    model = pysindy.SINDy(pysindy.STLSQ(threshold=0, alpha=0), library).fit(values, t=TIMES)
    rates = np.linalg.lstsq(problem.library, problem.targets)[0].T
    np.testing.assert_allclose(rates, model.coefficients(), atol=1e-6)


def test_weak_form_finds_the_terms_in_noise_and_leaves_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    fit = weak.fit(van_der_pol(0.05), TIMES, seed=11)
    assert terms_of(fit) == [
        pytest.approx({(0, 1): 1.0}, rel=0.1),
        pytest.approx({(1, 0): -1.0, (0, 1): 1.0, (2, 1): -1.0}, rel=0.1),
    ]
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize("method", [stlsq, ssr, miosr, weak])
def test_inputs_runs_and_missing_cells(method):
    runs = [van_der_pol(1e-4, drive=1.0, start=start) for start in [(0.1, 0.0), (-2.0, 2.0)]]
    runs[0][100, 1] = np.nan
    inputs = np.sin(2.3 * TIMES)[:, None]
    fit = method.fit(runs, [TIMES, TIMES], [inputs, inputs], degrees=[3])
    for found, true in zip(terms_of(fit), TRUE_TERMS, strict=True):
        assert {term: rate for term, rate in found.items() if abs(rate) > 0.05} == pytest.approx(
            true, rel=0.05
        )


@pytest.mark.filterwarnings("ignore")
def test_smoothed_stlsq_and_its_ensemble_equal_plain_pysindy():
    values, inputs = van_der_pol(0.05, drive=1.0), np.sin(2.3 * TIMES)[:, None]
    single, ensemble = stlsq_smoothed.fit(values, TIMES, inputs, degrees=[3], alphas=[0.05], seed=7)
    bagged = pysindy.EnsembleOptimizer(pysindy.STLSQ(alpha=0.05), bagging=True)
    for ours, optimizer in [(single, pysindy.STLSQ(alpha=0.05)), (ensemble, bagged)]:
        smoother = pysindy.SmoothedFiniteDifference()
        np.random.seed(7)  # noqa: NPY002
        model = pysindy.SINDy(optimizer, pysindy.PolynomialLibrary(3), smoother)
        model.fit(values, t=TIMES, u=inputs)
        np.testing.assert_allclose(ours.rates, model.coefficients(), rtol=1e-7)
    assert not np.allclose(single.rates, ensemble.rates)


def test_the_smoother_leaves_out_runs_shorter_than_its_window():
    values = van_der_pol(0.05)
    alone, _ = stlsq_smoothed.fit(values, TIMES, degrees=[3], n_models=1)
    both, _ = stlsq_smoothed.fit([values, values[:8]], [TIMES, TIMES[:8]], degrees=[3], n_models=1)
    np.testing.assert_array_equal(both.rates, alone.rates)
    with pytest.raises(InputError, match="a run with 11 rows"):
        stlsq_smoothed.fit(values[:8], TIMES[:8])
