"""Warn where a table was read, but a column suggests that it meant something else."""

import re

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.data.limits import MIN_ROWS
from lanolem.io.cells.dates import month_number
from lanolem.io.cells.numbers import spread_sample
from lanolem.io.columns import WORDS
from lanolem.io.grid import Grid
from lanolem.io.names import is_step_name, span_of

_WRAPPED_NUMBER = re.compile(r"([^\w\s]?)[-+]?\d+[.,]\d+(?:[eE][-+]?\d+)?(?![.,]?\d)\s*(.*)")


def doubt_even_steps(grid: Grid, values: dict[int, Floats], left_out: dict[int, str]) -> None:
    """Say what speaks against a step for each row, in a table with no time."""
    if len(values) > max(len(grid.lines), 2 * MIN_ROWS):
        grid.warn(
            "It has no time, and more columns than rows. If each row is a variable, transpose it."
        )
    for column, numbers in values.items():
        name = grid.names[column]
        if numbers[0] > 0 and len(numbers) >= MIN_ROWS and np.isnan(numbers[1:]).all():
            advice = f"If that is the step, pass --dt {numbers[0]:g}."
            grid.notes.append(f"{name!r} holds one value. {advice}")
        elif is_step_name(name):
            grid.warn(f"If {name!r} is the time between rows, add its running sum as the time.")
    for column, sample in _samples(grid, left_out).items():
        if len(set(sample)) == len(sample) and all(map(_may_be_time, sample)):
            name = grid.names[column]
            grid.warn(
                f"Each row was taken as one step, but {name!r} holds such as {sample[-1][:40]!r}. "
                f"If that is the time, pass --time {name!r} with its --date-format, or write it "
                "as one number."
            )


def doubt_text(grid: Grid, left_out: dict[int, str]) -> None:
    """Warn of measurements that were left out for what stands beside each, as in 3.1 ± 0.2."""
    for column, sample in _samples(grid, left_out).items():
        found = [match for cell in sample if (match := _WRAPPED_NUMBER.fullmatch(cell))]
        if 2 * len(found) > len(sample) and len(set(sample)) >= MIN_ROWS:
            (before, after), *others = {match.groups() for match in found}
            remedy = "remove the rest" if before or others else f"pass --flag {after!r}"
            if not span_of(after):
                grid.warn(
                    f"{grid.names[column]!r} was left out, since more than a number stands in "
                    f"cells such as {found[0][0][:40]!r}. To model it, {remedy}."
                )


def _samples(grid: Grid, left_out: dict[int, str]) -> dict[int, list[str]]:
    """Some cells of each column that was left out as text, if it has enough to judge by."""
    samples = {c: spread_sample(grid.columns[c]) for c, why in left_out.items() if why == WORDS}
    return {column: sample for column, sample in samples.items() if len(sample) >= MIN_ROWS}


def _may_be_time(cell: str) -> bool:
    """Whether a cell has two parts that can be a time's: numbers, or a number and a month."""
    numbers, words = re.findall(r"\d+", cell), re.findall(r"[^\W\d_]+", cell)
    return len(numbers) + any(map(month_number, words)) > 1 and not _WRAPPED_NUMBER.fullmatch(cell)
