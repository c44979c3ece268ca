"""The loop, its table of moves, and the settings against each other."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lanolem
from lanolem import FitError, InputError, LaNoLemODE
from lanolem.formulas.fields import FIELDS
from lanolem.ode.search.schedule import MOVES, Move

TIMES = np.linspace(0, 10, 24)


def curve(kind, seed=0):
    clean = {
        "rise": 90 / (1 + 30 * np.exp(-TIMES)),
        "bump": 9 * (np.exp(-0.3 * TIMES) - np.exp(-TIMES)),
        "pair": np.column_stack([np.exp(-0.4 * TIMES), 1 - np.exp(-0.4 * TIMES)]),
    }[kind]
    return clean + np.random.default_rng(seed).normal(0, 0.03 * clean.std(), clean.shape)


def with_move(move):
    estimator = LaNoLemODE()
    estimator._moves = (*MOVES, move)
    return estimator


def test_a_move_that_fails_is_listed_among_the_candidates():
    def breaks(parent, pool):
        raise FitError("the matrix is singular")

    estimator = with_move(Move("guess", breaks)).fit(curve("rise"), TIMES)
    assert estimator.law_ == "logistic growth"
    assert set(estimator.candidates_.failure.dropna()) == {"guess: the matrix is singular"}


def test_scores_on_different_samples_do_not_compare():
    from dataclasses import replace

    def compares(parent, pool):
        lighter = parent.refitted(parent.structure, replace(parent.sample, weight=0.5))
        return [lighter.behind(parent)]

    with pytest.raises(ValueError, match="different samples"):
        with_move(Move("compare", compares)).fit(curve("rise"), TIMES)


def test_no_move_calls_the_driver_or_another_move():
    names = {move.propose.__name__ for move in MOVES}
    for path in (Path(lanolem.__file__).parent / "ode" / "moves").glob("*.py"):
        calls = [
            node.func
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.Call)
        ]
        called = {func.id for func in calls if isinstance(func, ast.Name)}
        assert not called & (names | {"search"}), path.name


@pytest.mark.parametrize("effort", [0, -1, "2", True, np.nan, 1e4])
def test_a_bad_effort_is_refused(effort):
    with pytest.raises(InputError, match="effort must be a number"):
        LaNoLemODE(effort=effort).fit(curve("rise"), TIMES)


def test_effort_changes_the_work_and_not_the_score(fit):
    less, more = (fit(curve("rise"), TIMES, effort=effort) for effort in (0.2, 2))
    assert less.law_ == more.law_ == "logistic growth"
    assert less.mdl_ == pytest.approx(more.mdl_, abs=0.1)
    assert len(less.candidates_) < len(more.candidates_)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    kind=st.sampled_from(["rise", "bump", "pair"]),
    estimator=st.sampled_from(["LaNoLemODE", "LaNoLemMap"]),
    n_runs=st.integers(1, 2),
    driven=st.booleans(),
    chosen=st.fixed_dictionaries(
        {},
        optional={
            "terms": st.sampled_from(["auto", "laws", ["saturating"], ["laws", "x^2"]]),
            "n_states": st.sampled_from(["auto", 1, 2]),
            "degree": st.integers(1, 3),
            "max_terms": st.integers(1, 3),
            "noise": st.sampled_from(["gaussian", "counts", "heavy-tailed", "correlated"]),
            "interpolation": st.sampled_from(["hold", "cubic"]),
            "known": st.sampled_from(["noise[x] = 0.1", "x' lacks 1", "x' = ? x + ..."]),
            "field": st.sampled_from(FIELDS),
        },
    ),
)
@example("bump", "LaNoLemMap", 1, False, {"terms": "laws", "known": "noise[x] = 0.1"})
@example("rise", "LaNoLemODE", 1, False, {"terms": "laws", "n_states": "auto"})
def test_any_settings_give_a_model_or_a_clear_error(kind, estimator, n_runs, driven, chosen):
    runs = [curve(kind, seed) for seed in range(n_runs)]
    inputs = [np.sin(TIMES)] * n_runs if driven else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lanolem.FitWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            fitted = getattr(lanolem, estimator)(effort=0.3, **chosen).fit(runs, TIMES[1], inputs)
        except (InputError, FitError) as error:
            assert str(error).endswith((".", "?", "^"))
            return
    assert sum(fitted.mdl_items_.values()) == pytest.approx(fitted.mdl_)
    assert np.count_nonzero(fitted.coefficients()) <= chosen.get("max_terms", np.inf)
    assert 0 < fitted.probability_ + fitted.rivals(99).probability.sum() == pytest.approx(1)
