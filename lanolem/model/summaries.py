"""A result as tables: its coefficients with their intervals, and the models that it beat."""

from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from lanolem.errors import InputError
from lanolem.formulas.printing import as_text, term_names
from lanolem.model.result import Candidate, Result


def coefficient_table(result: Result, names: Sequence[str], level: float) -> pd.DataFrame:
    """A row for each present term. `names` are the states, then the inputs."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    model = result.model
    present = np.nonzero(model.rates)
    rates, terms = model.rates[present], term_names(model.powers, names)
    unknown = np.full(len(rates), np.nan)
    std_error = unknown if model.rate_cov is None else np.sqrt(np.diag(model.rate_cov))
    reach = NormalDist().inv_cdf((1 + level) / 2) * std_error
    return pd.DataFrame(
        {
            "equation": [names[state] for state in present[0].tolist()],
            "term": [terms[term] for term in present[1].tolist()],
            "coefficient": rates,
            "std_error": std_error,
            "lower": rates - reach,
            "upper": rates + reach,
            "evidence_bits": unknown if result.evidence is None else result.evidence[present],
        }
    )


def candidate_table(result: Result) -> pd.DataFrame:
    """A row for each candidate, in the order of the search."""
    return pd.DataFrame(
        {**c.settings, "n_terms": c.n_terms, "mdl": c.mdl, "failure": c.failure}
        for c in result.candidates
    )


def rival_table(result: Result, names: Sequence[str], count: int) -> pd.DataFrame:
    """The best candidates whose terms differ from the chosen model's and from each other's."""
    seen, rivals = {(result.model.rates != 0).tobytes()}, []
    for candidate in _ranked(result):
        if candidate.rates is not None:
            support = (candidate.rates != 0).tobytes()
            if support in seen:
                continue
            seen.add(support)
        elif candidate.mdl == result.mdl:
            continue
        rivals.append(candidate)
    return _comparison(result, names, rivals[:count])


def path_table(result: Result, names: Sequence[str]) -> pd.DataFrame:
    """The best candidate of each size, from the smallest."""
    best = {candidate.n_terms: candidate for candidate in reversed(_ranked(result))}
    return _comparison(result, names, (best[size] for size in sorted(best)))


def _ranked(result: Result) -> list[Candidate]:
    return sorted((c for c in result.candidates if np.isfinite(c.mdl)), key=lambda c: c.mdl)


def _comparison(result: Result, names: Sequence[str], rows: Iterable[Candidate]) -> pd.DataFrame:
    def equations(candidate: Candidate) -> str:
        if candidate.rates is None:
            return ", ".join(f"{name}={value:g}" for name, value in candidate.settings.items())
        return "\n".join(as_text(candidate.rates, result.model.powers, names))

    return pd.DataFrame(
        [(c.n_terms, c.mdl, c.mdl - result.mdl, equations(c)) for c in rows],
        columns=["n_terms", "mdl", "extra_bits", "equations"],
    )
