"""A saved model and a table of its inputs, as the commands take them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from lanolem.cli.output import check_table_target, say, warn
from lanolem.common.arrays import Floats
from lanolem.data.series import Layout
from lanolem.errors import InputError
from lanolem.io.dataset import check_inputs
from lanolem.io.model_file import load
from lanolem.io.options import ReadOptions
from lanolem.io.reading import load_table
from lanolem.model.estimator import Estimator

# Times that were printed with few digits may miss a step by this share of it.
TIME_SLACK = 0.04


def model_file(path: Path) -> Path:
    """The file itself, or the one in a folder that `fit` wrote."""
    return path / "model.json" if path.is_dir() else path


def load_for_table(path: Path, inputs_file: Path | None, target: Path | None) -> Estimator:
    """The saved model, once it is clear that the table to be written may go to `target`."""
    path = model_file(path)
    check_table_target(target, [path, inputs_file] if inputs_file else [path])
    return load(path)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name this file in any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_inputs(
    path: Path, names: list[str], layout: Layout, options: dict[str, Any]
) -> tuple[Floats | None, Floats]:
    """The table's times on the model's clock, if it has any, and these of its columns."""
    if not layout.input_names:
        raise InputError("--inputs was given, but the model was fitted without inputs.")
    try:
        table = load_table(path, ReadOptions(inputs=names, columns=(), **options))
    except InputError as error:
        raise InputError(_within(options, str(error))) from None
    for note in table.notes:
        if note in table.warnings:
            warn(_within(options, note))
        else:
            say(_within(options, note), "Note: ")
    with blaming(path):
        check_inputs(table.inputs, table)
        times = layout.clock.to_numbers(table.inputs.index) if table.has_time_column else None
    return times, table.inputs.to_numpy()


def _within(options: dict[str, Any], message: str) -> str:
    """A reader's message without the advice that needs an option which this command lacks."""
    lacking = {field.name.replace("_", "-") for field in fields(ReadOptions)}
    lacking -= {name.replace("_", "-") for name in [*options, "inputs"]}
    cause, *advice = re.split(r"(?<=[.;]) ", message)
    usable = [text for text in advice if not lacking & set(re.findall(r"--([a-z-]+)", text))]
    return re.sub(";$", ".", " ".join([cause, *usable]))
