"""The `fit` command."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import pandas as pd

import lanolem
from lanolem.cli.options import MODEL_OPTIONS
from lanolem.cli.output import check_folder, check_target, plain_warnings, say, warn
from lanolem.cli.showing import model_json, model_lines
from lanolem.common.atomic import atomic_path
from lanolem.common.wording import joined
from lanolem.errors import FitError, InputError
from lanolem.formulas.declarations import statement_texts
from lanolem.io.dataset import Dataset, load_dataset
from lanolem.io.formats.sources import source_name
from lanolem.io.options import free_name
from lanolem.io.statements import with_files_read
from lanolem.io.times.timeline import tidy_times
from lanolem.io.writing import assemble, write_table
from lanolem.model.estimator import Estimator
from lanolem.report.holdout import HeldOut, hold_out
from lanolem.report.view import View

_OUTPUTS = ("model.json", "smoothed.csv", "coefficients.csv", "parameters.csv", "report.html")


def run_fit(
    files: list[Path], folder: Path | None, as_json: bool, precision: int, options: dict[str, Any]
) -> None:
    targets = [folder / name for name in _OUTPUTS] if folder else []
    if folder:
        check_folder(folder)
    for target in targets:
        check_target(target, files)

    def show(estimator: Estimator) -> None:
        lines = [model_json(estimator, precision)] if as_json else model_lines(estimator, precision)
        click.echo("\n".join(lines))

    estimator, data = fit_files(files, options, show)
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
    # No file is replaced until all are whole, so the folder never mixes two fits.
    with ExitStack() as stack:
        paths = [stack.enter_context(atomic_path(path)) for path in targets]
        model, smoothed, coefficients, parameters, report = paths
        estimator.save(model)
        write_table(_smoothed_table(view, data), smoothed)
        write_table(estimator.summary(), coefficients)
        write_table(estimator.parameters().reset_index(), parameters)
        report.write_text(page, encoding="utf-8")
    say("Wrote " + ", ".join(map(str, targets)))


def fit_files(
    files: list[Path], options: dict[str, Any], show: Callable[[Estimator], None]
) -> tuple[Estimator, Dataset]:
    """Read and fit. `show` prints the model, after the account of the file and before warnings."""
    settings = {name: options.pop(name) for name in MODEL_OPTIONS}
    if settings["method"] == "em":
        for option in ("max_terms", "known"):
            if settings[option]:
                raise InputError(f"--{option.replace('_', '-')} works only with --method ode.")
    settings["known"] = with_files_read(settings["known"])
    statement_texts(settings["known"])  # an oversized list is refused before the file is read
    data = load_dataset(files, **options)
    say(f"Read {joined([source_name(file) for file in files])}")
    for heading, phrase in data.account():
        if heading != "warning":
            say(phrase, f"  {heading:<10}")
    for warning in data.table.warnings:
        warn(warning)
    estimator = _estimator(**settings)
    with plain_warnings():
        estimator.fit(data.X, u=data.u)
        say("")
        show(estimator)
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
