"""What one fit is asked to do."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from lanolem.common.running import Runner
from lanolem.formulas.knowledge import Knowledge
from lanolem.formulas.laws import Placement
from lanolem.formulas.offer import Offer
from lanolem.ode.data.preparation import Prepared
from lanolem.ode.effort import Effort
from lanolem.ode.priors import Priors

_BELOW_ZERO = 4.0  # standard deviations of the noise, by which an amount may be negative


@dataclass(frozen=True)
class Task:
    """The data, the user's settings, and the priors."""

    prepared: Prepared
    knowledge: Callable[[int, int | None], Knowledge]
    """What the user knows, for a number of states and a degree. None is the default degree."""
    counts: tuple[int, ...]
    """The numbers of states on offer. The search begins with the first."""
    offer: Offer
    degree: int | None
    max_terms: int | None
    priors: Priors
    effort: Effort
    run: Runner

    @cached_property
    def laws(self) -> list[Placement]:
        """Each named law on offer, in each way in which it suits the columns."""
        prepared, inputs = self.prepared, self.prepared.series.inputs
        if not self.knowledge(self.counts[0], None).is_blank:
            return []
        levels = prepared.record.states[: len(prepared.noise)]
        positive = (levels.min(axis=1) > -_BELOW_ZERO * prepared.noise**0.5).all() and (
            levels.mean(axis=1) > levels.std(axis=1) / 5
        ).all()
        # With one level, an input cannot be told from a constant.
        n_inputs = {inputs.shape[1]} if (inputs != inputs[0]).any(axis=0).all() else set()
        if prepared.series.layout.steady_inputs:
            n_inputs.add(0)
        return [
            placement
            for law in self.offer.laws
            if law.is_map == prepared.record.is_map
            and len(law.inputs) in n_inputs
            and (positive or not law.positive)
            for placement in law.placements(len(levels))
            if placement.n_states in self.counts
        ]
