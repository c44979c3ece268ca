"""The commands that fit a model to a file: `fit` and `impute`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import lanolem
from lanolem.cli.options import MODEL_OPTIONS
from lanolem.cli.output import check_table_target, check_target, deliver, plain_warnings, say
from lanolem.common.arrays import Ints
from lanolem.common.atomic import atomic_path
from lanolem.common.wording import counted
from lanolem.data import limits
from lanolem.errors import FitError, InputError
from lanolem.io.dataset import Dataset, load_dataset
from lanolem.io.options import free_name
from lanolem.io.writing import assemble, tidy_times, write_table
from lanolem.model.estimator import Estimator
from lanolem.report.holdout import HeldOut, hold_out
from lanolem.report.view import View, steps_before, subdivide

_OUTPUTS = ("model.json", "smoothed.csv", "report.html")


def run_fit(file: Path, folder: Path | None, options: dict[str, Any]) -> None:
    targets = [folder / name for name in _OUTPUTS] if folder else []
    for target in targets:
        check_target(target, [file])
    estimator, data = _fit(file, options, equations_to_stderr=False)
    if not targets:
        return
    from lanolem.report.page import judge, render_report

    held_out: HeldOut | str
    try:
        held_out = hold_out(estimator, data)
        say(judge(held_out).text)
    except (InputError, FitError) as error:
        held_out = str(error)
        say(f"There is no held-out score, since the earlier rows alone gave no fit. {error}")
    view = View(estimator, data.series)
    page = render_report(view, data, held_out)
    # No file is replaced until all three are whole, so the folder never mixes two fits.
    with ExitStack() as stack:
        model, smoothed, report = (stack.enter_context(atomic_path(path)) for path in targets)
        estimator.save(model)
        write_table(_smoothed_table(view, data), smoothed)
        report.write_text(page, encoding="utf-8")
    say("Wrote " + ", ".join(map(str, targets)))


def run_impute(file: Path, target: Path | None, add_rows: bool, options: dict[str, Any]) -> None:
    check_table_target(target, [file])
    estimator, data = _fit(file, options, equations_to_stderr=True)
    model, series, table = estimator._result.model, data.series, data.table
    pieces = steps_before(series, model.step)
    absent = int(pieces.sum()) - len(pieces)
    if not add_rows:
        pieces[:] = 1
    limits.check_table(int(pieces.sum()), len(series.names))
    series, given = subdivide(series, pieces, hold_inputs=model.kind == "map")
    estimate, filled = model.smooth(series), np.isnan(series.values)
    rows = np.arange(len(filled))

    columns: dict[str, Any] = {}
    for name, cells in (*table.others.items(), *table.inputs.items()):
        columns[str(name)] = pd.Series(cells.to_numpy(), given).reindex(rows)
    columns |= dict(
        zip(series.names, np.where(filled, estimate.mean, series.values).T, strict=True)
    )
    if table.runs is not None:
        columns[str(table.runs.name)] = np.repeat(table.runs.to_numpy(), pieces)
    ordered = [(name, columns[name]) for name in table.file_order if name in columns]
    if table.has_time_column:
        index = table.values.index
        if len(rows) > len(given):
            index = _with_added_times(index, series.clock.to_index(series.times), given)
        place = table.file_order.index(index.name) if index.name in table.file_order else 0
        ordered.insert(min(place, len(ordered)), (str(index.name), index))
    marks = []
    for name, gaps, std in zip(series.names, filled.T, estimate.std.T, strict=True):
        marks += [
            (f"{name}_filled", gaps.astype(int)),
            (f"{name}_std", np.where(gaps, std, np.nan)),
        ]
    say(f"Filled {counted(int(filled.sum()), 'cell')}.")
    if absent and not add_rows:
        say(f"The times skip {counted(absent, 'step')}. To fill those too, pass --add-rows.")
    deliver(assemble(ordered + marks), target)


def _with_added_times(own: pd.Index, computed: pd.Index, given: Ints) -> pd.Index:
    """The computed times, but the file's own for its rows, which spares them any rounding."""
    if computed.dtype.kind == "f":
        computed = pd.Index(tidy_times(computed.to_numpy()))
    positions = np.arange(len(computed))
    positions[given] = len(computed) + np.arange(len(own))
    return computed.append(own)[positions].rename(own.name)


def _fit(
    file: Path, options: dict[str, Any], equations_to_stderr: bool
) -> tuple[Estimator, Dataset]:
    settings = {name: options.pop(name) for name in MODEL_OPTIONS}
    if settings["method"] == "em":
        for option in ("max_terms", "known"):
            if settings[option]:
                raise InputError(f"--{option.replace('_', '-')} works only with --method ode.")
    data = load_dataset(file, **options)
    say(f"Read {file}")
    for heading, phrase in data.account():
        say(phrase, f"  {heading:<10}")
    estimator = _estimator(**settings)
    with plain_warnings():
        estimator.fit(data.X, u=data.u)
        say("")
        click.echo("\n".join(estimator.equations()), err=equations_to_stderr)
        say("")
    for note in estimator.notes_:
        say(note, "Note: ")
    return estimator, data


def _estimator(
    method: str, states: Any, degree: Any, max_terms: Any, known: tuple[str, ...], jobs: Any
) -> Estimator:
    settings = {
        "n_states": states,
        "degree": degree,
        "max_terms": max_terms,
        "known": list(known) or None,
        "n_jobs": jobs,
    }
    kind = lanolem.LaNoLem if method == "em" else lanolem.LaNoLemODE
    return kind(**{name: value for name, value in settings.items() if value is not None})


def _smoothed_table(view: View, data: Dataset) -> pd.DataFrame:
    table, names, estimate = data.table, view.series.names, view.smoothed
    index = table.values.index
    times = index if table.has_time_column else tidy_times(view.series.times)
    own: list[tuple[str, Any]] = list(zip(names, estimate.mean.T, strict=True))
    added = [(f"{name}_std", std) for name, std in zip(names, estimate.std.T, strict=True)]
    states = zip(view.estimator.state_names_, estimate.states.T, strict=True)
    added += [(name, values) for name, values in states if name not in names]
    labels: list[tuple[str, Any]] = [(free_name(view.series.clock.name, names), times)]
    if table.runs is not None:
        labels.insert(0, (str(table.runs.name), table.runs.to_numpy()))
    return assemble(labels + own + added)
