"""Networks of first-order flows between the columns, searched as a family.

All the possible flows are one system, in which a rate constant can be switched off. So a graph and
all its neighbours are fitted side by side by shooting, and the best few become laws.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.formulas.networks import OUTSIDE, Flow, all_flows, graph_bits, network
from lanolem.ode.moves.states import is_root
from lanolem.ode.pool import Failure, Pool, Proposals
from lanolem.ode.priors import DEVIANCE_PER_BIT
from lanolem.ode.scored import Scored
from lanolem.ode.starts.initial import fitted_law
from lanolem.ode.starts.multistart import Multistart, first_states
from lanolem.ode.starts.shooting import OFF, Guesses, Shooter
from lanolem.ode.starts.stated import scaled

_NODES, _ITERATIONS, _KEPT = 300, 6, 6
_SMALL, _NEGLIGIBLE = -2.0, -4.5  # a flow's first size, and one that is dropped, in factors of e
_IDLE = 50.0  # the deviance of a compartment with no flow, which would be no network of them all
_MOST_WITH_HIDDEN = 4  # columns

_Graph = tuple[Flow, ...]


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
    task, record = parent.task, parent.sample.observed(parent.structure.observation)
    d, m = len(task.prepared.noise), task.prepared.n_driving_inputs
    flows = all_flows(count, m)
    knowledge = task.knowledge_of(network(flows, d, m, fed_starts_empty=False))
    states, sizes, record = scaled(task, knowledge, record)
    part = Multistart(states, sizes, record, _NODES).part
    shooter, first = Shooter(states, part, False), first_states(states, part)
    first[:, d:] = 0.5
    fullest = 1 + int(np.argmax(first[0, :d] * states.scale[:d]))

    def naming(graph: _Graph) -> float:
        return graph_bits(graph, count, fullest, task.priors.back_flow)

    def penalty(graph: _Graph) -> float:
        """The deviance for its flows and their constants. Each compartment has to take part."""
        each = np.log(part.cells.sum()) + DEVIANCE_PER_BIT * task.priors.traits["law parameter"]
        idle = len(set(range(1, count + 1)) - {end for flow in graph for end in flow})
        return float(DEVIANCE_PER_BIT * naming(graph) + each * len(graph) + _IDLE * idle)

    costs: dict[_Graph, float] = {}
    losses = np.array([0.0 if flow.target == OUTSIDE else OFF for flow in flows])
    for start in (np.full(len(flows), _SMALL), losses):
        guess = Guesses(start[None], shooter.fitted(first)[None], np.zeros(1))
        costs = _descended(shooter, flows, guess, penalty) | costs
    for graph in sorted(costs, key=costs.__getitem__)[: task.effort.contenders]:
        law = network(graph, d, m) if graph else None
        if law and law.n_states == count and task.allows(law):
            for found in fitted_law(parent, law):
                if isinstance(found, Scored):
                    structure = replace(found.structure, naming=naming(graph))
                    found = replace(found, structure=structure).taking(found.search)
                yield found


def _descended(
    shooter: Shooter, flows: list[Flow], start: Guesses, penalty: Callable[[_Graph], float]
) -> dict[_Graph, float]:
    """The costs of the graphs that are met on the way to one with no better neighbour."""

    def graphs(guesses: Guesses) -> list[_Graph]:
        return [tuple(compress(flows, row > OFF / 2)) for row in guesses.parameters]

    def best_few(guesses: Guesses) -> Guesses:
        cost = guesses.cost + list(map(penalty, graphs(guesses)))
        return guesses._replace(cost=cost).take(np.argsort(cost)[:_KEPT])

    best, least, costs = shooter.improved(start), np.inf, dict[_Graph, float]()
    best.parameters[best.parameters < _NEGLIGIBLE] = OFF
    while True:
        neighbours = np.array([best.parameters[0], *_neighbours(flows, best.parameters[0])])
        first = np.repeat(best.first[:1], len(neighbours), axis=0)
        best = best_few(shooter.improved(Guesses(neighbours, first, first[:, 0, 0]), _ITERATIONS))
        best = best_few(shooter.improved(best, 3 * _ITERATIONS))
        costs |= zip(graphs(best), best.cost.tolist(), strict=True)
        if not best.cost[0] < least - 1:
            return costs
        least = best.cost[0]


def _neighbours(flows: list[Flow], parameters: Floats) -> Iterator[Floats]:
    """With one flow added or dropped, or with one of its ends moved."""
    is_on = parameters > OFF / 2
    for i, flow in enumerate(flows):
        toggled = parameters.copy()
        toggled[i] = OFF if is_on[i] else _SMALL
        yield toggled
        for j in np.flatnonzero(~is_on) if is_on[i] else ():
            if flows[j].source == flow.source or flows[j].target == flow.target != OUTSIDE:
                yield np.where(np.arange(len(flows)) == j, parameters[i], toggled)
