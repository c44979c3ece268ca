"""From the scaled fit to a result in the user's units."""

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.model.result import Candidate
from lanolem.model.state_space import Model
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.regression import rate_covariance
from lanolem.ode.search.hidden import with_fixed_signs
from lanolem.ode.search.selection import Selection
from lanolem.ode.search.states import States

BITS = float(1 / (2 * np.log(2)))  # in one χ² unit
_RIVALS = 20  # kept beside the best model of each size


def description_length(selection: Selection, weight: float = 1.0) -> float:
    """The bits for the chosen model and the data, if each cell counts as `weight`."""
    problem, fit, cells = selection.problem, selection.fit, selection.problem.record.cells
    # A learned loading or offset is stated to the precision that its column's cells give it.
    loadings = (len(fit.states) + 1) * np.log(cells / fit.noise)[problem.mixed].sum()
    model = fit.cost - problem.weight * fit.misfit + loadings
    units = np.log(2 * np.pi) + 2 * np.log(selection.states.prepared.column_scale)
    # A very long record is fitted in part, and a larger model to a smaller part.
    whole = selection.states.prepared.record.cells.sum() / cells.sum()
    return float(BITS * (model + weight * whole * (selection.calibrated.misfit + cells @ units)))


def as_model(selection: Selection, sample_step: float) -> Model:
    """The chosen model, which forecasts in steps of `sample_step`."""
    states, problem = selection.states, selection.problem
    fit, calibrated = selection.fit, selection.calibrated
    scale, column_scale, step = states.scale, states.prepared.column_scale, states.prepared.step
    unit = states.rate_unit[problem.library.equation, problem.library.monomial][fit.support]
    present = _rates(states, problem, fit) != 0
    kept = present[problem.library.equation, problem.library.monomial][fit.support]
    covariance = rate_covariance(problem, fit) * np.outer(unit, unit)
    spread = np.maximum(fit.states.var(axis=1), problem.first_variance / 4)
    return Model(
        kind="flow",
        powers=states.knowledge.powers,
        rates=_rates(states, problem, fit),
        step=sample_step,
        loadings=fit.loadings * (column_scale[:, None] / scale),
        offset=fit.offset * column_scale,
        process_cov=np.diag(calibrated.process * scale**2 / step),
        noise_cov=np.diag(calibrated.noise * column_scale**2),
        initial_mean=fit.states.mean(axis=1) * scale,
        initial_cov=np.diag(spread * scale**2),
        rate_cov=covariance[np.ix_(kept, kept)],
    )


def candidates(selection: Selection, mdl: float) -> tuple[Candidate, ...]:
    """The nearest rivals and the best model of each size, scored against the chosen one's `mdl`."""
    states, problem, chosen = selection.states, selection.search.problem, selection.chosen
    ranked = [fit for fit in selection.search.ranked if np.isfinite(fit.cost)]
    path = {fit.key for fit in selection.search.path}
    found = []
    for rank, fit in enumerate(ranked):
        if rank <= _RIVALS or fit.key in path:
            shown = selection.fit if fit is chosen else fit
            rates = _rates(states, problem, with_fixed_signs(problem, shown))
            bits = mdl + BITS * (fit.cost - chosen.cost)
            settings = {"n_states": float(len(fit.states))}
            found.append(Candidate(bits, int(np.count_nonzero(rates)), settings, rates))
    return tuple(found)


def evidence_bits(selection: Selection) -> Floats:
    """(k, terms) the bits that each term saves."""
    library = selection.problem.library
    bits = np.full(selection.states.knowledge.allowed.shape, np.nan)
    bits[library.equation, library.monomial] = BITS * selection.evidence
    return bits


def _rates(states: States, problem: Problem, fit: Fit) -> Floats:
    library, known = problem.library, states.knowledge.values
    rates = np.zeros(known.shape)
    # A rate that its known sign has pressed against zero is absent.
    pressed = (library.sign != 0) & (library.sign * fit.rates < 1e-9 * library.prior)
    rates[library.equation, library.monomial] = np.where(pressed, 0.0, fit.rates)
    return np.where(np.isnan(known), rates * states.rate_unit, known) + 0.0
