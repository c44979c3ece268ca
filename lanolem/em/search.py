"""Running a grid of candidates: in blocks of eight, on threads, dropping the hopeless ones."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from math import inf
from threading import Event
from typing import Any

import numpy as np

from lanolem.common.progress import progress
from lanolem.common.wording import counted
from lanolem.em.iteration import Rules, Trial, iterate, pardon_overflows
from lanolem.em.lanes import LANES
from lanolem.em.options import Options
from lanolem.em.problem import Problem

# The iterations after which a candidate may be dropped.
_CHECKPOINTS = (2, 8, 20, 50)
# A candidate rarely sheds a term as EM goes on, and rarely fits better than the unpenalised
# model. This margin, five terms' worth, covers both.
_MARGIN_BITS = 200.0
# Scouts run ahead: those of the lowest degree to the end, the others to the last checkpoint. The
# weakest λ₁ shows how well a degree can fit, and this many of the strongest set a description
# length to beat. With and without b, they fill one block.
_STRONG_SCOUTS = 3
# A long record is searched on its first rows, if each column has enough values there.
_SCREEN_ROWS, _SCREEN_VALUES = 1_000, 100
# Of each degree, so many go on from LaNoLem-N, LaNoLem-L and the rest. They fill one block, and
# start near their optimum.
_FINALISTS, _FINAL_ITERATIONS = (2, 3, 3), 25
_CHANCE_BITS = 0.72  # what a useless term gains on average: half a nat


def search(problem: Problem, degrees: Sequence[int], options: Options) -> list[Trial]:
    """Every candidate with the problem's number of states, finished or dropped."""
    if options.prune and len(problem.data.values) > 2 * _SCREEN_ROWS:
        opening = problem.opening(_SCREEN_ROWS)
        if opening.data.counts.min() >= _SCREEN_VALUES:
            return _screened(problem, opening, degrees, options)
    return _in_full(problem, degrees, options)


def _grid(problem: Problem, degrees: Sequence[int], options: Options) -> list[Trial]:
    settings = product(degrees, options.l1, options.l2, options.constant)
    return [Trial(problem, *setting) for setting in settings]


def _screened(
    problem: Problem, opening: Problem, degrees: Sequence[int], options: Options
) -> list[Trial]:
    """Search the opening rows, and take only each degree's best few on to the whole record."""
    share = opening.data.counts.sum() / problem.data.counts.sum()
    # The same penalty for each row.
    l1, l2 = (tuple(share * value for value in axis) for axis in (options.l1, options.l2))
    trials = _grid(problem, degrees, options)
    screens = _in_full(opening, degrees, replace(options, l1=l1, l2=l2))
    pardon_overflows(screens)

    def expected_bits(screen: Trial) -> float:
        """On the whole record, where a fitted term gains no more by chance than it did here."""
        if screen.change is None or screen.failure:
            return inf
        chance = _CHANCE_BITS * np.count_nonzero(screen.change)
        return float(screen.model_bits + (screen.data_bits + chance) / share)

    places: Counter[tuple[int, int]] = Counter()
    for trial, screen in sorted(
        zip(trials, screens, strict=True), key=lambda p: expected_bits(p[1])
    ):
        group = trial.degree, _family(trial)
        places[group] += 1
        if expected_bits(screen) < inf and places[group] <= _FINALISTS[_family(trial)]:
            trial.upcoming = screen.best
        else:
            trial.dropped = True
            trial.failure = screen.failure or f"it lost on the first {_SCREEN_ROWS:,} rows"
    rules = replace(options.rules, max_iter=min(options.rules.max_iter, _FINAL_ITERATIONS))
    with _runner(trials, rules, options.n_jobs) as run:
        run(_blocks([trial for trial in trials if trial.running], rules.max_iter))
    return trials


def _in_full(problem: Problem, degrees: Sequence[int], options: Options) -> list[Trial]:
    trials, rules = _grid(problem, degrees, options), options.rules
    scouted = {options.l1[0], *options.l1[-_STRONG_SCOUTS:]}
    scouts = [t for t in trials if not options.prune or (t.l2 == options.l2[0] and t.l1 in scouted)]
    waiting = [trial for trial in trials if trial not in scouts]
    first, *later = (*_CHECKPOINTS, rules.max_iter)
    leaders = [trial for trial in scouts if trial.degree == degrees[0] or not options.prune]
    followers = [trial for trial in scouts if trial not in leaders]
    with _runner(trials, rules, options.n_jobs) as run:
        ahead = [*_blocks(followers, _CHECKPOINTS[-1]), *_blocks(leaders, rules.max_iter)]
        run([*ahead, *_blocks(waiting, first)])
        for until in later:
            _drop_hopeless(trials)
            run(_blocks([t for t in trials if t.running and t.iterations < until], until))
    return trials


def _drop_hopeless(trials: list[Trial]) -> None:
    """Drop each candidate whose terms cost too much even if it came to fit as well as any has.

    A candidate answers only to rivals in the narrowest of LaNoLem-N, LaNoLem-L and LaNoLem that
    holds it. So each of the three grids fares the same alone as inside a wider one.
    """
    for family in range(3):
        rivals = [trial for trial in trials if _family(trial) <= family]
        to_beat = min((trial.mdl for trial in rivals if trial.finished), default=inf)
        for degree in {trial.degree for trial in rivals}:
            best_fit = min(trial.data_bits for trial in rivals if trial.degree <= degree)
            for trial in rivals:
                if trial.running and trial.degree == degree and _family(trial) == family:
                    trial.dropped = trial.model_bits + best_fit - _MARGIN_BITS > to_beat


def _family(trial: Trial) -> int:
    return 2 if trial.l2 else 1 if trial.l1 else 0


def _blocks(trials: list[Trial], until: int) -> list[tuple[list[Trial], int]]:
    """Blocks of one degree, each with the iteration to reach. The slowest go first."""
    blocks = []
    for degree in sorted({trial.degree for trial in trials}, reverse=True):
        alike = [trial for trial in trials if trial.degree == degree]
        blocks += [(alike[first : first + LANES], until) for first in range(0, len(alike), LANES)]
    return blocks


@contextmanager
def _runner(trials: list[Trial], rules: Rules, n_jobs: int) -> Iterator[Callable[..., None]]:
    cancelled, label = Event(), f"Fitting {counted(trials[0].problem.k, 'state')}"
    with progress(label, len(trials)) as bar, ThreadPoolExecutor(n_jobs) as pool:
        apply: Any = pool.map if n_jobs > 1 else map

        def run(blocks: list[tuple[list[Trial], int]]) -> None:
            bar.update(sum(not trial.running for trial in trials) - bar.n)
            done = apply(lambda block: iterate(block[0], block[1], rules, cancelled), blocks)
            for (members, _), _ in zip(blocks, done, strict=True):
                bar.update(sum(trial.finished for trial in members))

        try:
            yield run
        finally:
            # On Ctrl-C, the threads stop after their current iteration.
            cancelled.set()
