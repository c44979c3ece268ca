"""The tables of a model's parameters, for the page's template to set."""

from dataclasses import dataclass, replace

import numpy as np
from markupsafe import Markup

from lanolem.formulas.tree import parameter
from lanolem.model.estimator import Estimator
from lanolem.model.terms import parameter_names
from lanolem.report.notation import Html, shortened
from lanolem.report.typeset import Term


@dataclass(frozen=True)
class Row:
    """A parameter. One that differs by run has a spread, and a value for each run."""

    name: Markup
    place: Markup  # where a parameter without a name stands
    typical: Term
    spread: Term | None
    by_run: dict[str, Term]


def parameter_rows(estimator: Estimator) -> list[Row]:
    """The parameters that the equations do not show with an interval, or that differ by run."""
    result, names = estimator._result, estimator._state.names
    system, expansion = result.model.system, result.model.expansion
    keys, table = parameter_names(expansion, names), estimator.parameters()
    html = Html(replace(shortened(names), parameters=tuple(keys)))

    def figure(key: str) -> Term:
        value, _, lower, upper = table.loc[key].to_numpy()
        return Term(value, Markup(), lower, upper, np.nan)

    rows = []
    for index, (key, fitted) in enumerate(zip(keys, system.parameters, strict=True)):
        homes = [form for form in expansion.forms if parameter(index) in form.symbols]
        runs = [run.run for run in result.by_run if run.parameter == index]
        name, place = html.spell(key), "" if fitted.name or not homes else f"in {html(homes[0])}"
        for (state, term), size in expansion.sizes.items():
            if not fitted.name and not homes and size == parameter(index):
                name, place = html(expansion.terms[term]), f"its coefficient in {html.left(state)}"
        if system.is_stated or fitted.name or homes or runs:
            spread = figure(f"spread({key})") if runs else None
            by_run = {run: figure(f"{key}[{run}]") for run in runs}
            rows.append(Row(html.markup(name), html.markup(place), figure(key), spread, by_run))
    return rows
