"""The stages of a fit with a given number of states."""

from dataclasses import dataclass, replace

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.errors import FitError
from lanolem.ode.fit import grid
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.record import Record
from lanolem.ode.fit.trajectory import refit
from lanolem.ode.search import hidden, misfit, rivals
from lanolem.ode.search.descent import Runner, Search
from lanolem.ode.search.states import States

# A long record is searched on a sample of this many rows, and the winners again on a larger one.
_SEARCH_ROWS, _CONFIRM_ROWS = 2_000, 10_000
_CELLS_PER_ROW = 10  # the samples shrink for tables wider than this
_FINEST_ANGLE = 0.05  # radians a step; a sample thins a record that is sampled more densely
_MOST_NUMBERS = 200_000_000  # in the arrays of the last fit: 1.6 GB
_SEEDS = 4  # fits carried from one stage to the next
_REFINEMENTS = 2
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


def search_terms(states: States, run: Runner) -> tuple[States, Search]:
    """Search a sample of the record, on a grid that is fine enough."""
    record = _sample(states, _SEARCH_ROWS)
    if len(states.hidden):
        states, search = hidden.explore(states, record, run)
    else:
        problem, blank = states.pose(record)
        search = Search(problem, run)
        search.explore(blank)
    if not np.isfinite(search.best.cost):
        raise FitError("No model could be fitted: every one overflowed. Check what is `known`.")
    return states, _refined(search)


def select(states: States, search: Search, max_terms: int | None) -> Selection:
    """Confirm the search on more data, score the models around its winner, and choose."""
    long = len(states.prepared.record.steps) > _rows(states, _SEARCH_ROWS)
    if long and misfit.cell_weight(search) == 1:
        record = _sample(states, _CONFIRM_ROWS)
        search = _refined(search.resumed(*_carried(states, search, record, search.ranked[:_SEEDS])))
    plain = search.problem
    search = misfit.for_free_run(misfit.for_correlated_errors(search))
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
    return Selection(states, search, chosen, evidence, problem, fit, calibrated)


def _polished(states: States, search: Search, chosen: Fit) -> tuple[Problem, Fit]:
    """The chosen terms fitted closely, to the whole record if the search saw only a sample."""
    problem, fit = search.problem, chosen
    if problem.record.cells.sum() < states.prepared.record.cells.sum():
        k, d = fit.loadings.shape[::-1]
        per_row = 12 * k * k + (d + 2) * (k + fit.size + 4)
        record = _sample(states, _MOST_NUMBERS // per_row, narrow=False)
        problem, (fit,) = _carried(states, search, record, [chosen])
        problem, (fit,) = grid.subdivided(problem, [fit], grid.pieces_needed(problem, fit))
    fit = refit(problem, fit, tolerance=max(0.01, 1e-5 * len(problem.record.steps)), iterations=40)
    if not np.isfinite(fit.cost) or (problem is search.problem and fit.cost > chosen.cost + 1):
        return search.problem, chosen
    return problem, fit


def _within(search: Search, max_terms: int | None) -> Fit:
    for fit in search.ranked:
        if np.isfinite(fit.cost) and (max_terms is None or fit.size <= max_terms):
            return fit
    raise FitError(f"No model of at most {max_terms} terms could be fitted. Raise max_terms.")


def _rows(states: States, rows: int) -> int:
    return rows * _CELLS_PER_ROW // int(np.clip(len(states.prepared.noise), _CELLS_PER_ROW, 40))


def _sample(states: States, rows: int, *, narrow: bool = True) -> Record:
    record, rows = states.prepared.record, _rows(states, rows) if narrow else rows
    if len(record.steps) <= rows:
        return record
    stride = min(-(-len(record.steps) // rows), int(_FINEST_ANGLE / states.prepared.frequency))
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
    old = search.problem
    guess = np.repeat(old.first_mean[states.hidden, None], len(record.steps), axis=1)
    record = replace(record, states=np.vstack([record.states[states.anchors], guess]))
    weight = 1.0 if old.weight == 1 else old.weight * old.record.cells.sum() / record.cells.sum()
    problem = replace(old, record=record, weight=weight)

    def settle(fit: Fit) -> Fit:
        slack = np.maximum(fit.process, _SLACK * old.speed**2)
        loose = replace(fit, states=record.states, process=slack)
        moved = refit(problem, loose, iterations=4, learn_noise=False, learn_rates=False)
        return replace(fit, states=moved.states)

    return problem, search.run(settle, fits)
