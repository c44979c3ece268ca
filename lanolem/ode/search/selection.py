"""The stages of a fit with a given number of states."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.errors import FitError
from lanolem.formulas.knowledge import Knowledge
from lanolem.ode.fit import grid
from lanolem.ode.fit.preparation import Prepared
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.record import Record
from lanolem.ode.fit.trajectory import refit
from lanolem.ode.search import guessing, hidden, misfit, rivals, stated
from lanolem.ode.search.descent import Runner, Search
from lanolem.ode.search.states import States

# A long record is searched on a sample of this many rows, and the winners again on a larger one.
_SEARCH_ROWS, _CONFIRM_ROWS = 2_000, 10_000
_CELLS_PER_ROW = 10  # the samples shrink for tables wider than this
_FINEST_ANGLE = 0.05  # radians a step; a sample thins a record that is sampled more densely
_MOST_NUMBERS = 200_000_000  # in the arrays of the last fit: 1.6 GB
_SEEDS = 4  # fits carried from one stage to the next
_REFINEMENTS = 2
_DRIFT = 10.0  # how many times larger a free run's squared error may be on the whole record
_SLACK = 0.01  # Q over the squared size of the derivatives, when states are fitted to held rates


@dataclass(frozen=True)
class Selection:
    """The outcome of the search."""

    states: States
    search: Search
    chosen: Fit  # as it was scored against the others in `search`
    evidence: Floats  # (P,) see `weigh_terms`
    problem: Problem
    fit: Fit  # the chosen terms, fitted closely to `problem`: all the data, or as much as fits
    calibrated: Fit  # the same rates with their most likely noise levels, whatever `misfit` imposed
    calibrated_problem: Problem
    optima: list[Fit]  # of a stated model, from different starts
    shortfall: float  # how much better a stated model fits with process noise, if clearly so

    @property
    def n_terms(self) -> int:
        """The number of terms in the chosen equations."""
        added = self.fit.support & ~self.problem.library.required
        return self.states.knowledge.n_terms + int(added.sum())


def select(
    prepared: Prepared, knowledge: Knowledge, max_terms: int | None, run: Runner
) -> Selection:
    """Search a sample of the record, confirm on more, score the winner's rivals, and choose."""
    record, optima, shortfall = _sample(prepared, _SEARCH_ROWS), [], 0.0
    if knowledge.system is None:
        states, search = _among_polynomials(States.choose(prepared, knowledge), record, run)
        plain = search.problem
        search = misfit.for_free_run(misfit.for_correlated_errors(search))
    else:
        found = stated.explore(prepared, knowledge, record, run)
        states, optima, both = found.states, found.optima, [found.noisy, found.rigid]
        for _ in range(_REFINEMENTS):
            both = stated.refined(both)
        rigid = stated.with_shared_noise(states, both[1])
        search, plain, shortfall = stated.choose(both[0], rigid, partial(_lasts, states))
    if max_terms is not None:  # from terms to the entries of the library
        max_terms += int(search.problem.library.required.sum()) - knowledge.n_terms
    rivals.add_rivals(search, search.best)
    rivals.fill_path(search)
    while True:  # scoring the rivals may turn up a better model
        chosen = _within(search, max_terms)
        evidence = rivals.weigh_terms(search, chosen)
        if _within(search, max_terms) is chosen:
            break

    problem, fit = _polished(states, search, chosen)
    calibrated = fit = hidden.with_fixed_signs(problem, fit)
    if search.problem is not plain:
        slack = replace(fit, process=np.maximum(fit.process, _SLACK * plain.speed**2))
        honest = refit(replace(plain, record=problem.record), slack, learn_rates=False)
        calibrated = honest if np.isfinite(honest.cost) else fit
    return Selection(
        states, search, chosen, evidence, problem, fit, calibrated, plain, optima, shortfall
    )


