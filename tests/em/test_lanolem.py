from threading import Event

import numpy as np
import pandas as pd
import pytest

from lanolem import FitError, FitWarning, InputError, LaNoLem
from lanolem.data.series import as_series
from lanolem.em import fit_penalties
from lanolem.em.iteration import Block, Rules, Trial, iterate
from lanolem.em.lanes import LANES
from lanolem.em.problem import pose
from lanolem.em.sparse_step import by_active_set

STEP = 0.1
SMALL = {"degree": (3, 5), "l1": (0, 10, 50, 100, 500), "l2": (0, 100), "max_iter": 60}
# x' = y, y' = −x − y / 2 − x² / 4 + u, over 1, x, y, u, x², xy, xu, y², yu, u²
DRIVEN_RATES = np.zeros((2, 10))
DRIVEN_RATES[0, 2], DRIVEN_RATES[1, 1:5] = 1.0, [-1.0, -0.5, 1.0, -0.25]


def oscillator(n_rows=300, noise=0.05, seed=0):
    """Euler steps of van der Pol's equation: an exact map of degree 3."""
    states = [np.array([2.0, 0.0])]
    for _ in range(n_rows - 1):
        x, y = states[-1]
        states.append(states[-1] + STEP * np.array([y, -x + y - x * x * y]))
    clean = np.array(states)
    return clean + noise * np.random.default_rng(seed).normal(size=clean.shape), clean


