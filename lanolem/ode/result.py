"""The result of a search: the chosen model, its rivals, and the findings about it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.formulas.expansion import expand
from lanolem.formulas.printing import Text
from lanolem.model.result import Candidate, Result
from lanolem.model.state_space import Model
from lanolem.model.terms import Expansion
from lanolem.ode.diagnostics.notes import notes
from lanolem.ode.diagnostics.remedies import likeliest_remedy
from lanolem.ode.diagnostics.warnings import APPROXIMATE, warnings
from lanolem.ode.fit.gauss_newton import with_fixed_signs
from lanolem.ode.fit.problem import Fit
from lanolem.ode.library.equations import equations, monomial_rates
from lanolem.ode.model import as_model, outliers, run_values
from lanolem.ode.priors import DEVIANCE_PER_BIT
from lanolem.ode.scored import Scored
from lanolem.ode.search.choice import Choice

_RIVALS = 20  # of a family, kept beside its best model of each size


def result_of(choice: Choice) -> Result:
    final = choice.final
    final.task.run.stage("Checking the model")
    model, mdl, remedy = as_model(choice), sum(choice.items.values()), likeliest_remedy(choice)
    result = Result(
        model=model,
        state_names=final.structure.states.knowledge.names.states,
        mdl=mdl,
        mdl_items=choice.items,
        candidates=(*_candidates(choice, model, mdl), *_failures(choice)),
        evidence=_evidence(choice, model),
        by_run=run_values(final),
        outliers=outliers(final, model),
        # A law that only stands in for something else does not lend its name.
        law=None if remedy else final.structure.law_name,
    )
    doubts = warnings(choice, result, remedy)
    if choice.shortfall or any(doubt.code in APPROXIMATE for doubt in doubts):
        result = replace(result, trusted=_range(final))
    return replace(result, findings=(*doubts, *notes(choice, result)))


def _range(final: Scored) -> Floats:
    states = final.structure.states
    path = (final.fit.states * states.scale[:, None])[: states.count]
    variables = np.vstack(
        [path, final.problem.record.inputs * states.prepared.input_scale[:, None]]
    )
    return np.array([variables.min(axis=1), variables.max(axis=1)])


def _candidates(choice: Choice, model: Model, mdl: float) -> Iterator[Candidate]:
    """Each family's best. One with the chosen states adds its nearest sets and its path."""
    winner, names = choice.ranked[0], choice.final.structure.states.knowledge.names.states
    for champion in choice.ranked:
        bits = mdl + champion.behind(winner)
        champion = choice.reported if champion is winner else champion
        if champion.structure.states.knowledge.names.states != names:
            yield _as_text(champion, bits)
            continue
        path = {fit.key for fit in champion.search.path}
        for rank, fit in enumerate(champion.search.ranked):
            if np.isfinite(fit.cost) and (rank <= _RIVALS or fit.key in path):
                extra = champion.extra_bits(fit)
                is_chosen = champion is choice.reported and fit is champion.fit
                shown = choice.final.fit if is_chosen else fit
                yield _as_rates(champion, shown, bits + extra, model, is_chosen=is_chosen)


def _expansion(candidate: Scored, fit: Fit) -> Expansion:
    structure, shown = candidate.structure, with_fixed_signs(candidate.problem, fit)
    system, values, *_ = equations(structure.states, structure.shapes, candidate.problem, shown)
    return Expansion(system, values, structure.states.knowledge.powers[:0])


def _as_text(candidate: Scored, bits: float) -> Candidate:
    structure, table = candidate.structure, _expansion(candidate, candidate.fit)
    lines = Text(structure.states.knowledge.names).equations(table.terms, table.rates)
    return Candidate(
        bits,
        int(np.count_nonzero(table.rates)),
        {"n_states": float(structure.states.count)},
        law=None if structure.is_open else structure.law_name,
        text="\n".join(lines),
    )


def _as_rates(
    candidate: Scored, fit: Fit, bits: float, model: Model, *, is_chosen: bool
) -> Candidate:
    structure, problem, listed = candidate.structure, candidate.problem, model.expansion.powers
    knowledge = structure.states.knowledge
    is_plain = knowledge.system is None and not structure.shapes.present(problem.library, fit)
    if is_plain and listed is not None and np.array_equal(listed, knowledge.powers):
        rates, terms = (
            monomial_rates(structure.states, problem, with_fixed_signs(problem, fit)),
            None,
        )
    else:
        table = _expansion(candidate, fit)
        rates, terms = table.rates, table.terms
    # A rival has a law's name only if it is that law, with no term added.
    is_law = is_chosen or problem.library.required[fit.support].all()
    settings, count = {"n_states": float(structure.states.count)}, int(np.count_nonzero(rates))
    return Candidate(
        bits, count, settings, rates, None, terms, structure.law_name if is_law else None
    )


def _failures(choice: Choice) -> Iterator[Candidate]:
    for step in choice.pool.trace:
        for what, reason in step.failures:
            yield Candidate(np.inf, 0, {}, failure=f"{what or step.move}: {reason}")


def _evidence(choice: Choice, model: Model) -> Floats:
    """(k, terms) the bits that each term saves. A law takes them from the search for terms."""
    bits, forms = np.full(model.rates.shape, np.nan), model.expansion.forms
    reported = choice.reported
    searched = reported if reported.structure.is_open else choice.pool.searched_like(reported)
    if searched is None:
        return bits
    evidence = searched.search.fork().evidence(searched.fit) / DEVIANCE_PER_BIT
    for entry, form in searched.equations.forms.items():
        term = next(iter(expand(form)))
        comparable = searched is reported or all(s.op != "parameter" for s in form.symbols)
        if comparable and term in forms:
            bits[searched.problem.library.equation[entry], forms.index(term)] = evidence[entry]
    return np.where(model.rates != 0, bits, np.nan)
