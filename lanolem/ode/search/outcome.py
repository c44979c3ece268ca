"""From the scaled fit to a result in the user's units."""

from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.data import limits
from lanolem.data.series import Series
from lanolem.formulas.calculus import gradient, with_values
from lanolem.formulas.polynomial import monomial_powers
from lanolem.formulas.system import Parameter, System
from lanolem.formulas.tree import ZERO, add, parameter
from lanolem.model.result import Candidate, RunValue
from lanolem.model.state_space import Model
from lanolem.model.terms import Expansion
from lanolem.ode.fit.observation import observe
from lanolem.ode.fit.problem import Fit, Problem
from lanolem.ode.fit.regression import adjustable, linearised, rate_covariance, regress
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


class Equations(NamedTuple):
    """A fit's formulas in the user's units."""

    system: System
    values: Floats
    entries: Ints
    """Where in the library each parameter is."""
    units: Floats
    """The slope of each parameter by its entry."""


def equations(states: States, problem: Problem, fit: Fit) -> Equations:
    """The stated system, if any, with the terms that were found added to it."""
    library, k = problem.library, states.count
    system = states.knowledge.system or System((ZERO,) * k, len(states.prepared.input_scale))
    inner, rates = fit.rates[library.n_terms :], _monomial_rates(states, problem, fit)
    own = np.flatnonzero((library.shape >= 0) & (library.shape < rates.shape[1]))
    own = own[rates[library.equation[own], library.shape[own]] != 0]
    place, count = (library.equation[own], library.shape[own]), len(inner)
    sums = [[formula] for formula in system.equations]
    for index, (equation, shape) in enumerate(zip(*place, strict=True), count):
        sums[equation].append(parameter(index) * library.shapes.formulas[shape])
    system = replace(
        system,
        equations=tuple(add(*parts) for parts in sums),
        parameters=system.parameters + (Parameter(),) * len(own),
    )
    values = [with_values(formula, inner).value for formula in states.parameters]
    slopes = [gradient(formula, inner)[i] for i, formula in enumerate(states.parameters)]
    entries = np.append(library.n_terms + np.arange(count), own)
    return Equations(
        system, np.append(values, rates[place]), entries, np.append(slopes, states.rate_unit[place])
    )


def as_model(selection: Selection, sample_step: float) -> Model:
    """The chosen model, which forecasts in steps of `sample_step`."""
    states, problem, k = selection.states, selection.problem, selection.states.count
    fit, calibrated, prepared = selection.fit, selection.calibrated, states.prepared
    scale, column_scale = states.scale[:k], prepared.column_scale
    system, values, entries, units = equations(states, problem, fit)
    kept = np.searchsorted(np.flatnonzero(fit.support), entries)
    path, mean = fit.states[:k], fit.states[:k].mean(axis=1)
    spread = np.maximum(path.var(axis=1), problem.first_variance[:k] / 4)
    if states.knowledge.system is not None:
        # The filter has to begin near where the runs did, since nothing may measure a state.
        mean = path[:, problem.record.starts].mean(axis=1)
        spread = np.maximum(np.mean((path - mean[:, None]) ** 2, axis=1), spread / 100)
    seen = observe(problem, fit, linearised(problem, fit).points, entries[:0])[0]
    loadings, offset = fit.loadings[:, :k].copy(), fit.offset.copy()
    for column, _ in system.measurements:
        loadings[column] = seen.loadings[:, column, :k].mean(axis=0)
        expected = problem.record.values[:, column] - seen.residual[:, column]
        offset[column] = np.nanmean(expected - loadings[column] @ path)
    process = calibrated.process[:k] * selection.calibrated_problem.wanders[:k]
    return Model(
        kind="flow",
        system=system,
        values=values,
        step=sample_step,
        loadings=loadings * (column_scale[:, None] / scale),
        offset=offset * column_scale,
        process_cov=np.diag(process * scale**2 / prepared.step),
        noise_cov=np.diag(calibrated.noise * column_scale**2),
        initial_mean=mean * scale,
        initial_cov=np.diag(spread * scale**2),
        listed=_listed(states, system, values),
        cov=rate_covariance(problem, fit)[np.ix_(kept, kept)] * np.outer(units, units),
        spreads=np.sqrt(fit.shift_variance) * states.scale[k:],
        interpolation=problem.record.signals.interpolation,
    )


