"""Put the models that competed together into one result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.data.series import Series
from lanolem.formulas.calculus import gradient, with_values
from lanolem.formulas.expansion import expand
from lanolem.formulas.printing import Text
from lanolem.formulas.tree import parameter
from lanolem.model.result import Candidate, Outlier, Result, RunValue, uncoded
from lanolem.model.state_space import Model
from lanolem.model.terms import Expansion
from lanolem.ode.checks.diagnosis import Diagnosis
from lanolem.ode.checks.notes import notes
from lanolem.ode.checks.remedies import Remedy, likeliest_remedy
from lanolem.ode.fit.linearising import linearised
from lanolem.ode.fit.regression import adjustable, rate_covariance, regress
from lanolem.ode.search.contest import Contest, compared
from lanolem.ode.search.equations import equations, monomial_rates
from lanolem.ode.search.hidden import with_fixed_signs
from lanolem.ode.search.outcome import BITS, as_model, description_length
from lanolem.ode.search.selection import Selection, completed

_RIVALS = 20  # kept beside the best model of each size


def assemble(found: Sequence[Selection], series: Series, contest: Contest) -> Result:
    """The best of the selections, with all the others as its rivals."""
    bits = compared(found)
    winner = int(np.argmin(bits))
    sampled, best = found, completed(found[winner], contest.max_terms)
    found = [*found[:winner], best, *found[winner + 1 :]]
    contest.run.stage("Checking the model")
    model, mdl = as_model(best, series.step), description_length(best)
    names = best.states.knowledge.names
    result = Result(
        model=model,
        state_names=names.states,
        mdl=mdl,
        candidates=tuple(
            candidate
            for index in np.argsort(bits, kind="stable")
            for candidate in _candidates(found[index], mdl + bits[index] - bits.min(), best, model)
        ),
        evidence=_evidence(
            [own for own in (best, *found) if own.states.knowledge.names.states == names.states],
            model,
        ),
        by_run=run_values(best, series),
        outliers=outliers(best, model),
        law=best.law,
    )
    remedy = _remedy(sampled, bits, best, contest)
    if remedy:  # A law that only stands in for something else does not lend its name.
        result = replace(result, law=None)
    diagnosis = Diagnosis(best, result, series, remedy)
    if diagnosis.is_approximation:
        result = replace(result, trusted=_range(best))
    return replace(result, findings=uncoded(diagnosis.warnings, notes(best, result, series)))


def _remedy(
    found: Sequence[Selection], bits: Floats, best: Selection, contest: Contest
) -> Remedy | None:
    """What is most likely wrong. A law has no open equation to try it in, but the search has."""
    winner = int(np.argmin(bits))
    searched = winner if best.states.knowledge.open_equations else 0
    base, behind = found[searched], float(bits[searched] - bits[winner])
    # Runs of different sizes meet different parts of a curve, so their own rates can mimic it.
    settled = searched != winner and not (best.is_doubtful or best.varied)
    if not base.states.knowledge.open_equations or (settled and contest.offer.templates):
        return None
    return likeliest_remedy(base, contest, max(own.states.count for own in found), behind)


def _range(selection: Selection) -> Floats:
    states, record = selection.states, selection.states.prepared.record
    path = selection.fit.states[: states.count] * states.scale[: states.count, None]
    inputs = record.inputs * states.prepared.input_scale[:, None]
    return np.array([[*pick(path, axis=1), *pick(inputs, axis=1)] for pick in (np.min, np.max)])


def _candidates(selection: Selection, mdl: float, best: Selection, model: Model) -> list[Candidate]:
    """A selection's nearest rivals and its best model of each size. Its own takes `mdl` bits."""
    states, problem, chosen = selection.states, selection.search.problem, selection.chosen
    names, settings = states.knowledge.names, {"n_states": float(states.count)}
    alike = names.states == best.states.knowledge.names.states
    ranked = (
        [fit for fit in selection.search.ranked if np.isfinite(fit.cost)] if alike else [chosen]
    )
    path, found = {fit.key for fit in selection.search.path}, []
    powers = model.expansion.powers
    for rank, fit in enumerate(ranked):
        if rank > _RIVALS and fit.key not in path:
            continue
        shown = with_fixed_signs(problem, selection.fit if fit is chosen else fit)
        rates, terms, text = monomial_rates(states, problem, shown), None, None
        is_plain = states.knowledge.system is None and not selection.extension.present(
            problem.library, fit
        )
        if not (
            is_plain
            and alike
            and powers is not None
            and np.array_equal(powers, states.knowledge.powers)
        ):
            table = Expansion(
                *equations(states, selection.extension, problem, shown)[:2],
                states.knowledge.powers[:0],
            )
            rates, terms = table.rates, table.terms
            text = None if alike else "\n".join(Text(names).equations(terms, rates))
        bits, count = mdl + BITS * (fit.cost - chosen.cost), int(np.count_nonzero(rates))
        candidate = Candidate(bits, count, settings, rates, None, terms, selection.law, text)
        found.append(candidate if alike else replace(candidate, rates=None, terms=None))
    return found


def _evidence(selections: Sequence[Selection], model: Model) -> Floats:
    """(k, terms) the bits that each term saves, in the first selection that weighed it."""
    bits = np.full(model.rates.shape, np.nan)
    for selection in reversed(selections):
        library, own = selection.problem.library, selection is selections[0]
        forms = equations(
            selection.states, selection.extension, selection.problem, selection.fit
        ).forms
        for entry, form in forms.items():
            terms, state = list(expand(form)), library.equation[entry]
            comparable = own or not any(symbol.op == "parameter" for symbol in form.symbols)
            if (
                comparable
                and terms[0] in model.expansion.forms
                and not np.isnan(selection.evidence[entry])
            ):
                bits[state, model.expansion.forms.index(terms[0])] = (
                    BITS * selection.evidence[entry]
                )
    return np.where(model.rates != 0, bits, np.nan)


def outliers(selection: Selection, model: Model) -> tuple[Outlier, ...]:
    """The cells that were discounted."""
    treatment = selection.states.prepared.treatment
    series = treatment.series
    if not treatment.outliers.any():
        return ()
    expected = model.smooth(
        replace(series, values=np.where(treatment.outliers, np.nan, series.values))
    ).mean
    return tuple(
        Outlier(
            run=int(series.runs[row]),
            row=int(row - series.bounds[series.runs[row]]),
            column=int(column),
            value=float(series.values[row, column]),
            expected=float(expected[row, column]),
        )
        for row, column in np.argwhere(treatment.outliers)
    )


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
    known = np.einsum(
        "riz,rij,rjz->zr", opening, regression.freedom.information[record.starts], opening
    )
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
