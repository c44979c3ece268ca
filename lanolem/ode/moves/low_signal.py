"""Restarts for a low signal-to-noise ratio, where a spline loses a column's signal.

The state of such a column is nearly hidden. It still shows in the others: as the slope of one, as
a slowly varying coefficient in its equation, or as a lagging product. The column tells which of
those proxies suits it, with its sign and its scale.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.ode.fit.gauss_newton import refit
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.record import Record
from lanolem.ode.moves.terms import has_few_states
from lanolem.ode.pool import Pool, Proposals
from lanolem.ode.scored import Scored
from lanolem.ode.starts import proxies
from lanolem.ode.starts.polynomial import blanked

_LOW, _LOST = 0.5, 0.9  # shares of a column's variance that are noise
# Q over the squared size of the derivatives: with which a dense start keeps its states, with
# which it moves on from them, and for when one equation starts afresh.
_FIRM, _RELEASED = 0.1, 0.03
_ONE_LOOSE, _REST_FIRM = 0.3, 0.01
_MOST_CUBIC = 80  # terms in a start with all the cubic ones
_FEWEST_VALUES = 50  # in a column, with which a signal can be told from that much noise
_BEAM = 3  # sets of guesses that are kept side by side
_GUESS_NOISE = 0.5  # the error that a guess is allowed, as a share of its spread


class _Guessed(NamedTuple):
    gain: float  # in deviance, over constant columns
    states: Floats
    left: tuple[int, ...]  # the states that have no guess yet


def is_noisy(parent: Scored, pool: Pool) -> bool:
    """Whether one of several measured states is mostly noise."""
    states = parent.structure.states
    several = (
        states.count > 1
        and not len(states.hidden)
        and parent.problem.record.cells.max() > _FEWEST_VALUES
    )
    return several and has_few_states(parent, pool) and _noise_shares(parent).max() > _LOW


def is_unsettled(parent: Scored, pool: Pool) -> bool:
    """Whether, besides, a signal is all but lost or the equations leave a misfit."""
    return is_noisy(parent, pool) and (parent.leaves_misfit or _noise_shares(parent).max() > _LOST)


def faster_states(parent: Scored, pool: Pool) -> Proposals:
    """Such a state may move far faster than its spline does."""
    problem, start = parent.problem, _dense_start(parent)
    pace = np.max(problem.speed / np.sqrt(problem.first_variance))
    speed = np.maximum(problem.speed, pace * np.sqrt(start.loadings.T**2 @ problem.noise_guess))
    return _climbed(parent, [_tightened(problem, replace(start, process=speed**2))])


def from_proxies(parent: Scored, pool: Pool) -> Proposals:
    """Guess the states of the lost columns, or else that of the noisiest, one after another."""
    problem, start = parent.problem, _dense_start(parent)
    columns = parent.structure.states.anchors
    shares = _noise_shares(parent)[columns]
    lost = np.flatnonzero(shares >= min(_LOST, shares.max()))
    if len(lost) == len(columns):
        return []
    width = _BEAM if shares.max() >= _LOST else 1
    beam = [_Guessed(0.0, problem.record.states, tuple(lost.tolist()))]
    for _ in lost:
        grown = (new for old in beam for new in _grown(problem, old, columns))
        beam = sorted(grown, key=lambda guessed: -guessed.gain)[:width]
    starts = (replace(start, states=guessed.states) for guessed in beam)
    return _climbed(parent, (_released(problem, each, lost, columns[lost]) for each in starts))


def all_cubics(parent: Scored, pool: Pool) -> Proposals:
    """A dense start at the best states so far."""
    search, fit, cubic = parent.search, parent.fit, parent.problem.library.degree <= 3
    if cubic.sum() > _MOST_CUBIC:
        return []
    return _climbed(
        parent, [search.started(search.with_noise(fit), fit.support | cubic, _RELEASED)]
    )


def equations_afresh(parent: Scored, pool: Pool) -> Proposals:
    """Each equation in turn begins again, dense and loose."""
    problem, search, dense = parent.problem, parent.search.fork(), _dense_start(parent).support
    for equation in range(len(problem.speed)):
        start = _afresh(problem, search.with_noise(search.best), equation, dense)
        search.climb(start, int(problem.library.degree[start.support].max(initial=2)))
    return [parent.taking(search)]


def _climbed(parent: Scored, starts: Iterable[Fit]) -> Proposals:
    search = parent.search.fork()
    for start in starts:
        search.climb(start, int(parent.problem.library.degree[start.support].max(initial=2)))
    return [parent.taking(search)]


def _dense_start(parent: Scored) -> Fit:
    """The splines, with all the quadratic terms."""
    problem, library = parent.problem, parent.problem.library
    return replace(
        blanked(problem, parent.fit),
        support=library.required | (library.degree <= 2),
        states=problem.record.states,
        noise=problem.noise_guess,
    )


def _noise_shares(parent: Scored) -> Floats:
    return parent.fit.noise / parent.problem.column_variance


def _afresh(problem: Problem, fit: Fit, equation: int, dense: Bools) -> Fit:
    inside = (problem.library.equation == equation) & ~problem.library.required
    slack = np.where(np.arange(len(problem.speed)) == equation, _ONE_LOOSE, _REST_FIRM)
    fit = replace(fit, support=np.where(inside, dense, fit.support), rates=fit.rates * ~inside)
    return _tightened(problem, replace(fit, process=slack * problem.speed**2))


def _tightened(problem: Problem, start: Fit) -> Fit:
    """A few steps at the start's Q, and a few at a tenth of it."""
    for share in (1.0, 0.1):
        start = replace(start, process=share * start.process)
        start = refit(problem, start, iterations=4, learn_noise=False)
    return replace(start, cost=np.inf)


