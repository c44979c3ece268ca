"""The kernels against dense linear algebra, finite differences and brute force."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from lanolem.common.running import running
from lanolem.data.series import as_series
from lanolem.formulas.declarations import read_declarations
from lanolem.formulas.knowledge import parse_knowledge
from lanolem.ode.data.preparation import prepare
from lanolem.ode.fit import linearising
from lanolem.ode.fit.collocation import pull_back
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.regression import regress
from lanolem.ode.library.states import States
from lanolem.ode.priors import Priors
from lanolem.ode.terms import subsets


def posed(values, times, inputs=None):
    series = as_series(values, times, inputs)
    knowledge = parse_knowledge(
        read_declarations([], series.names, series.input_names), len(series.names), 3
    )
    with running(1) as run:
        settings = {"whole_runs": False, "is_map": False, "priors": Priors(), "run": run}
        prepared = prepare(series, knowledge.noise_std, "gaussian", "linear", **settings)
    states = States.choose(prepared, knowledge, Priors())
    return states, *states.pose(states.prepared.record)


@pytest.fixture(scope="module", params=[2, 5, 7])
def case(request):
    """Two short uneven runs with missing cells and an input, and a random model far from them."""
    k, rng = request.param, np.random.default_rng(0)
    times = [np.cumsum(rng.uniform(0.8, 1.3, n)) for n in (7, 5)]
    runs = [
        np.sin(0.3 * t[:, None] + np.arange(k)) + rng.normal(0, 0.1, (len(t), k)) for t in times
    ]
    runs[0][2, 0] = runs[1][3, 1] = np.nan
    _, problem, fit = posed(runs, times, [np.cos(t) for t in times])
    support = np.zeros(len(fit.support), bool)
    support[rng.choice(len(support), 9, replace=False)] = True
    return problem, replace(
        fit,
        support=support,
        rates=support * rng.normal(0, 0.1, len(support)),
        loadings=np.eye(k) + rng.normal(0, 0.2, (k, k)),
        noise=rng.uniform(0.01, 0.05, k),
        process=rng.uniform(0.01, 0.05, k),
    )


def derivative(function, point, step=1e-6):
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([function(point + s) - function(point - s) for s in shifts]).T / (2 * step)


def test_elimination_equals_a_dense_least_squares_solve(case):
    problem, fit = case
    record, free, p = problem.record, np.flatnonzero(fit.support), fit.size
    inner, first = record.steps > 0, np.roll(record.steps == 0, 1)

    def residuals(unknowns):
        rates, states = fit.rates.copy(), unknowns[p:].reshape(fit.states.shape)
        rates[free] = unknowns[:p]
        defect = linearised(problem, replace(fit, rates=rates, states=states)).defect
        misses = (record.values - states.T @ fit.loadings.T) / np.sqrt(fit.noise)
        starts = (states.T[first] - problem.first_mean) / np.sqrt(problem.first_variance)
        kicks = defect[:, inner] / np.sqrt(np.outer(fit.process, record.steps[inner]))
        return np.concatenate([misses[np.isfinite(misses)], starts.ravel(), kicks.ravel()])

    point = np.append(fit.rates[free], fit.states)
    jacobian = derivative(residuals, point)
    step, (least,), *_ = np.linalg.lstsq(jacobian, -residuals(point))

    linear = linearised(problem, fit)
    regression = regress(problem, fit, linear, free, stochastic=False)
    gram, gains = regression.gram, regression.gains
    change = np.linalg.solve(gram[:-1, :-1], -gram[:-1, -1])
    correction = regression.correct(linear, change)
    np.testing.assert_allclose(change, step[:p], atol=1e-6)
    np.testing.assert_allclose(correction.states.ravel(), step[p:], atol=1e-6)
    assert gram[-1, -1] + gram[-1, :-1] @ change - gains.log_det == pytest.approx(least, rel=1e-6)

    by_states = jacobian[:, p:]
    log_det = (
        np.linalg.slogdet(by_states.T @ by_states)[1]
        + record.cells @ np.log(fit.noise)
        + first.sum() * np.log(problem.first_variance).sum()
        + np.log(np.outer(fit.process, record.steps[inner])).sum()
        + 2 * np.linalg.slogdet(linear.inverse.T[inner])[1].sum()
    )
    assert gains.log_det == pytest.approx(log_det, rel=1e-6)


def test_the_log_determinant_has_the_stated_slopes(case):
    problem, fit = case
    # Linear terms alone, whose Jacobian does not move with the interpolated middle states.
    support = problem.library.degree == 1
    rates = support * np.random.default_rng(1).normal(0, 0.3, len(support))
    fit, free = replace(fit, support=support, rates=rates), np.flatnonzero(support)

    def log_det(**changes):
        changed = replace(fit, **changes)
        return regress(problem, changed, linearised(problem, changed), free[:0]).gains.log_det

    linear = linearised(problem, fit)
    freedom = regress(problem, fit, linear, free).freedom
    terms = problem.library.terms(free, fit.rates)
    by_rates = pull_back(linear, problem.record.steps, terms, freedom.before, freedom.after)
    spread = np.eye(len(support))[:, free]
    for slope, function, point in [
        (freedom.noise, lambda x: log_det(noise=np.exp(x)), np.log(fit.noise)),
        (freedom.process, lambda x: log_det(process=np.exp(x)), np.log(fit.process)),
        (by_rates, lambda x: log_det(rates=spread @ x), rates[free]),
    ]:
        np.testing.assert_allclose(slope, derivative(function, point), atol=1e-5)


def test_the_defect_of_a_true_trajectory_has_order_four(systems):
    system, errors = systems["predator"], []
    for per_period in (40, 80):
        clean, times = system.sample(2 * per_period, per_period)
        states, problem, fit = posed(clean, times)
        rates = (system.rates(states.knowledge.powers) / states.rate_unit).ravel()
        exact = np.ascontiguousarray((clean / states.scale).T)
        fit = replace(fit, support=rates != 0, rates=rates, states=exact)
        errors.append(np.abs(linearised(problem, fit).defect).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.2)  # over one step


def test_the_widened_normal_prior_costs_what_students_t_does(case):
    library, chosen = case[0].library, np.arange(4)
    rates = library.prior[chosen] * [0, 0.5, -3, 40]
    widths, extra = library.widths(chosen, rates)
    student = stats.t.logpdf(rates, 2, scale=library.prior[chosen])
    np.testing.assert_allclose(stats.norm.logpdf(rates, scale=widths) - extra / 2, student)


@pytest.mark.parametrize("limit", [2, 8])
@pytest.mark.parametrize("seed", range(3))
def test_the_subset_search_matches_brute_force(seed, limit):
    rng = np.random.default_rng(seed)
    design = 3 * (rng.normal(size=(40, 8)) + 0.5 * rng.normal(size=(40, 1)))
    target = design[:, :3] @ [1, -0.7, 0.4] + rng.normal(size=40)
    penalties = rng.uniform(0, 6, 8)

    def cost(chosen):
        part = design[:, chosen]
        evidence = stats.multivariate_normal(cov=np.eye(40) + part @ part.T).logpdf(target)
        return -2 * evidence + penalties[chosen].sum()

    best = min((list(c) for n in range(limit + 1) for c in combinations(range(8), n)), key=cost)
    both = np.column_stack([design, target])
    active, everything = np.zeros(8, bool), np.ones(8, bool)
    change = subsets.descend(
        both.T @ both + np.eye(9), active, everything, penalties, everything, limit
    )
    assert list(np.flatnonzero(active)) == best
    assert change == pytest.approx(cost(best) - cost([]))


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
def test_linearising_by_stretches_changes_nothing(case, interpolation, monkeypatch):
    problem, fit = case
    signals = replace(problem.record.signals, interpolation=interpolation)
    problem = replace(problem, record=replace(problem.record, signals=signals))
    whole = linearised(problem, fit)
    monkeypatch.setattr(linearising, "_NUMBERS", 1)
    monkeypatch.setattr(linearising, "_FEWEST_STEPS", 3)
    pieced = linearised(problem, fit)
    for ours, theirs in zip(pieced, whole, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-14)
