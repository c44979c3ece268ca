"""Other sets of monomials, for the same states and noise."""

from dataclasses import replace

import numpy as np

from lanolem.ode.fit import grid
from lanolem.ode.pool import Pool, Proposals
from lanolem.ode.scored import Scored
from lanolem.ode.starts.polynomial import DENSEST, blanked
from lanolem.ode.starts.stated import ITERATIONS
from lanolem.ode.terms.descent import SAME
from lanolem.ode.terms.large import LargeSearch

_SLACK = 0.03  # Q over the squared size of the derivatives, for a start from the best fit
_TRIED_ALONE = 40


def has_few_states(parent: Scored, pool: Pool) -> bool:
    """Whether it has terms to choose, and refits are cheap enough for more starts."""
    is_small = not isinstance(parent.search, LargeSearch)
    return parent.structure.is_open and is_small and pool.is_exploring


def whole_degrees(parent: Scored, pool: Pool) -> Proposals:
    """Refit with all the terms of a degree added.

    Some terms help only together, and by changing the Jacobian, which the linear problem cannot
    foresee.
    """
    search = parent.search.fork()
    for degree in (1, 2) if parent.leaves_misfit else (1,):
        support = search.best.support | (parent.problem.library.degree <= degree)
        if support.sum() <= DENSEST:
            search.descend(search.started(search.with_noise(search.best), support, _SLACK))
    return [parent.taking(search)]


def is_open_formula(parent: Scored, pool: Pool) -> bool:
    return has_few_states(parent, pool) and parent.structure.states.knowledge.system is not None


def single_terms(parent: Scored, pool: Pool) -> Proposals:
    """Add each likely term alone to the free run of some formulas.

    Their parameters may have bent to make up for it, further than the linear problem can see.
    """
    library = parent.problem.library
    start = replace(blanked(parent.problem, parent.fit), process=parent.fit.process)
    bare = parent.refitted(replace(parent.structure, deterministic=True), start=start)
    optional = np.flatnonzero(~library.required[: library.n_terms])
    likeliest = optional[np.argsort(library.penalty[optional], kind="stable")[:_TRIED_ALONE]]
    supports = bare.fit.support | (np.arange(len(library.required)) == likeliest[:, None])
    search = bare.search.fork()
    starts = [replace(bare.fit, support=library.completed(support)) for support in supports]
    search.consider(starts, bound=min(bare.fit.cost, parent.fit.cost + 5 * SAME))
    search.descend(search.best)
    return [bare.taking(search)]


def finer_grid(parent: Scored, pool: Pool) -> Proposals:
    """Add nodes where the error of the collocation rule would show above the noise."""
    pieces = grid.pieces_needed(parent.problem, parent.fit)
    if pieces.max() == 1:
        return []
    problem, seeds = grid.subdivided(parent.problem, parent.search.seeds, pieces)
    search = parent.search.anew(problem)
    search.consider(seeds, iterations=ITERATIONS if problem.deterministic else 25)
    search.descend(search.best)
    return [parent.taking(search)]


def is_reported(parent: Scored, pool: Pool) -> bool:
    """Whether it is the best, or the best search that can weigh the terms of the best."""
    return parent is pool.best or parent is pool.searched_like(pool.best)


def rivals(parent: Scored, pool: Pool) -> Proposals:
    """Score the nearest sets of terms, and one of each size. A better one may turn up."""
    if not parent.structure.is_open:
        return []
    search = parent.search.fork()
    search.add_rivals()
    search.evidence(parent.fit)
    search.fill_path()
    return [parent.taking(search)]
