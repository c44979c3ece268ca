"""A long record is searched on a sample, and its winners are compared again on a larger one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lanolem.ode.data.sample import Sample
from lanolem.ode.fit.gauss_newton import refit
from lanolem.ode.fit.problem import Fit, with_slack
from lanolem.ode.moves.jumps import may_jump, with_jumps
from lanolem.ode.moves.noise import may_reweight, reweighted
from lanolem.ode.pool import Failure, Pool, attempt
from lanolem.ode.scored import Scored
from lanolem.ode.starts.multistart import shot_through


def may_need_more_rows(parent: Scored, pool: Pool) -> bool:
    """Whether it is the best on a first sample. A misfit would only repeat on a larger one."""
    has_choice = parent.structure.is_open or len(pool.champions) > 1
    return parent is pool.best and pool.is_exploring and has_choice and not parent.sample.is_whole


def confirm(parent: Scored, pool: Pool) -> Iterator[Scored | Failure]:
    """The families within reach, and the best search for terms, on more rows."""
    effort = pool.task.effort
    sample = Sample.for_search(pool.task.prepared, effort.confirming_rows)
    for each in pool.champions[: effort.contenders]:
        if each.behind(parent) < effort.reach or each is pool.searched_like(parent):
            yield from attempt("more rows", lambda each=each: [_searched_on(each, sample, pool)])  # type: ignore[misc]


def _searched_on(candidate: Scored, sample: Sample, pool: Pool) -> Scored:
    found = carried(candidate, sample, pool)
    # Other sets of terms start from the states that the best has found.
    others = candidate.search.seeds if candidate.structure.is_open else []
    return found.descended([replace(fit, states=found.fit.states) for fit in others])


def carried(candidate: Scored, sample: Sample, pool: Pool) -> Scored:
    """The same terms on other rows, whose outliers and jumps they find first."""
    structure, states, old = candidate.structure, candidate.structure.states, candidate.problem
    smoothed = sample.observed(structure.observation)
    guess = np.repeat(old.first_mean[states.hidden, None], len(smoothed.steps), axis=1)
    path = np.vstack([smoothed.states[states.anchors], guess])
    problem = sample.conditioned(
        replace(old, record=replace(smoothed, states=path)),
        structure.observation,
        deterministic=structure.deterministic,
    )
    if states.knowledge.system is not None and len(states.hidden):
        path = shot_through(states, smoothed, candidate.fit, old)
    start: Fit = replace(with_slack(old, candidate.fit), states=path)
    held = {"iterations": 4, "learn_noise": False, "learn_rates": False}
    path = refit(problem.with_process_noise(), start, **held).states  # type: ignore[arg-type]
    search = candidate.search.anew(problem)
    search.consider([replace(candidate.fit, states=path)], tolerance=1e-4 * len(smoothed.steps))
    found = replace(candidate, sample=sample).taking(search)
    found = reweighted(found) if may_reweight(found, pool) else found
    if may_jump(found, pool) and (cut := with_jumps(found)).behind(found) < 0:
        return reweighted(cut)
    return found