def candidates(selection: Selection, mdl: float) -> tuple[Candidate, ...]:
    """The nearest rivals and the best model of each size, scored against the chosen one's `mdl`."""
    states, problem, chosen = selection.states, selection.search.problem, selection.chosen
    ranked = [fit for fit in selection.search.ranked if np.isfinite(fit.cost)]
    path = {fit.key for fit in selection.search.path}
    found = []
    for rank, fit in enumerate(ranked):
        if rank <= _RIVALS or fit.key in path:
            shown = with_fixed_signs(problem, selection.fit if fit is chosen else fit)
            rates, terms = _monomial_rates(states, problem, shown), None
            if states.knowledge.system is not None:
                table = Expansion(
                    *equations(states, problem, shown)[:2], states.knowledge.powers[:0]
                )
                rates, terms = table.rates, table.terms
            bits, settings = (
                mdl + BITS * (fit.cost - chosen.cost),
                {"n_states": float(states.count)},
            )
            found.append(
                Candidate(bits, int(np.count_nonzero(rates)), settings, rates, None, terms)
            )
    return tuple(found)


def evidence_bits(selection: Selection, model: Model) -> Floats:
    """(k, terms) the bits that each term saves."""
    library, column = selection.problem.library, {f: j for j, f in enumerate(model.expansion.forms)}
    bits = np.full(model.rates.shape, np.nan)
    for entry in np.flatnonzero(~np.isnan(selection.evidence)):
        if (term := library.shapes.formulas[library.shape[entry]]) in column:
            bits[library.equation[entry], column[term]] = BITS * selection.evidence[entry]
    return bits


def run_values(selection: Selection, series: Series) -> tuple[RunValue, ...]:
    """Each run's value of the parameters that differ by run."""
    states, problem, fit = selection.states, selection.problem, selection.fit
    system, record, library = states.knowledge.system, problem.record, problem.library
    if system is None or not system.per_run:
        return ()
    free, linear = np.flatnonzero(fit.support & adjustable(problem, fit)), linearised(problem, fit)
    regression, among = (
        regress(problem, fit, linear, free),
        np.isin(np.flatnonzero(fit.support), free),
    )
    cov = rate_covariance(problem, fit)[np.ix_(among, among)]
    changes = np.vstack([np.zeros(len(free)), np.eye(len(free))])
    moves = np.array([regression.correct(linear, own).states[:, record.starts] for own in changes])
    opening, inner = regression.opening, fit.rates[library.n_terms :]
    known = np.einsum("riz,rij,rjz->zr", opening, regression.freedom.first, opening)
    runs, pieces = np.unique(record.runs[record.starts], return_index=True)
    found = []
    for shift, (index, variance) in enumerate(
        zip(system.per_run, fit.shift_variance, strict=True), states.count
    ):
        scaled = float(states.scale[shift]) * parameter(len(inner))
        formula = system.parameters[index].moved(states.parameters[index], scaled)
        for run, piece in zip(runs, pieces, strict=True):
            values = np.append(inner, fit.states[shift, record.starts[piece]])
            *by_inner, by_shift = gradient(formula, values)
            # The shift is uncertain for given rates, and moves with them.
            slope = by_shift * (moves[1:, shift, piece] - moves[0, shift, piece])
            slope[free == library.n_terms + index] += by_inner[index]
            left = max(variance - variance**2 * known[shift, piece], 0.0) / problem.weight
            error = float(np.sqrt(by_shift**2 * left + slope @ cov @ slope))
            value = with_values(formula, values).value
            found.append(RunValue(index, series.run_name(run), value, error))
    return tuple(found)


def _listed(states: States, system: System, values: Floats) -> Ints:
    """The library's monomials, or all up to a stated polynomial's degree. None for other models."""
    powers = states.knowledge.powers
    if states.knowledge.system is None:
        return powers
    used = Expansion(system, values, powers).powers
    if used is None:
        return powers[:0]
    degree, width = int(used.sum(axis=1).max()), powers.shape[1]
    fits = comb(width + degree, degree) <= limits.MAX_COEFFICIENTS
    return monomial_powers(width, degree) if fits else powers


def _monomial_rates(states: States, problem: Problem, fit: Fit) -> Floats:
    library, known = problem.library, states.knowledge.values
    rates, own = np.zeros(known.shape), (library.shape >= 0) & (library.shape < known.shape[1])
    # A rate that its known sign has pressed against zero is absent.
    pressed = (library.sign != 0) & (library.sign * fit.rates < 1e-9 * library.prior)
    rates[library.equation[own], library.shape[own]] = np.where(pressed, 0.0, fit.rates)[own]
    return np.where(np.isnan(known), rates * states.rate_unit, known) + 0.0
