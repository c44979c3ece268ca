"""The one loop."""

import logging
import time
from collections.abc import Sequence
from math import inf

from lanolem.ode.data.sample import Sample
from lanolem.ode.pool import Failure, Pool, Step, attempt
from lanolem.ode.scored import Scored
from lanolem.ode.search.schedule import Move
from lanolem.ode.starts.initial import first_candidates
from lanolem.ode.task import Task

TRACE = logging.getLogger("lanolem.trace")
_REPEATS, _MOST_REPEATS = 3, 12  # of one move on one family: on a sample, and in all


def begin(task: Task) -> Pool:
    """A pool with the first candidates, for the user's statements and the usual states."""
    knowledge, pool = task.knowledge(task.counts[0], None), Pool(task)
    task.run.stage("Searching for terms" if knowledge.open_equations else "Fitting the parameters")
    sample = Sample.for_search(task.prepared, task.effort.rows)
    for candidate in first_candidates(task, sample, knowledge, task.prepared.observation):
        pool.add(candidate)
    return pool


def search(pool: Pool, moves: Sequence[Move]) -> Pool:
    """Make the first move that is due, again and again, until none is."""
    while due := next(((m, parent) for m in moves if (parent := _parent(pool, m))), None):
        move, parent = due
        pool.task.run.stage(f"Trying {move.name}")
        start = time.perf_counter()
        proposals = attempt(move.name, lambda: move.propose(parent, pool))  # noqa: B023
        found = [each for each in proposals if isinstance(each, Scored)]
        for candidate in found:
            pool.add(candidate, parent)
        step = Step(
            move.name,
            parent.structure.family,
            parent.sample,
            move.once_per(parent, pool),
            seconds=time.perf_counter() - start,
            fits=sum(each.search.n_refits for each in found),
            gain=_gain(parent, found),
            failures=tuple(each for each in proposals if isinstance(each, Failure)),
        )
        pool.trace.append(step)
        TRACE.debug("%s: %.2f s, %d fits, %.1f bits, failures: %s", move.name, *step[4:])
        pool.task.run.leading(pool.best.in_words)
    return pool


def _gain(parent: Scored, found: list[Scored]) -> float:
    """The bits that the best proposal saves. Those on another sample do not compare."""
    return max([0.0, *(parent.behind(c) if c.sample is parent.sample else inf for c in found)])


def _parent(pool: Pool, move: Move) -> Scored | None:
    """The best champion that a move is due on.

    Like is compared with like: a family gets the move if it would come within reach of the best
    by gaining as much as the move has gained for any other.
    """
    effort, steps = pool.task.effort, [step for step in pool.trace if step.move == move.name]
    reach = effort.reach + max((step.gain for step in steps), default=0.0)
    eligible = [each for each in pool.champions if move.applies(each, pool)]
    for rank, champion in enumerate(eligible[: max(effort.contenders, move.at_least)]):
        earlier = [step for step in steps if step.family == champion.structure.family]
        is_new = move.once_per(champion, pool) not in [step.key for step in earlier]
        is_spent = sum(step.sample is champion.sample for step in earlier) >= _REPEATS
        is_spent |= len(earlier) >= _MOST_REPEATS  # so that no mistaken move can go on for ever
        is_near = rank < move.at_least or champion.behind(pool.best) < reach
        if is_new and is_near and not is_spent:
            return champion
    return None
