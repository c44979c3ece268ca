"""Start the search when some states are not measured.

Each start is a guess at the hidden states. It is first treated as a noisy measurement, which
makes the problem an ordinary one, and is then released.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.ode.data.observation_model import ObservationModel
from lanolem.ode.data.sample import Sample
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.record import Record
from lanolem.ode.library.monomials import gauge_powers
from lanolem.ode.library.states import States
from lanolem.ode.starts import proxies
from lanolem.ode.starts.polynomial import BLANK_TOLERANCE
from lanolem.ode.task import Task
from lanolem.ode.terms.descent import TermSearch
from lanolem.ode.terms.large import term_search

_GUESS_NOISE = 0.2  # the error that a guess is allowed, as a share of its spread
_MOST_SOURCES = 3  # columns and inputs that guesses are made from


def explore(
    task: Task, sample: Sample, states: States, observation: ObservationModel
) -> tuple[States, TermSearch]:
    """Search from every guess, and then thoroughly from the best few."""
    record = sample.observed(observation)
    guesses = guesses_at(states, record, len(states.hidden))
    states = _scaled_to_known_rates(states, record, guesses[0])
    problem, _ = states.pose(record, guesses[0])
    if _carries_sign(states, problem).any():
        guesses += [-guess for guess in guesses]
    found = task.run(lambda guess: _from_guess(task, states, record, guess), guesses)
    found.sort(key=lambda fit: fit.cost)
    # The priors follow the hidden states' spread, so they are set anew from the best ones.
    hidden = found[0].states[states.hidden] if np.isfinite(found[0].cost) else guesses[0]
    problem, blank = states.pose(record, hidden)
    problem = sample.conditioned(problem, observation, deterministic=False)
    search = term_search(problem, task.effort, task.run)
    for fit in search.consider([*found[: task.effort.latent_starts], blank])[:-1]:
        search.climb(fit, 2)
    return states, search


def _from_guess(task: Task, states: States, record: Record, guess: Floats) -> Fit:
    """A quick search with the guess as extra columns, and then one without them."""
    problem, blank = states.pose(record, guess)
    library, (d, k), count = problem.library, blank.loadings.shape, len(guess)
    noise = (_GUESS_NOISE * guess.std(axis=1)) ** 2 + 1e-12
    scales = (
        None
        if record.scales is None
        else np.pad(record.scales, ((0, 0), (0, count)), constant_values=1.0)
    )
    augmented = replace(
        problem,
        record=replace(problem.record, values=np.hstack([record.values, guess.T]), scales=scales),
        library=replace(library, gauge=library.gauge[:0], gauged=library.gauged[:0]),
        noise_guess=np.append(problem.noise_guess, noise),
        noise_floor=np.append(problem.noise_floor, noise),
        noise_known=np.append(problem.noise_known, np.ones(count, bool)),
    )
    search = term_search(augmented, task.effort, task.run)
    start = replace(blank, loadings=np.eye(k), offset=np.zeros(k), noise=augmented.noise_guess)
    search.consider([start], tolerance=BLANK_TOLERANCE)
    first = search.descend(search.started(start, start.support, 1.0), 2, steps=2)
    search = search.anew(problem)
    released = replace(first, loadings=blank.loadings, offset=blank.offset, noise=first.noise[:d])
    (fit,) = search.consider([released])
    return search.descend(fit, 2, steps=3)


def guesses_at(states: States, record: Record, count: int) -> list[Floats]:
    """Guesses at `count` hidden states, each with a root mean square of 1."""
    return list(map(_unit, _guesses(states, record, count)))


def _guesses(states: States, record: Record, count: int) -> Iterator[Floats]:
    """Derivatives, delays, lagging inputs, and slowly varying coefficients."""
    d = record.values.shape[1]
    levels, slopes = record.states[:d], record.states[d:]
    lag = 2.0 if record.is_map else 1 / states.prepared.frequency
    sources = range(min(d, _MOST_SOURCES))
    derivatives = list(slopes)
    while len(derivatives) < d + count:
        derivatives.append(proxies.slope(record, derivatives[-d]))
    for first in sources:
        yield np.array([*derivatives[first:d], *derivatives[:first], *derivatives[d:]][:count])
    for first in sources:
        yield np.array(
            [
                proxies.delayed(record, levels[(first + i) % d], lag * (1 + i // d) / 2)
                for i in range(count)
            ]
        )
    rest = derivatives[: count - 1]
    for source in record.inputs[:_MOST_SOURCES]:
        for share in (0.3, 1.0):
            yield np.array([proxies.lagging(record, source, share * lag), *rest])
    for column in sources:
        for factor in sources:
            yield np.array(
                [proxies.coefficient(record, slopes[column], levels[factor], lag), *rest]
            )


def _unit(guess: Floats) -> Floats:
    return np.asarray(guess / np.sqrt(np.mean(guess**2, axis=1, keepdims=True) + 1e-300))


def _carries_sign(states: States, problem: Problem) -> Bools:
    """(P,) the terms whose stated value or sign depends on a hidden state's sign."""
    library = problem.library
    stated = (library.sign != 0) | (np.nan_to_num(library.known) != 0)
    return np.asarray(stated & (_powers(states, problem) % 2 == 1).any(axis=0))


def _powers(states: States, problem: Problem) -> Ints:
    library = problem.library
    return gauge_powers(states.knowledge.powers, library.equation, library.shape, states.hidden)


def _scaled_to_known_rates(states: States, record: Record, guess: Floats) -> States:
    """Where known rates set a hidden state's unit, scale it so that they are of typical size."""
    problem, _ = states.pose(record, guess)
    stated = np.nan_to_num(problem.library.known) != 0
    size = np.log(np.abs(problem.library.known / problem.library.prior)[stated])
    shift = np.linalg.lstsq(_powers(states, problem).T[stated].astype(float), -size)[0]
    return replace(states, scale=np.append(states.scale[states.anchors], np.exp(shift)))
