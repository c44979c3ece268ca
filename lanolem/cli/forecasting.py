"""The `forecast` command."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lanolem.cli.output import deliver, plain_warnings
from lanolem.cli.saved import TIME_SLACK, blaming, load_for_table, read_inputs
from lanolem.common.arrays import Floats
from lanolem.common.wording import counted, listed
from lanolem.data import limits
from lanolem.data.clock import Clock
from lanolem.errors import InputError
from lanolem.io.options import free_name
from lanolem.io.times.timeline import tidy_times
from lanolem.io.writing import assemble
from lanolem.model.estimator import Estimator


def run_forecast(
    path: Path,
    steps: int | None,
    at: str | None,
    run: int | None,
    inputs_file: Path | None,
    level: float,
    target: Path | None,
    options: dict[str, Any],
) -> None:
    estimator = load_for_table(path, inputs_file, target)
    layout, count = estimator._layout, len(estimator._state.ends)
    if run is not None and run > count:
        raise InputError(f"--run is {run}, but the model holds {counted(count, 'run')}.")
    index = (run or count) - 1
    if layout.input_names and inputs_file is None and not layout.steady_inputs:
        raise InputError(
            f"The model is driven by the inputs {listed(layout.input_names)}. "
            "Pass a table of their future values with --inputs FILE."
        )
    inputs = _future_inputs(estimator, inputs_file, steps, index, options) if inputs_file else None
    with plain_warnings():
        future = estimator.forecast(
            steps if inputs is None else len(inputs),
            inputs,
            t=None if at is None else _times(at, layout.clock),
            run=index if count > 1 else None,
        )
    lower, upper = future.band(level)
    times = tidy_times(future.times) if layout.clock.kind == "number" else future.times
    columns = [(free_name(layout.clock.name, layout.names), times)]
    columns += zip(layout.names, future.mean.T, strict=True)
    for name, low, high in zip(layout.names, lower.T, upper.T, strict=True):
        columns += [(f"{name}_lower", low), (f"{name}_upper", high)]
    deliver(assemble(columns), target)


def _times(text: str, clock: Clock) -> Floats:
    words = [word.strip() for word in text.split(",")]
    is_dated = clock.kind in ("date", "period")
    try:
        return clock.to_numbers(
            pd.to_datetime(words, format="ISO8601") if is_dated else np.array(words, float)
        )
    except ValueError:
        wanted = "ISO dates, such as 2026-03-01" if is_dated else "numbers, such as 12,24"
        raise InputError(f"--at takes {wanted}, and not {text!r}.") from None


def _future_inputs(
    estimator: Estimator, path: Path, steps: int | None, run: int, options: dict[str, Any]
) -> Floats:
    """The inputs at each forecast step: by time if the file has times, else row by row."""
    layout = estimator._layout
    times, known = read_inputs(path, list(layout.input_names), layout, options)
    with blaming(path):
        if times is not None:
            return _at_steps(estimator, times, known, steps, run)
        if steps is not None and len(known) < steps:
            raise InputError(f"it has {counted(len(known), 'row')}, but --steps is {steps}.")
    return known[:steps]


def _at_steps(
    estimator: Estimator, times: Floats, known: Floats, steps: int | None, run: int
) -> Floats:
    model, clock = estimator._result.model, estimator._layout.clock
    start = estimator._state.ends[run].time
    offsets = (times - start) / model.step
    steps = steps or max(1, int(offsets[-1] + TIME_SLACK))
    if offsets[0] > 1 + TIME_SLACK or offsets[-1] < steps - TIME_SLACK:
        raise InputError(
            f"its times run from {clock.describe(times[0])} to {clock.describe(times[-1])}, but "
            f"the forecast needs inputs from {clock.describe(start + model.step)} to "
            f"{clock.describe(start + steps * model.step)}. To use its rows in order, one a step, "
            "remove its time column."
        )
    limits.check_table(steps, known.shape[1])
    offsets = np.where(np.abs(offsets - offsets.round()) <= 1e-6, offsets.round(), offsets)
    wanted = np.arange(1, steps + 1)
    if model.kind != "flow" or model.interpolation == "hold":
        return known[np.searchsorted(offsets, wanted + TIME_SLACK, side="right") - 1]
    return np.column_stack([np.interp(wanted, offsets, column) for column in known.T])