def _grown(problem: Problem, old: _Guessed, columns: Ints) -> Iterator[_Guessed]:
    guesses = _guesses(problem.record, np.delete(old.states, old.left, axis=0))
    for state in old.left:
        values = problem.record.values[:, columns[state]]
        seen = np.isfinite(values)
        for guess in guesses:
            centred = guess - guess[seen].mean()
            size = centred[seen] @ centred[seen] + 1e-300
            scale = centred[seen] @ values[seen] / size
            states = old.states.copy()
            states[state] = values[seen].mean() + scale * centred
            gain = scale**2 * size / problem.noise_guess[columns[state]]
            yield _Guessed(old.gain + gain, states, tuple(i for i in old.left if i != state))


def _guesses(record: Record, known: Floats) -> list[Floats]:
    slopes = [proxies.slope(record, row) for row in known]
    lag = float(np.sqrt((known.var(axis=1).sum() + 1e-30) / (np.var(slopes, 1).sum() + 1e-30)))
    products = (a * b for a, b in combinations_with_replacement(known, 2))
    return [
        *slopes,
        *(proxies.coefficient(record, slope, factor, lag) for slope in slopes for factor in known),
        *(proxies.lagging(record, source, lag) for source in (*known, *record.inputs, *products)),
    ]


def _released(problem: Problem, start: Fit, lost: Ints, columns: Ints) -> Fit:
    """A few steps with the guesses in place of their columns, and a few without them."""
    values, noise = problem.record.values.copy(), start.noise.copy()
    values[:, columns] = start.states[lost].T
    noise[columns] = (_GUESS_NOISE * start.states[lost].std(axis=1)) ** 2 + 1e-12
    augmented = replace(problem, record=replace(problem.record, values=values))
    fit = replace(start, noise=noise, process=_FIRM * problem.speed**2)
    fit = refit(augmented, fit, iterations=4, learn_noise=False)
    fit = replace(fit, noise=start.noise, process=_RELEASED * problem.speed**2)
    return replace(refit(problem, fit, iterations=5, learn_noise=False), cost=np.inf)
