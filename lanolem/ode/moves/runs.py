"""Runs that differ: subjects or batches that follow the same equations at their own rates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.data import limits
from lanolem.formulas.knowledge import Knowledge
from lanolem.ode.data.cells import Cells
from lanolem.ode.data.observation_model import ObservationModel
from lanolem.ode.fit.problem import with_slack
from lanolem.ode.moves.noise import reweighted
from lanolem.ode.plausibility import found_traits
from lanolem.ode.pool import Failure, Pool, attempt
from lanolem.ode.scored import Scored
from lanolem.ode.starts.stated import ITERATIONS, scaled
from lanolem.ode.structure import Structure
from lanolem.ode.terms.large import term_search

_MOST_VARYING = 8
_SIMPLER = 3  # sets of terms besides the best that are tried: it may have bought terms instead
_SLIGHT = 0.02  # a spread, as a share of the value, that is no difference


def may_vary(parent: Scored, pool: Pool) -> bool:
    """Whether there are runs whose differences may have gone unseen, and no arbitrary states."""
    structure, prepared = parent.structure, pool.task.prepared
    states, system = structure.states, structure.states.knowledge.system
    return bool(
        pool.is_exploring
        and len(prepared.series.bounds) > 2
        and structure.observation.cells.setting != "gaussian"
        and not (system and system.per_run)
        and not (len(parent.problem.mixed) or len(states.unnamed))
        and not (structure.law and structure.is_open)
        and (
            prepared.is_brief
            or parent.leaves_misfit
            or structure.observation is not prepared.observation
        )
    )


def random_effects(parent: Scored, pool: Pool) -> Iterator[Scored | Failure]:
    """Let every parameter differ by run, and then share those that differ least."""
    found = [
        varied
        for each in _sets_of_terms(parent)
        for varied in attempt("runs that differ", partial(_all_varying, each))
    ]
    yield from (each for each in found if isinstance(each, Failure))
    best = min((e for e in found if isinstance(e, Scored)), key=lambda e: e.bits, default=None)
    if best is None:
        return
    yield best
    while best.structure.n_effects > 1 and (fewer := _one_fewer(best)).behind(best) < 0:
        yield (best := fewer)


def _sets_of_terms(parent: Scored) -> list[Scored]:
    if not parent.structure.is_open:
        return [parent]
    search = parent.search.fork()
    search.fill_path()
    smaller = [fit for fit in search.path if 0 < fit.size < min(parent.fit.size, _MOST_VARYING + 1)]
    smaller.sort(key=lambda fit: fit.cost)
    return [parent, *(parent.taking(search, fit) for fit in smaller[:_SIMPLER])]


def _all_varying(parent: Scored) -> list[Scored]:
    structure, (system, values, *_) = parent.structure, parent.equations
    knowledge, naming = structure.states.knowledge, structure.naming
    if not 0 < len(values) <= min(_MOST_VARYING, limits.MAX_STATES - structure.states.count):
        return []
    in_delays = {symbol.index for late in system.delays for symbol in late.args[0].symbols}
    parameters = []
    for index, (declared, value) in enumerate(zip(system.parameters, values, strict=True)):
        if not declared.bounded and not declared.name:  # A rate differs by a factor.
            declared = replace(declared, lower=0.0) if value > 0 else replace(declared, upper=0.0)
            naming += 1.0  # for its sign
        parameters.append(replace(declared, per_run=index not in in_delays))
    if structure.is_open or knowledge.system is None:
        knowledge, naming = _closed(knowledge), naming + parent.items["terms"]
        claims = found_traits(structure, parent.problem, parent.fit) if structure.is_open else {}
        parent = replace(parent, structure=replace(structure, traits=claims))
    knowledge = replace(knowledge, system=replace(system, parameters=tuple(parameters)))
    return [reweighted(_fitted(parent, knowledge, _plain(parent), naming))]


def _closed(knowledge: Knowledge) -> Knowledge:
    """With no terms to search for, since those that were found are now in its formulas."""
    empty = np.zeros_like(knowledge.allowed)
    return replace(
        knowledge,
        required=empty,
        allowed=empty,
        values=np.full(empty.shape, np.nan),
        signs=empty.astype(np.int64),
        open_equations=(),
        by_user=knowledge.system is not None and knowledge.by_user,
    )


def _plain(parent: Scored) -> ObservationModel:
    """To a fit with shared rates, the differences look like noise laws, outliers or jumps."""
    first = parent.task.prepared.observation
    plain = Cells.begin(first.cells.series, first.cells.setting)
    wild = first.cells.outliers
    plain = replace(plain, values=np.where(wild, np.nan, plain.values), outliers=wild)
    return replace(first, cells=plain, interpolation=parent.structure.observation.interpolation)


def _one_fewer(varied: Scored) -> Scored:
    knowledge, spreads = varied.structure.states.knowledge, np.sqrt(varied.fit.effect_variance)
    assert knowledge.system is not None
    slight = (spreads < _SLIGHT) & (spreads < spreads.max()) | (spreads == spreads.min())
    shared = np.array(knowledge.system.per_run)[slight][: len(spreads) - 1]
    parameters = tuple(
        replace(declared, per_run=declared.per_run and index not in shared)
        for index, declared in enumerate(knowledge.system.parameters)
    )
    knowledge = replace(knowledge, system=replace(knowledge.system, parameters=parameters))
    return _fitted(varied, knowledge, varied.structure.observation, varied.structure.naming)


def _fitted(
    parent: Scored, knowledge: Knowledge, observation: ObservationModel, naming: float
) -> Scored:
    """The parent's equations, started from its states and values, with other random effects."""
    task, sample, old = parent.task, parent.sample, parent.structure.states
    states, _, record = scaled(task, knowledge, sample.observed(observation))
    path: Floats = np.zeros((len(states.scale), len(record.steps)))
    path[: old.count] = parent.problem.record.interpolated(parent.fit.states[: old.count], record)
    path[: old.count] *= (old.scale[: old.count] / states.scale[: old.count])[:, None]
    problem, blank = states.pose(record, path[states.hidden])
    rates = blank.rates.copy()
    rates[problem.library.n_terms :] = np.nan_to_num(
        [states.unbounded(index, value) for index, value in enumerate(parent.equations.values)]
    )
    problem = sample.conditioned(problem, observation, deterministic=True)
    search = term_search(problem, task.effort, task.run)
    # The states follow the data while the effects take up the differences.
    start = with_slack(problem, replace(blank, rates=rates, states=path, process=0 * blank.process))
    (start,) = search.anew(problem.with_process_noise()).consider([start], iterations=8)
    search.consider([start], iterations=ITERATIONS)
    structure = Structure(
        states,
        observation,
        deterministic=True,
        law=parent.structure.law,
        n_effects=problem.n_effects,
        naming=naming,
        traits=parent.structure.traits,
    )
    return Scored.of(task, structure, sample, search)
