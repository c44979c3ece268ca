"""What an estimator's search hands back."""

from dataclasses import dataclass

from lanolem.common.arrays import Floats
from lanolem.data.series import Layout
from lanolem.model.state_space import LastState, Model


@dataclass(frozen=True)
class Candidate:
    """One model that the search scored."""

    mdl: float
    """Description length in bits; infinite if the candidate failed."""
    n_terms: int
    settings: dict[str, float]
    """What sets it apart, such as its penalties, degree and number of states."""
    rates: Floats | None = None
    """Its coefficients over the chosen model's powers, when it has the same states."""
    failure: str | None = None


@dataclass(frozen=True)
class Result:
    """The chosen model, with the evidence for choosing it."""

    model: Model
    state_names: tuple[str, ...]
    """The column names where observed directly, else s1, s2, ...; hidden states are h1, h2, ..."""
    mdl: float
    candidates: tuple[Candidate, ...]
    evidence: Floats | None = None
    """(k, terms) bits in favour of each present term; NaN if it is absent or imposed."""
    warnings: tuple[str, ...] = ()
    """Why the model may mislead, in plain words and with a remedy."""
    notes: tuple[str, ...] = ()
    """Facts that the user should know, and that are no cause for doubt."""


@dataclass(frozen=True)
class Fitted:
    """All that a fitted estimator knows, and all that its file holds besides the settings."""

    result: Result
    layout: Layout
    last_state: LastState
