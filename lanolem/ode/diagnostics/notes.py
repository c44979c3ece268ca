"""What the reader of the equations should know, and that is no cause for doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lanolem.common.findings import Finding, note
from lanolem.common.wording import counted, joined
from lanolem.formulas.fields import FIELDS
from lanolem.formulas.printing import format_number, quote, with_error
from lanolem.model.result import Result
from lanolem.model.terms import parameter_names
from lanolem.ode.diagnostics.verdict import SLIGHT_MISFIT, relative_misfit
from lanolem.ode.scored import Scored
from lanolem.ode.search.choice import Choice
from lanolem.ode.task import Task

_CLOSE_BITS = 8.0
_NOISE_LAWS = {
    "counts": "grows with the square root of the signal, as that of counts does",
    "proportional": "is proportional to the signal",
    "heavy-tailed": "has heavy tails",
}
_WAYS = {"hold": "hold their value until the next row", "cubic": "run smoothly between the rows"}


def notes(choice: Choice, result: Result) -> Iterator[Finding]:
    """Each note, the most telling first."""
    for check in (_law, _field, _misfit, _runs, _noise, _bounds, _states, _inputs, _sample):
        yield from check(choice, result)


def _law(choice: Choice, result: Result) -> Iterator[Finding]:
    model, parameters = result.model, result.model.system.parameters
    if result.law:
        assert model.cov is not None
        errors = np.sqrt(np.diag(model.cov))
        numbers = [
            f"{declared.name} = {with_error(value, error)}"
            for declared, value, error in zip(parameters, model.values, errors, strict=True)
            if declared.name
        ]
        more = ", with added terms" * (len(numbers) < len(parameters))
        text = f"{result.law}{more}: {', '.join(numbers)} (± one standard error)."
        yield note("law", text, law=result.law)
    others = [each for each in result.candidates[1:] if each.law and each.law != result.law]
    second = min(others, key=lambda each: each.mdl, default=None)
    if second and (bits := second.mdl - result.mdl) < _CLOSE_BITS:
        text = f"The runner-up is {second.law}, {bits:.1f} bits behind."
        yield note("runner-up", text, law=second.law, bits=bits)


def _field(choice: Choice, result: Result) -> Iterator[Finding]:
    """Which law would win in which field, if the user named none and it matters."""
    task, winner = choice.pool.task, choice.ranked[0]
    if task.field or result.verdict in ("established", "no law") or not task.named_laws:
        return
    winners: dict[str, list[str]] = {}
    for field in FIELDS:
        told = replace(task, field=field)

        def bits(candidate: Scored, told: Task = told) -> float:
            law = candidate.structure.law
            named = (
                told.law_bits(law.law, winner.problem.weight)
                if law and candidate.structure.law_name
                else 0.0
            )
            return candidate.behind(winner) - candidate.items["law"] + named

        law = min(choice.ranked, key=bits).structure.law
        if law and field in (*law.law.staple, *law.law.fields):
            winners.setdefault(law.law.name, []).append(field)
    if len(winners) > 1:
        cases = "; ".join(f"{law} in {joined(fields, 3)}" for law, fields in winners.items())
        text = f"Say what was measured, with field= (--field), and that would decide: {cases}."
        yield note("field", text, laws=winners)


def _misfit(choice: Choice, result: Result) -> Iterator[Finding]:
    """How far a found model is from exact, where that is too little to warn of."""
    share = relative_misfit(choice)
    if (
        choice.leaves_misfit
        and share < SLIGHT_MISFIT
        and not choice.is_stated
        and result.model.rates.any()
    ):
        text = (
            f"No law is exact: this one misses the data by about {format_number(100 * share, 2)}% "
            "of its range. The intervals and the forecasts allow for that."
        )
        yield note("misfit", text, share=share)


def _runs(choice: Choice, result: Result) -> Iterator[Finding]:
    structure, model, varying = choice.final.structure, result.model, result.model.system.per_run
    if structure.n_effects:
        names = parameter_names(model.expansion, structure.states.knowledge.names)
        sizes = model.spreads * model.units[varying] / np.abs(model.values[varying])
        shares = {names[index]: float(size) for index, size in zip(varying, sizes, strict=True)}
        listed = joined([f"{name} by {size:.0%}" for name, size in shares.items()], 8)
        yield note(
            "runs-differ",
            f"The runs differ: {listed}. The equations show the typical values, and their "
            "intervals allow for the differences. The table of parameters has each run's own.",
            spreads=shares,
        )


def _noise(choice: Choice, result: Result) -> Iterator[Finding]:
    laws = dict(zip(choice.final.task.prepared.series.names, result.model.noise_laws, strict=True))
    if count := len(result.outliers):
        were = "was an outlier, and was" if count == 1 else "were outliers, and were"
        yield note("outliers", f"{counted(count, 'cell')} {were} not fitted.", count=count)
    for kind, phrase in _NOISE_LAWS.items():
        if names := [name for name, law in laws.items() if law.name == kind]:
            text = f"The noise of {joined(list(map(quote, names)))} {phrase}."
            yield note("noise-law", text, law=kind, columns=names)
    if rhos := {name: law.correlation for name, law in laws.items() if law.correlation}:
        listed = joined([f"{quote(name)} ({rho:.2f})" for name, rho in rhos.items()])
        text = f"The noise is correlated from row to row in {listed}."
        yield note("noise-law", text, law="correlated", columns=list(rhos))


def _bounds(choice: Choice, result: Result) -> Iterator[Finding]:
    series = choice.final.task.prepared.series
    for name, law, cells in zip(
        series.names, result.model.noise_laws, series.values.T, strict=True
    ):
        for value, side, limit in law.bounds:
            count = int(np.sum(cells == value))
            yield note(
                "bound",
                f"{quote(name)} is taken to be {'at least' if side > 0 else 'at most'} {limit:g} "
                f"in {counted(count, 'cell')}, where it is beyond what was measured.",
                column=name,
                limit=limit,
                count=count,
            )


def _states(choice: Choice, result: Result) -> Iterator[Finding]:
    states, names = choice.final.structure.states, result.state_names
    if hidden := [names[index] for index in states.unnamed]:
        yield note(
            "hidden-states",
            f"Nothing measures {joined(hidden)}. A hidden state is defined only up to a change of "
            "variable, so compare models by their forecasts or eigenvalues. Unless a known "
            "coefficient sets its scale, it has a root mean square of 1, and the first coefficient "
            "that carries its sign is positive.",
            states=hidden,
        )
    if len(choice.final.problem.mixed):
        columns = [states.prepared.series.names[c] for c in states.anchors]
        meanings = joined([f"{s} is {quote(c)}" for s, c in zip(names, columns, strict=True)])
        text = f"Without their noise, {meanings}. The other columns are linear in these."
        yield note("shared-states", text, columns=columns)


def _inputs(choice: Choice, result: Result) -> Iterator[Finding]:
    prepared, way = choice.final.task.prepared, result.model.interpolation
    if prepared.free_interpolation and way in _WAYS:
        text = f"The inputs are taken to {_WAYS[way]}, as the data prefers."
        yield note("interpolation", text, interpolation=way)
    used = {s.index for s in result.model.system.symbols if s.op in ("input", "delayed")}
    for column, name in enumerate(prepared.series.input_names):
        cells = prepared.series.inputs[:, column]
        if np.ptp(cells) == 0 and column not in used:
            yield note(
                "constant-input",
                f"The input {quote(name)} is always {cells[0]:g}, so its effect is part of the "
                "other coefficients, and the equations hold only at that level. To tell it apart, "
                "add a run at another level, or state where it acts.",
                input=name,
            )


def _sample(choice: Choice, result: Result) -> Iterator[Finding]:
    searched, fitted = (int(each.sample.measured.sum()) for each in (choice.reported, choice.final))
    if not choice.reported.sample.is_whole:
        whole = int(np.isfinite(choice.final.task.prepared.series.values).sum())
        yield note(
            "sample",
            f"The terms were chosen on {searched:,} of the {whole:,} values, and their "
            f"coefficients fitted to {fitted:,}.",
            searched=searched,
            fitted=fitted,
        )
