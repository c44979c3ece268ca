"""What the reader of the equations should know, and that is no cause for doubt."""

from collections.abc import Iterator

import numpy as np

from lanolem.common.wording import counted, joined
from lanolem.data.series import Series
from lanolem.formulas.printing import format_number, quote
from lanolem.model.result import Result
from lanolem.model.terms import parameter_names
from lanolem.ode.search.selection import Selection

_CLOSE_BITS = 8.0
_LAWS = {
    "counts": "grows with the square root of the signal, as that of counts does",
    "proportional": "is proportional to the signal",
    "heavy-tailed": "has heavy tails",
}
_WAYS = {"hold": "hold their value until the next row", "cubic": "run smoothly between the rows"}


def notes(selection: Selection, result: Result, series: Series) -> Iterator[str]:
    """Each note, the most telling first."""
    yield from _law(selection, result)
    yield from _measurements(selection, result, series)
    yield from _states(selection, series)
    used = {own.index for own in result.model.system.symbols if own.op in ("input", "delayed")}
    for column, (name, cells) in enumerate(zip(series.input_names, series.inputs.T, strict=True)):
        if np.ptp(cells) == 0 and column not in used:
            yield (
                f"The input {quote(name)} is always {cells[0]:g}, so its effect is part of the "
                "other coefficients, and the equations hold only at that level. To tell it apart, "
                "add a run at another level, or state where it acts."
            )
    searched, fitted = (
        selection.search.problem.record.cells.sum(),
        selection.problem.record.cells.sum(),
    )
    if searched < (whole := selection.states.prepared.record.cells.sum()):
        yield (
            f"The terms were chosen on {searched:,} of the {whole:,} values, and their "
            f"coefficients fitted to {fitted:,}."
        )


def _law(selection: Selection, result: Result) -> Iterator[str]:
    model = result.model
    own = model.system.parameters
    names = parameter_names(model.expansion, selection.states.knowledge.names)
    if result.law:
        assert model.cov is not None
        errors = np.sqrt(np.diag(model.cov))
        numbers = [
            f"{p.name} = {_with_error(model.values[i], errors[i])}"
            for i, p in enumerate(own)
            if p.name
        ]
        more = ", with added terms" * (not all(p.name for p in own))
        yield f"{result.law}{more}: {', '.join(numbers)} (± one standard error)."
    others = [c for c in result.candidates if c.law and c.law != result.law]
    if (
        second := min(others, key=lambda c: c.mdl, default=None)
    ) and second.mdl - result.mdl < _CLOSE_BITS:
        yield f"The runner-up is {second.law}, {second.mdl - result.mdl:.1f} bits behind."
    if selection.varied:
        sizes = (
            model.spreads
            * model.units[model.system.per_run]
            / np.abs(model.values[model.system.per_run])
        )
        shares = [
            f"{names[i]} by {size:.0%}" for i, size in zip(model.system.per_run, sizes, strict=True)
        ]
        yield (
            f"The runs differ: {joined(shares, 8)}. The equations show the typical values, and "
            "their intervals allow for the differences. The table of parameters has each run's "
            "own."
        )


def _with_error(value: float, error: float) -> str:
    digits = int(np.clip(np.log10(abs(value) / error) + 2, 2, 7)) if error > 0 and value else 3
    return f"{format_number(value, digits)} ± {format_number(error, 2)}"


def _measurements(selection: Selection, result: Result, series: Series) -> Iterator[str]:
    laws = result.model.noise_laws
    if result.outliers:
        were = "was an outlier, and was" if len(result.outliers) == 1 else "were outliers, and were"
        yield f"{counted(len(result.outliers), 'cell')} {were} not fitted."
    for kind, phrase in _LAWS.items():
        if names := [
            quote(name) for name, law in zip(series.names, laws, strict=True) if law.name == kind
        ]:
            yield f"The noise of {joined(names)} {phrase}."
    if names := [
        f"{quote(name)} ({law.correlation:.2f})"
        for name, law in zip(series.names, laws, strict=True)
        if law.correlation
    ]:
        yield f"The noise is correlated from row to row in {joined(names)}."
    for name, law, cells in zip(series.names, laws, series.values.T, strict=True):
        for bound in law.bounds:
            count = counted(int(np.sum(cells == bound.value)), "cell")
            yield (
                f"{quote(name)} is taken to be {'at least' if bound.side > 0 else 'at most'} "
                f"{bound.limit:g} in {count}, where it is beyond what was measured."
            )
    if selection.states.prepared.free_interpolation and result.model.interpolation in _WAYS:
        yield f"The inputs are taken to {_WAYS[result.model.interpolation]}, as the data prefers."


def _states(selection: Selection, series: Series) -> Iterator[str]:
    states, names = selection.states, selection.states.knowledge.names.states
    if len(states.unnamed):
        yield (
            f"Nothing measures {joined([names[i] for i in states.unnamed])}. A hidden state is "
            "defined only up to a change of variable, so compare models by their forecasts or "
            "eigenvalues. Unless a known coefficient sets its scale, it has a root mean square of "
            "1, and the first coefficient that carries its sign is positive."
        )
    if len(selection.problem.mixed):
        pairs = zip(names, states.anchors, strict=True)
        meanings = joined([f"{state} is {quote(series.names[c])}" for state, c in pairs])
        yield f"Without their noise, {meanings}. The other columns are linear in these."
