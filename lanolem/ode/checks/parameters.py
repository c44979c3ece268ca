"""Say which parameters of a stated model the data cannot fix, and whether the model misfits."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.common.wording import joined
from lanolem.formulas.operations import OPERATIONS
from lanolem.formulas.printing import format_number
from lanolem.model.state_space import Model
from lanolem.model.terms import parameter_names
from lanolem.ode.fit.regression import rate_covariance
from lanolem.ode.search.equations import equations
from lanolem.ode.search.outcome import BITS
from lanolem.ode.search.selection import Selection

# A parameter is loose if its 95% interval reaches beyond a factor of about 2 to either side.
_LOOSE = 0.35
_TIED = 0.9  # a correlation
_SAME_COST, _APART = 4.0, 4.0  # of another optimum: in χ² units, and in standard errors
_PRIOR_ROOM = 12.0  # how much less likely its values may have seemed beforehand


def stated_warnings(selection: Selection, model: Model) -> Iterator[str]:
    """The doubts about a model that the user wrote down."""
    states, library = selection.states, selection.problem.library
    if states.knowledge.system is None:
        return
    if selection.shortfall:
        yield _misfit(selection)
    count = len(states.parameters)
    names = parameter_names(model.expansion, states.knowledge.names)
    places = np.searchsorted(
        np.flatnonzero(selection.fit.support), library.n_terms + np.arange(count)
    )
    cov = rate_covariance(selection.problem, selection.fit)[np.ix_(places, places)]
    std = np.sqrt(np.diag(cov))
    loose = np.flatnonzero(std > _LOOSE)
    tied = np.abs(cov / std / std[:, None])[np.ix_(loose, loose)] > _TIED
    labels = connected_components(tied)[1] if len(loose) else np.zeros(0, int)
    groups = [loose[labels == label] for label in np.unique(labels)]
    for group in groups:
        if len(group) > 1:
            yield (
                f"The data cannot fix {joined([names[i] for i in group], 12)} one by one, but only "
                f"a combination of them{_example(model, cov, group, names)}. Give one of them a "
                "number, measure another state, or add runs under other conditions."
            )
    if alone := [names[group[0]] for group in groups if len(group) == 1]:
        yield (
            f"The data barely fixes {joined(alone, 12)}: go by the interval, and not by the value. "
            "Write in a number if you know one, or record under conditions where it matters more."
        )
    yield from _other_optimum(selection, model, names, std)


def _misfit(selection: Selection) -> str:
    gain = BITS * selection.shortfall
    if not selection.states.knowledge.is_own:
        return (
            "The equations are only an approximation: the errors have a pattern, and random pushes "
            f"on the states would describe them {gain:,.0f} bits better. Trust them near the data."
        )
    whole = not selection.states.knowledge.open_equations
    remedy = 'End an equation with "+ ..." to search for what it lacks, or try' if whole else "Try"
    if selection.problem.deterministic:
        return (
            "The model misses something: its curve follows the data, but the errors have a "
            f"pattern, and random pushes on the states would describe them {gain:,.0f} bits "
            f"better. {remedy} another hidden state."
        )
    return (
        "No run of the model follows the whole record, so it was fitted over short stretches, with "
        "random pushes on the states. That is right for a chaotic or a noise-driven system. "
        f"Otherwise the model misses something. {remedy} another hidden state."
    )


def _example(model: Model, cov: Floats, group: Ints, names: list[str]) -> str:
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
                return f", such as {names[first]}{mark}{names[second]} = {format_number(value)}"
    return ""


def _other_optimum(
    selection: Selection, model: Model, names: list[str], std: Floats
) -> Iterator[str]:
    states, problem = selection.states, selection.problem
    if (
        not selection.optima
        or selection.extension.terms
        or not problem.deterministic
        or selection.fit.key != selection.optima[0].key
    ):
        return
    best, count, first = selection.optima[0], len(std), problem.library.n_terms
    for other in selection.optima:
        values = equations(states, selection.extension, problem, other).values[:count]
        shift = np.abs(np.abs(other.rates[first:]) - np.abs(selection.fit.rates[first:]))
        same = np.isclose(np.abs(values), np.abs(model.values[:count]), rtol=0.1, atol=0)
        differ = np.flatnonzero((shift > _APART * std) & ~same & ~_periodic(model, count))
        settled = other.cost < best.cost + _PRIOR_ROOM
        if settled and other.misfit < best.misfit + _SAME_COST and len(differ):
            listing = joined([f"{names[i]} = {format_number(values[i])}" for i in differ])
            yield (
                f"Other values fit about as well: {listing}. If you know which are right, say so "
                "with bounds."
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
