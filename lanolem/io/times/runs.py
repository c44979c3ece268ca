"""Which rows belong to one run."""

import unicodedata
from itertools import combinations, islice

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.common.wording import joined
from lanolem.errors import InputError
from lanolem.io.cells.arrays import codes_of, distinct_cells, first_rows, steps_within
from lanolem.io.grid import Column, Grid
from lanolem.io.options import AUTO
from lanolem.io.times.timeline import Timeline, is_monotonic, mostly_fall

_MOST_LABEL_COLUMNS = 8  # that are tried, alone and in pairs
_SAMPLE_ROWS = 2_000


def read_runs(columns: list[Column]) -> np.ndarray:
    """The run of each row. The labels of several columns are joined by a slash."""
    parts = list(map(run_labels, columns))
    if len(parts) == 1:
        return parts[0]
    codes = codes_of(*parts)
    labels = ["/".join(str(part[row]) for part in parts) for row in first_rows(codes)]
    return np.array(labels, object)[codes]


def run_labels(column: Column) -> np.ndarray:
    """Whole numbers as such, so that 1 and 1.0 are one run, else text."""
    column.require(column.blank, "run")
    codes, labels = distinct_cells(column.cells)
    numbers = pd.to_numeric(labels, errors="coerce")
    if (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53:
        return numbers.astype(np.int64)[codes]
    return np.array([unicodedata.normalize("NFC", str(label)) for label in labels], object)[codes]


def restarts(times: Floats | Ints) -> Ints:
    """Each row's stretch, from 0: a new one starts wherever the time turns back."""
    steps = np.diff(times, prepend=times[0])
    return np.cumsum(steps > 0 if mostly_fall(steps) else steps < 0)


def runs_by_place(grid: Grid, timeline: Timeline | None) -> np.ndarray | None:
    """Runs from where the header repeats or the time starts again.

    If only the first table is wanted, the labels end where it does.
    """
    lines, titles, word = list(grid.blocks), list(grid.blocks.values()), grid.line_word
    blocks = np.searchsorted(lines or [0], grid.lines, side="right")
    if timeline and timeline.columns:
        stretches, remedy = restarts(timeline.numbers()) + 1, ""
        anew = bool((np.diff(stretches) * np.diff(blocks)).any())
    else:
        stretches, remedy = blocks, f" If the parts are separate runs, pass --run {AUTO}."
        anew = len({*titles} - {""}) > 1
    if grid.options.runs_by_place:
        return stretches
    repeats = f"The header repeats on {word} {lines[1]}"
    if not anew:
        grid.note("header-repeats", f"{repeats}, and the table goes on.{remedy}")
        return None
    if not any(titles[1:]):
        grid.note("runs-by-header", f"{repeats} and the time starts again: a new run.")
        return stretches
    if grid.options.header:
        where = f"{word} {joined(list(map(str, lines[1:])))}"
        grid.note("skipped-table", f"Skipped another table, at {where}.", lines=lines[1:])
        return blocks[blocks == 1]
    shown = [f" ({title[:30]!r})" * bool(title and len(set(titles)) > 1) for title in titles]
    tables = [f"{word} {line}{title}" for line, title in zip(lines, shown, strict=True)]
    raise InputError(
        f"it holds {len(tables)} tables, which start at {joined(tables)}. Pick one, as with "
        f"--header {lines[0]}. Only if all measure the same thing, pass --run {AUTO}."
    )


def find_run_columns(grid: Grid, times: Floats | Ints, taken: list[Column]) -> list[Column]:
    """One column of labels, or two, that would part the rows into runs with times in order."""
    most = np.bincount(codes_of(grid.runs, times)).max()  # rows at one time
    turns_back = not is_monotonic((steps := steps_within(times, grid.runs))[steps != 0])
    if most == 1 and not turns_back:
        return []
    candidates = list(islice(filter(may_label, grid.without(taken)), _MOST_LABEL_COLUMNS))
    choices = [list(group) for size in (1, 2) for group in combinations(candidates, size)]
    # Runs may have replicates within them, but labels that leave none are the better guess.
    for strict in (True, False) if turns_back else (True,):
        for columns in choices:
            codes = codes_of(grid.runs, *(column.codes for column in columns))
            count, steps = codes.max() + 1, steps_within(times, codes)
            # Counts that differ by chance part the rows too, but into many scattered groups.
            stacked = np.count_nonzero(np.diff(codes)) < count and 2 * count <= len(codes)
            few = stacked or count <= 1.5 * most * (grid.runs.max() + 1)
            if few and steps.any() and is_monotonic(steps if strict else steps[steps != 0]):
                return columns
    return []


def may_label(column: Column) -> bool:
    """Whether a column is full and has several distinct cells, but half as many as rows at most."""
    sample = column.cells[:_SAMPLE_ROWS].tolist()
    few = 2 * len(set(sample)) <= len(sample) + 1  # a quick look, before all rows are compared
    return few and 0 < column.codes.max() < len(column.cells) / 2 and not column.blank.any()