def driven(n_rows, seed):
    rng = np.random.default_rng(seed)
    inputs = np.repeat(rng.uniform(-0.7, 0.7, size=n_rows // 20), 20)
    states = [rng.uniform(-1, 1, size=2)]
    for u in inputs[:-1]:
        x, y = states[-1]
        states.append(states[-1] + STEP * np.array([y, -x - 0.5 * y + u - x * x / 4]))
    return np.array(states) + 0.005 * rng.normal(size=(n_rows, 2)), inputs[:, None]


def assert_same_fit(first, second):
    assert first.mdl_ == second.mdl_
    np.testing.assert_array_equal(first.coefficients(), second.coefficients())
    pd.testing.assert_frame_equal(first.candidates_, second.candidates_, check_exact=True)


@pytest.fixture(scope="module")
def small_fit():
    return LaNoLem(**SMALL).fit(oscillator()[0], STEP)


def test_the_default_search_finds_the_degree_the_rates_and_the_noise():
    values, clean = oscillator(500)
    estimator = LaNoLem().fit(values, STEP)
    true = np.zeros((2, 10))
    true[0, 2], true[1, [1, 2, 7]] = 1.0, [-1.0, 1.0, -1.0]
    assert estimator.powers_.max() == 3
    assert np.linalg.norm(estimator.coefficients() - true) < 0.1 * np.linalg.norm(true)
    np.testing.assert_allclose(estimator.noise_std_, 0.05, rtol=0.15)
    assert np.mean((estimator.predict(values, STEP) - clean)[10:] ** 2) < 0.3 * 0.05**2
    candidates = estimator.candidates_
    assert len(candidates.drop_duplicates(["degree", "l1", "l2"])) == len(candidates) == 108
    assert estimator.mdl_ == candidates["mdl"].min()


def test_threads_change_nothing(small_fit):
    assert_same_fit(LaNoLem(**SMALL, n_jobs=3).fit(oscillator()[0], STEP), small_fit)


def test_dropping_candidates_keeps_the_winner(small_fit):
    full = LaNoLem(**SMALL, prune=False).fit(oscillator()[0], STEP)
    assert small_fit.candidates_["dropped"].any()
    assert not full.candidates_["dropped"].any()
    np.testing.assert_array_equal(full.coefficients(), small_fit.coefficients())


@pytest.mark.parametrize("l1", [SMALL["l1"], (10, 100)])
def test_one_search_equals_three_separate_fits(l1):
    values, settings = oscillator(noise=0.3)[0], {**SMALL, "l1": l1}
    fits = fit_penalties(LaNoLem(**settings), values, STEP)
    assert [len(fit.candidates_) for fit in fits.values()] == [4 * len(l1), 2 * len(l1), 2]
    for penalty, fit in fits.items():
        assert_same_fit(fit, LaNoLem(**settings, penalty=penalty).fit(values, STEP))


def test_the_papers_solver_gives_the_same_model():
    values, settings = oscillator()[0], {"degree": 3, "l1": 100, "l2": 10, "max_iter": 30}
    exact = LaNoLem(**settings).fit(values, STEP)
    iterated = LaNoLem(**settings, solver="proximal-gradient").fit(values, STEP)
    np.testing.assert_allclose(iterated.coefficients(), exact.coefficients(), atol=1e-3)


def test_inputs_over_several_runs_with_missing_cells():
    runs, inputs = zip(*(driven(200, seed) for seed in range(4)), strict=True)
    for run in runs:
        run[np.random.default_rng(0).random(run.shape) < 0.1] = np.nan
    estimator = LaNoLem(degree=2, l2=0).fit(list(runs), STEP, list(inputs))
    np.testing.assert_allclose(estimator.coefficients(), DRIVEN_RATES, atol=0.05)


def test_absent_rows_are_missing_rows():
    values, times = oscillator()[0], STEP * np.arange(300)
    kept = (times < 10) | (times > 11)
    estimator = LaNoLem(degree=3, penalty="l1", max_iter=20)
    absent = estimator.fit(values[kept], times[kept]).coefficients()
    values[~kept] = np.nan
    np.testing.assert_allclose(absent, estimator.fit(values, times).coefficients())


def test_auto_finds_two_states_behind_many_columns():
    rng = np.random.default_rng(1)
    angle = 0.2 * np.arange(300)
    clean = 50 + np.c_[np.cos(angle), np.sin(angle)] @ rng.normal(scale=10, size=(2, 25))
    values = clean + rng.normal(size=clean.shape)
    estimator = LaNoLem(n_states="auto", degree=1, penalty="l1", max_iter=20).fit(values)
    assert estimator.state_names_ == ["s1", "s2"]
    assert np.mean((estimator.predict(values) - clean)[10:] ** 2) < 0.2
    transition = np.eye(2) + estimator.coefficients()[:, 1:]
    np.testing.assert_allclose(np.abs(np.angle(np.linalg.eigvals(transition))), 0.2, rtol=0.02)


def test_a_large_library_is_left_out_with_a_note():
    values = np.cumsum(np.random.default_rng(0).normal(size=(200, 6)), axis=0)
    estimator = LaNoLem(degree=(1, 4), penalty="l1", max_iter=2).fit(values)
    assert set(estimator.candidates_["degree"]) == {1}
    assert [f.data["degree"] for f in estimator.findings_ if f.code == "degree-left-out"] == [4]


@pytest.mark.parametrize(("start", "failure"), [(0.5, None), (1.5, "the free run overflowed")])
def test_a_candidate_whose_free_run_overflows_is_discarded(start, failure):
    # s⁺ = s² shrinks from below 1, and explodes from above.
    problem = pose(as_series(np.random.default_rng(0).normal(scale=0.1, size=50)), [1])[0]
    block = Block(problem, 2)
    block.parameters.change[0, :, 0] = [0.0, -1.0, 1.0]
    block.parameters.initial_mean[:] = start
    trial = Trial(problem, 2, 0.0, 0.0, True, iterations=0, upcoming=block.current[:, 0])
    iterate([trial], 1, Rules(by_active_set, max_iter=1, tol=0.0), Event())
    assert trial.failure == failure
    assert np.isfinite(trial.mdl) == (failure is None)


@pytest.mark.parametrize("rows", [300, 2_100])
def test_the_best_model_is_returned_with_a_warning_if_every_free_run_overflows(rows, monkeypatch):
    values = np.sin(0.2 * np.arange(rows)[:, None] + [0, 1.5])
    values += np.random.default_rng(0).normal(0, 0.05, values.shape)
    settings = {"degree": 2, "l1": (0, 10), "l2": 0}
    sound = LaNoLem(**settings).fit(values)
    monkeypatch.setattr(Block, "overflows", lambda block: np.ones(LANES, bool))
    with pytest.warns(FitWarning, match="free run of the equations blows up"):
        pardoned = LaNoLem(**settings).fit(values)
    assert pardoned.coefficients() == pytest.approx(sound.coefficients())


def test_an_error_says_when_every_candidate_diverges():
    with pytest.raises(FitError, match="All 3 candidates diverged: the filter diverged in 3"):
        LaNoLem(penalty="none").fit(1e100 * oscillator()[0])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.random.default_rng(0).normal(size=(200, 2)), "hardly better than the mean"),
        (1e-5 * oscillator()[0], "far from 1"),
        (oscillator(12)[0], "too few"),
    ],
)
def test_doubtful_fits_warn(values, message):
    with pytest.warns(FitWarning, match=message):
        LaNoLem(degree=2, penalty="l1").fit(values)


@pytest.mark.parametrize(
    ("objectives", "best"),
    [
        ([9.0, 5.0, 4.0, 3.995], 3.995),
        ([9.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0], 1.0),
        ([0.0, 5.0, np.nan], 5.0),
        (list(range(20, 9, -1)), 10),
    ],
)
def test_the_stopping_rule(objectives, best):
    trial, rules = Trial(None, 2, 0.0, 0.0, True), Rules(None, max_iter=10, tol=0.01)
    for objective in objectives:
        assert not trial.finished
        trial.record(objective, rules)
    assert trial.finished
    assert trial.best_objective == best


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penalty": "l2"}, "penalty must be one of 'elastic-net'"),
        ({"solver": ["fista"]}, "solver must be one of"),
        ({"l1": (1, -1)}, "l1 must be a number of at least 0"),
        ({"l2": ()}, "l2 must be"),
        ({"tol": float("nan")}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_states": 3}, "For hidden states, use LaNoLemODE"),
        ({"degree": 60}, "limit is 3,000"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        LaNoLem(**settings).fit(oscillator()[0])


def test_uneven_steps_are_refused():
    times = np.arange(300.0)
    times[100:] += 0.5
    with pytest.raises(InputError, match="uneven: row 100"):
        LaNoLem().fit(oscillator()[0], times)
