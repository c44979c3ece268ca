"""Where a search for monomials starts, and when it has started often enough."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from lanolem.ode.fit.problem import Fit, Problem, has_process_noise
from lanolem.ode.terms.descent import TermSearch
from lanolem.ode.terms.large import LargeSearch
from lanolem.ode.terms.screening import first_guess

# The starts: whether all terms are present at first, the degree on offer, and Q over the squared
# size of the derivatives. A loose Q finds the basin; the likelihood then tightens it.
_STARTS = ((False, 2, 10.0), (True, 2, 1.0), (False, 4, 10.0), (True, 3, 1.0))
_NEXT_ROUND = 0.1  # With more effort they are made again, each time with this share of the Q.
DENSEST = 150  # terms in a dense start
BLANK_TOLERANCE = 4.0


def multistart(search: TermSearch, blank: Fit) -> None:
    """Descend from one start after another, until half of them end at a convincing fit."""
    problem, degrees, effort = search.problem, search.problem.library.degree, search.effort
    if problem.library.required.all():
        search.consider([search.started(blank, blank.support, q) for q in (1.0, 0.01)])
        return
    if isinstance(search, LargeSearch):
        (first,) = search.consider([first_guess(problem, blank, search.top_degree, search.run)])
        if not np.isfinite(first.cost):
            (first,) = search.consider([blank], tolerance=BLANK_TOLERANCE)
        search.descend(first)
        return
    search.consider([blank], tolerance=BLANK_TOLERANCE)
    ends: list[Fit] = []
    for number, (dense, degree, slack) in enumerate(islice(cycle(_STARTS), effort.starts)):
        support = blank.support | (dense & (degrees <= degree))
        if dense and support.sum() > DENSEST:
            support = blank.support | (degrees <= 1)
        slack *= _NEXT_ROUND ** (number // len(_STARTS))
        ends.append(search.climb(search.started(blank, support, slack), degree))
        agreed = 2 * sum(end.key == search.best.key for end in ends) >= effort.starts
        is_convincing = agreed and not has_process_noise(problem, search.best)
        if is_convincing or (len(ends) > 1 and search.n_refits > effort.refits):
            break


def blanked(problem: Problem, fit: Fit) -> Fit:
    """A start at a fit's states, with only the required terms."""
    required = problem.library.required
    return replace(
        fit, support=required, rates=fit.rates * required, process=problem.speed**2, cost=np.inf
    )
