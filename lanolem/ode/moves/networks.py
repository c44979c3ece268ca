"""Networks of first-order flows between the columns, searched as a family.

All the possible flows are one system, in which a rate constant can be switched off. So a graph and
all its neighbours are fitted side by side by shooting, and the best few become laws.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.formulas.networks import Flow, all_flows, graph_bits, network
from lanolem.ode.moves.states import is_root
from lanolem.ode.pool import Failure, Pool, Proposals
from lanolem.ode.scored import Scored
from lanolem.ode.starts.initial import fitted_law
from lanolem.ode.starts.multistart import Multistart, first_states
from lanolem.ode.starts.shooting import OFF, Guesses, Shooter
from lanolem.ode.starts.stated import scaled

_NODES, _ITERATIONS = 300, 8
_SMALL, _NEGLIGIBLE = -2.0, -4.5  # a flow's first size, and one that is dropped, in factors of e
_NAMING = 3.0  # about the deviance for naming a flow
_MOST_WITH_HIDDEN = 4  # columns


def may_be_a_network(parent: Scored, pool: Pool) -> bool:
    """Whether networks suit the data, and the terms that were found do not rule one out."""
    degrees = parent.problem.library.degree[list(parent.structure.terms)]
    is_sure = not (parent.leaves_misfit or pool.task.prepared.is_brief) and (degrees > 1).any()
    return is_root(parent, pool) and pool.task.offers_networks and not is_sure


def measured_network(parent: Scored, pool: Pool) -> Proposals:
    return _networks(parent, len(pool.task.prepared.noise))


def may_hide_a_compartment(parent: Scored, pool: Pool) -> bool:
    d, best = len(pool.task.prepared.noise), pool.best
    is_linear = best.structure.law is not None and best.structure.law.is_linear
    on_offer = d + 1 in pool.task.counts and d <= _MOST_WITH_HIDDEN and pool.task.offers_networks
    return is_root(parent, pool) and on_offer and is_linear and best.leaves_misfit


def hidden_network(parent: Scored, pool: Pool) -> Proposals:
    return _networks(parent, len(pool.task.prepared.noise) + 1)


def _networks(parent: Scored, count: int) -> Iterator[Scored | Failure]:
    task = parent.task
    d, m = len(task.prepared.noise), task.prepared.n_driving_inputs
    flows = all_flows(count, m)
    knowledge = task.knowledge_of(network(flows, d, m, fed_starts_empty=False))
    states, sizes, record = scaled(
        task, knowledge, parent.sample.observed(parent.structure.observation)
    )
    part = Multistart(states, sizes, record, _NODES).part
    shooter = Shooter(states, part, False, toll=float(np.log(part.cells.sum())) + _NAMING)
    first = first_states(states, part)
    first[:, d:] = 0.5
    costs: dict[tuple[Flow, ...], float] = {}
    losses = np.array([0.0 if flow.target == 0 else OFF for flow in flows])
    for start in (np.full(len(flows), _SMALL), losses):
        _descend(
            shooter, flows, Guesses(start[None], shooter.fitted(first)[None], np.zeros(1)), costs
        )
    # Each compartment has to take part, or this is a smaller network.
    whole = [
        graph
        for graph in costs
        if {end for flow in graph for end in flow} >= set(range(1, count + 1))
    ]
    for graph in sorted(whole, key=costs.__getitem__)[: task.effort.contenders]:
        if len(graph) <= (task.max_terms or np.inf):
            for found in fitted_law(parent, network(graph, d, m)):
                if isinstance(found, Scored):
                    structure = replace(found.structure, naming=graph_bits(graph, count, m))
                    found = replace(found, structure=structure).taking(found.search)
                yield found


def _descend(
    shooter: Shooter, flows: list[Flow], start: Guesses, costs: dict[tuple[Flow, ...], float]
) -> None:
    """Move to the best neighbour while that is shorter, and note the cost of each graph."""
    best, least = shooter.improved(start), np.inf
    best.parameters[best.parameters < _NEGLIGIBLE] = OFF
    while True:
        neighbours = np.array([best.parameters[0], *_neighbours(flows, best.parameters[0])])
        first = np.repeat(best.first[:1], len(neighbours), axis=0)
        found = shooter.improved(Guesses(neighbours, first, np.zeros(len(first))), _ITERATIONS)
        best = shooter.improved(
            found.take(list(range(min(len(first), _ITERATIONS)))), 3 * _ITERATIONS
        )
        for parameters, cost in zip(best.parameters, best.cost.tolist(), strict=True):
            graph = tuple(
                flow for flow, value in zip(flows, parameters, strict=True) if value > OFF / 2
            )
            costs[graph] = min(cost, costs.get(graph, np.inf))
        if not best.cost[0] < least - 1:
            return
        least = best.cost[0]


def _neighbours(flows: list[Flow], parameters: Floats) -> Iterator[Floats]:
    """With one flow added or dropped, or with one of its ends moved."""
    is_on = parameters > OFF / 2
    for i, flow in enumerate(flows):
        toggled = parameters.copy()
        toggled[i] = OFF if is_on[i] else _SMALL
        yield toggled
        for j in np.flatnonzero(~is_on) if is_on[i] else ():
            if flows[j].source == flow.source or flows[j].target == flow.target != 0:
                yield np.where(np.arange(len(flows)) == j, parameters[i], toggled)
