"""Other numbers of states, and a larger library."""

from collections.abc import Iterator
from math import comb

from lanolem.data.limits import MAX_COEFFICIENTS
from lanolem.ode.pool import Failure, Pool, Proposals, attempt
from lanolem.ode.scored import Scored
from lanolem.ode.starts.initial import first_candidates
from lanolem.ode.terms.large import LargeSearch

_PATIENCE = 2  # Too few states may tie with fewer still, so one failure ends nothing.
_MANY_TURNS = 3.0


def is_root(parent: Scored, pool: Pool) -> bool:
    """Whether it is of the family that the search began with."""
    return pool.is_exploring and parent.structure.family == pool.root.structure.family


def may_share_states(parent: Scored, pool: Pool) -> bool:
    on_offer = any(count < len(pool.task.prepared.noise) for count in pool.task.counts[1:])
    return is_root(parent, pool) and on_offer and not pool.is_settled


def fewer_states(parent: Scored, pool: Pool) -> Iterator[Scored | Failure]:
    """A few states that the columns share, from one upward while that helps."""
    task, least, misses = pool.task, float("inf"), 0
    for count in sorted(k for k in task.counts[1:] if k < len(task.prepared.noise)):
        found = _with_states(parent, pool, count)
        yield from found
        bits = min((each.bits for each in found if isinstance(each, Scored)), default=least)
        least, misses = min(least, bits), 0 if bits < least else misses + 1
        if misses == _PATIENCE:
            return


def may_hide_a_state(parent: Scored, pool: Pool) -> bool:
    """Whether it is the best, and one more state than it has is on offer and may help."""
    structure, prepared = parent.structure, pool.task.prepared
    count = structure.states.count + 1
    is_new = all(
        len(each.structure.states.unnamed) == 0 or each.structure.states.count != count
        for each in pool.champions
    )
    if not (parent is pool.best and pool.is_exploring and count in pool.task.counts and is_new):
        return False
    if structure.law is None:
        return count > len(prepared.noise)
    # Over many cycles, a law with a hidden state that still fits poorly often lacks another.
    has_hidden = count - 1 > len(prepared.noise)
    return parent.leaves_misfit and (not has_hidden or prepared.turns > _MANY_TURNS)


def hidden_state(parent: Scored, pool: Pool) -> Proposals:
    """One more state that nothing measures."""
    return _with_states(parent, pool, parent.structure.states.count + 1)


def may_lack_cubics(parent: Scored, pool: Pool) -> bool:
    """A large system starts at degree 2. Whether that leaves a misfit, and degree 3 would fit."""
    states = parent.structure.states
    powers = states.knowledge.powers
    size = states.count * comb(powers.shape[1] + 3, 3)
    is_capped = pool.task.degree is None and powers.sum(axis=1).max() < 3
    is_large = isinstance(parent.search, LargeSearch) and size <= MAX_COEFFICIENTS
    has_choice = not parent.problem.library.required.all()
    return is_root(parent, pool) and is_capped and is_large and has_choice and parent.leaves_misfit


def cubics(parent: Scored, pool: Pool) -> Proposals:
    """The search again in a larger library, with the data as no wrong model has read it."""
    task = pool.task
    knowledge = task.knowledge(parent.structure.states.count, 3)
    return first_candidates(task, parent.sample, knowledge, task.prepared.observation)


def _with_states(parent: Scored, pool: Pool, count: int) -> list[Scored | Failure]:
    task, observation = pool.task, parent.structure.observation
    knowledge = task.knowledge(count, None)
    return attempt(
        f"{count} states", lambda: first_candidates(task, parent.sample, knowledge, observation)
    )
