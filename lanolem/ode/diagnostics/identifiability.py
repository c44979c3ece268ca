"""Say which parameters of a stated model the data cannot fix."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.common.findings import Finding, warning
from lanolem.common.wording import joined
from lanolem.formulas.operations import OPERATIONS
from lanolem.formulas.printing import format_number
from lanolem.model.result import Result
from lanolem.model.state_space import Model
from lanolem.model.terms import parameter_names
from lanolem.ode.fit.regression import rate_covariance
from lanolem.ode.library.equations import equations
from lanolem.ode.search.choice import Choice

# A parameter is loose if its 95% interval reaches beyond a factor of about 2 to either side.
_LOOSE = 0.35
_TIED = 0.9  # a correlation
_SAME_COST, _APART = 4.0, 4.0  # of another optimum: in deviance, and in standard errors
_PRIOR_ROOM = 12.0  # how much less likely its values may have seemed beforehand


def loose_parameters(choice: Choice, result: Result) -> Iterator[Finding]:
    """The doubts about the parameters of given formulas."""
    final, model = choice.final, result.model
    states, library = final.structure.states, final.problem.library
    if states.knowledge.system is None:
        return
    count = len(states.parameters)
    names = parameter_names(model.expansion, states.knowledge.names)
    places = np.searchsorted(np.flatnonzero(final.fit.support), library.n_terms + np.arange(count))
    cov = rate_covariance(final.problem, final.fit)[np.ix_(places, places)]
    std = np.sqrt(np.diag(cov))
    loose = np.flatnonzero(std > _LOOSE)
    tied = np.abs(cov / std / std[:, None])[np.ix_(loose, loose)] > _TIED
    labels = connected_components(tied)[1] if len(loose) else np.zeros(0, int)
    groups = [loose[labels == label] for label in np.unique(labels)]
    for group in groups:
        if len(group) > 1:
            fixed = _combination(model, cov, group, names)
            example = "".join(f", such as {name} = {format_number(x)}" for name, x in fixed.items())
            yield warning(
                "tied-parameters",
                f"The data cannot fix {joined([names[i] for i in group], 12)} one by one, but only "
                f"a combination of them{example}. Give one of them a "
                "number, measure another state, or add runs under other conditions.",
                parameters=[names[i] for i in group],
                fixed=fixed,
            )
    if alone := [names[group[0]] for group in groups if len(group) == 1]:
        yield warning(
            "loose-parameters",
            f"The data barely fixes {joined(alone, 12)}: go by the interval, and not by the value. "
            "Write in a number if you know one, or record under conditions where it matters more.",
            parameters=alone,
        )
    yield from _other_optimum(choice, model, names, std)


def _combination(model: Model, cov: Floats, group: Ints, names: list[str]) -> dict[str, float]:
    """The product or ratio of two parameters, if that is what the data fixes."""
    if len(group) == 2:
        first, second = group
        relative = (
            model.cov / np.outer(model.values, model.values) if model.cov is not None else cov
        )
        for sign, mark in ((1, "*"), (-1, "/")):
            variance = relative[first, first] + relative[second, second]
            if variance + 2 * sign * relative[first, second] < _LOOSE**2:
                value = model.values[first] * model.values[second] ** sign
                return {f"{names[first]}{mark}{names[second]}": float(value)}
    return {}


def _other_optimum(
    choice: Choice, model: Model, names: list[str], std: Floats
) -> Iterator[Finding]:
    final, optima = choice.final, choice.reported.optima
    structure, problem = final.structure, final.problem
    if not optima or not problem.deterministic or final.fit.key != optima[0].key:
        return
    best, count, first = optima[0], len(std), problem.library.n_terms
    for other in optima:
        values = equations(structure.states, structure.shapes, problem, other).values[:count]
        shift = np.abs(np.abs(other.rates[first:]) - np.abs(final.fit.rates[first:]))
        same = np.isclose(np.abs(values), np.abs(model.values[:count]), rtol=0.1, atol=0)
        differ = np.flatnonzero((shift > _APART * std) & ~same & ~_periodic(model, count))
        settled = other.cost < best.cost + _PRIOR_ROOM
        if settled and other.misfit < best.misfit + _SAME_COST and len(differ):
            listing = joined([f"{names[i]} = {format_number(values[i])}" for i in differ])
            yield warning(
                "other-optimum",
                f"Other values fit about as well: {listing}. If you know which are right, say so "
                "with bounds.",
                values={names[i]: float(values[i]) for i in differ},
            )
            return


def _periodic(model: Model, count: int) -> Bools:
    """The parameters inside a periodic function, which have twins a turn away."""
    inside = {
        symbol.index
        for formula in model.system.formulas()
        for node in formula.nodes()
        if node.op in OPERATIONS and OPERATIONS[node.op].periodic
        for symbol in node.symbols
        if symbol.op == "parameter"
    }
    return np.isin(np.arange(count), list(inside))
