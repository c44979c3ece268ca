"""Runs that differ: subjects or batches that follow the same equations at their own rates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lanolem.data import limits
from lanolem.errors import FitError
from lanolem.formulas.knowledge import Knowledge
from lanolem.ode.fit.problem import Fit
from lanolem.ode.search import outcome
from lanolem.ode.search.equations import equations
from lanolem.ode.search.selection import Selection

_FEWEST_RUNS, _MOST_VARYING = 3, 8
_SIMPLER = 3  # models besides the chosen one that are tried: it may have bought terms instead
_CHARGE = 3.0  # in χ² units, for each parameter that differs
_SLIGHT = 0.02  # a spread, as a share of the value, that is no difference


def may_vary(selection: Selection) -> bool:
    """Whether a selection is in doubt, and has enough runs and states of its own to try it."""
    treatment, system = selection.states.prepared.treatment, selection.states.knowledge.system
    return bool(
        len(treatment.series.bounds) > _FEWEST_RUNS
        and treatment.setting != "gaussian"
        and not (system and system.per_run)
        and not (len(selection.problem.mixed) or len(selection.states.unnamed))
        and selection.is_doubtful
    )


def varying_by_run(
    selection: Selection, select: Callable[[Knowledge], Selection]
) -> list[Selection]:
    """The selection with parameters that differ by run, if that comes near it or beats it."""
    smaller = sorted(
        (fit for fit in selection.search.path if 0 < fit.size < selection.chosen.size),
        key=lambda fit: fit.cost,
    )
    found: list[Selection] = []
    for fit in (selection.chosen, *smaller[:_SIMPLER]):
        own = _with_all_varying(selection, fit, select)
        if own is not None:
            found.append(own)
    if not found:
        return []
    best = min(found, key=outcome.description_length)
    return (
        [_pruned(best, select)]
        if outcome.description_length(best) < outcome.description_length(selection) + 5
        else []
    )


def _with_all_varying(
    selection: Selection, fit: Fit, select: Callable[[Knowledge], Selection]
) -> Selection | None:
    states, problem = selection.states, selection.search.problem
    system, values, *_ = equations(states, selection.extension, problem, fit)
    in_delays = {own.index for late in system.delays for own in late.args[0].symbols}
    parameters = []
    for index, (own, value) in enumerate(zip(system.parameters, values, strict=True)):
        if not own.bounded and not own.name:  # a rate differs by a factor, and keeps its sign
            own = replace(own, lower=0.0) if value > 0 else replace(own, upper=0.0)
        parameters.append(replace(own, per_run=index not in in_delays))
    if not 0 < len(parameters) <= min(_MOST_VARYING, limits.MAX_STATES - states.count):
        return None
    empty = np.zeros_like(states.knowledge.allowed)
    knowledge = replace(
        states.knowledge,
        system=replace(system, parameters=tuple(parameters)),
        required=empty,
        allowed=empty,
        values=np.full(empty.shape, np.nan),
        signs=empty.astype(np.int64),
        open_equations=(),
        hints=values,
        is_own=states.knowledge.system is not None and states.knowledge.is_own,
    )
    try:
        varied = select(knowledge)
    except FitError:
        return None
    charge = selection.charge + problem.library.charges(fit.support)
    return replace(
        varied, law=selection.law, charge=charge + _CHARGE * len(parameters), varied=True
    )


def _pruned(selection: Selection, select: Callable[[Knowledge], Selection]) -> Selection:
    """Let parameters be shared again, from the one that differs least, while that is shorter."""
    while True:
        knowledge = selection.states.knowledge
        assert knowledge.system is not None
        per_run, spreads = knowledge.system.per_run, np.sqrt(selection.fit.shift_variance)
        if len(per_run) == 1:
            return selection
        slight = (spreads < _SLIGHT) & (spreads < spreads.max()) | (spreads == spreads.min())
        shared = [index for index, flag in zip(per_run, slight, strict=True) if flag]
        parameters = tuple(
            replace(own, per_run=own.per_run and index not in shared)
            for index, own in enumerate(knowledge.system.parameters)
        )
        try:
            fewer = select(
                replace(knowledge, system=replace(knowledge.system, parameters=parameters))
            )
        except FitError:
            return selection
        fewer = replace(
            fewer, law=selection.law, charge=selection.charge - _CHARGE * len(shared), varied=True
        )
        if outcome.description_length(fewer) > outcome.description_length(selection):
            return selection
        selection = fewer
