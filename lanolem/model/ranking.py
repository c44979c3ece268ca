"""The candidates of a result in order of their scores."""

import numpy as np

from lanolem.model.result import Candidate, Result
from lanolem.model.terms import structure


def rivals(result: Result) -> list[Candidate]:
    """The other models, best first, and each set of terms once."""
    own = result.model.expansion.terms
    seen, found = {structure(own, result.model.rates)}, []
    for candidate in ranked(result):
        if candidate.rates is not None:
            present = structure(candidate.terms_beside(result.model), candidate.rates)
            if present in seen:
                continue
            seen.add(present)
        elif candidate.mdl == result.mdl:
            continue
        found.append(candidate)
    return found


def ranked(result: Result) -> list[Candidate]:
    return sorted((c for c in result.candidates if np.isfinite(c.mdl)), key=lambda c: c.mdl)