def _among_polynomials(states: States, record: Record, run: Runner) -> tuple[States, Search]:
    if len(states.hidden):
        states, search = hidden.explore(states, record, run)
    else:
        problem, blank = states.pose(record)
        search = Search(problem, run)
        search.explore(blank)
    if not np.isfinite(search.best.cost):
        raise FitError("No model could be fitted: every one overflowed. Check what is `known`.")
    search, prepared = _refined(search), states.prepared
    long = len(prepared.record.steps) > _rows(prepared, _SEARCH_ROWS)
    if long and misfit.cell_weight(search) == 1:
        record = _sample(prepared, _CONFIRM_ROWS)
        search = _refined(search.resumed(*_carried(states, search, record, search.ranked[:_SEEDS])))
    return states, search


def _polished(states: States, search: Search, chosen: Fit) -> tuple[Problem, Fit]:
    """The chosen terms fitted closely, to the whole record if the search saw only a sample."""
    problem, fit = search.problem, chosen
    if problem.record.cells.sum() < states.prepared.record.cells.sum():
        k, d = fit.loadings.shape[::-1]
        per_row = 12 * k * k + (d + 2) * (k + fit.size + 4)
        record = _sample(states.prepared, _MOST_NUMBERS // per_row, narrow=False)
        problem, (fit,) = _carried(states, search, record, [chosen])
        problem, (fit,) = grid.subdivided(problem, [fit], grid.pieces_needed(problem, fit))
    fit = refit(problem, fit, tolerance=max(0.01, 1e-5 * len(problem.record.steps)), iterations=40)
    if not np.isfinite(fit.cost) or (problem is search.problem and fit.cost > chosen.cost + 1):
        return search.problem, chosen
    return problem, fit


def _lasts(states: States, search: Search) -> bool:
    """Whether a free run that follows the stretches of a sample follows a longer record too."""
    if search.problem.record.cells.sum() == states.prepared.record.cells.sum():
        return True
    problem, (fit,) = _carried(
        states, search, _sample(states.prepared, _CONFIRM_ROWS), [search.best]
    )
    fit = refit(problem, fit, tolerance=1e-3 * len(problem.record.steps))
    return bool(np.isfinite(fit.cost) and (fit.noise < _DRIFT * search.best.noise).all())


def _within(search: Search, max_terms: int | None) -> Fit:
    for fit in search.ranked:
        if np.isfinite(fit.cost) and (max_terms is None or fit.size <= max_terms):
            return fit
    raise FitError("No model with so few terms could be fitted. Raise max_terms.")


def _rows(prepared: Prepared, rows: int) -> int:
    return rows * _CELLS_PER_ROW // int(np.clip(len(prepared.noise), _CELLS_PER_ROW, 40))


def _sample(prepared: Prepared, rows: int, *, narrow: bool = True) -> Record:
    record, rows = prepared.record, _rows(prepared, rows) if narrow else rows
    if len(record.steps) <= rows:
        return record
    stride = min(-(-len(record.steps) // rows), int(_FINEST_ANGLE / prepared.frequency))
    return record.sample(rows, max(stride, 1))


def _refined(search: Search) -> Search:
    for _ in range(_REFINEMENTS):
        pieces = grid.pieces_needed(search.problem, search.best)
        if pieces.max() == 1:
            break
        search = search.resumed(*grid.subdivided(search.problem, search.ranked[:_SEEDS], pieces))
    return search


def _carried(
    states: States, search: Search, record: Record, fits: list[Fit]
) -> tuple[Problem, list[Fit]]:
    """Move fits to another part of the prepared record, by finding the states that suit them."""
    old, smoothed = search.problem, record
    guess = np.repeat(old.first_mean[states.hidden, None], len(record.steps), axis=1)
    record = replace(record, states=np.vstack([record.states[states.anchors], guess]))
    weight = 1.0 if old.weight == 1 else old.weight * old.record.cells.sum() / record.cells.sum()
    problem = replace(old, record=record, weight=weight)

    def settle(fit: Fit) -> Fit:
        slack = np.maximum(fit.process, _SLACK * old.speed**2)
        loose = replace(fit, states=record.states, process=slack)
        if states.knowledge.system is not None:
            loose = guessing.carried(states, smoothed, replace(fit, process=slack), old)
        wandering = replace(problem, wanders=np.arange(len(slack)) < states.count)
        moved = refit(wandering, loose, iterations=4, learn_noise=False, learn_rates=False)
        return replace(fit, states=moved.states)

    return problem, search.run(settle, fits)
