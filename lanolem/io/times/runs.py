"""Which rows belong to one run."""

import unicodedata
from itertools import combinations

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.common.wording import joined
from lanolem.errors import InputError
from lanolem.io.grid import Grid, codes_of, distinct_cells, is_blank
from lanolem.io.options import AUTO, ReadOptions
from lanolem.io.times.timeline import Timeline, is_monotonic, mostly_fall, steps_within

_MOST_LABEL_COLUMNS = 8  # that are tried, alone and in pairs
_SAMPLE_ROWS = 2_000


def read_runs(grid: Grid, columns: list[int]) -> np.ndarray:
    """The run of each row. The labels of several columns are joined by a slash."""
    parts = [_labels(grid, column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    codes = codes_of(*parts)
    firsts = np.unique(codes, return_index=True)[1]
    return np.array(["/".join(str(part[row]) for part in parts) for row in firsts], object)[codes]


def _labels(grid: Grid, column: int) -> np.ndarray:
    """Whole numbers as such, so that 1 and 1.0 are one run, else text."""
    cells = grid.columns[column]
    grid.refuse_blank(column, is_blank(cells), "names no run. Fill the column in.")
    codes, labels = distinct_cells(cells)
    numbers = pd.to_numeric(labels, errors="coerce")
    if (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53:
        return numbers.astype(np.int64)[codes]
    return np.array([unicodedata.normalize("NFC", str(label)) for label in labels], object)[codes]


def restarts(times: Floats | Ints) -> Ints:
    """Each row's stretch, from 0: a new one starts wherever the time turns back."""
    steps = np.diff(times, prepend=times[0])
    return np.cumsum(steps > 0 if mostly_fall(steps) else steps < 0)


def runs_by_place(grid: Grid, timeline: Timeline | None, options: ReadOptions) -> np.ndarray | None:
    """Runs from where the header repeats or the time starts again.

    If only the first table is wanted, the labels end where it does.
    """
    lines, word = [block.line for block in grid.blocks], grid.line_word
    blocks = (
        np.searchsorted(lines, grid.lines, side="right") if lines else np.ones(len(grid.lines), int)
    )
    timed = timeline is not None and bool(timeline.columns)
    stretches = restarts(timeline.numbers()) + 1 if timeline is not None and timed else blocks
    if options.runs_by_place:
        return stretches
    titles = [block.title for block in grid.blocks]
    anew = (
        bool((np.diff(stretches) * np.diff(blocks)).any()) if timed else len({*titles} - {""}) > 1
    )
    if not anew:
        remedy = "" if timed else f" If the parts are separate runs, pass --run {AUTO}."
        grid.notes.append(
            f"The header repeats on {word} {lines[1]}, and the table goes on.{remedy}"
        )
        return None
    if not any(titles[1:]):
        grid.notes.append(
            f"The header repeats on {word} {lines[1]} and the time starts again: a new run."
        )
        return stretches
    if options.header:
        grid.notes.append(f"Skipped another table, at {word} {joined(list(map(str, lines[1:])))}.")
        return blocks[blocks == 1]
    tables = [
        f"{word} {block.line}"
        + f" ({block.title[:30]!r})" * (len(set(titles)) > 1 and bool(block.title))
        for block in grid.blocks
    ]
    raise InputError(
        f"it holds {len(tables)} tables, which start at {joined(tables)}. Pick one, as with "
        f"--header {lines[0]}. Only if all measure the same thing, pass --run {AUTO}."
    )


def find_run_columns(grid: Grid, times: Floats | Ints, runs: Ints, taken: list[int]) -> list[int]:
    """One column of labels, or two, that would part the rows into runs with times in order."""
    candidates = {}
    for column, cells in enumerate(grid.columns):
        sample = cells[:_SAMPLE_ROWS]
        if column not in taken and 2 * len(set(sample.tolist())) <= len(sample) + 1:
            codes = codes_of(cells)
            if 0 < codes.max() < len(cells) / 2 and not is_blank(cells).any():
                candidates[column] = codes
        if len(candidates) == _MOST_LABEL_COLUMNS:
            break
    most = np.bincount(codes_of(runs, times)).max()  # rows at one time
    turns_back = not is_monotonic((steps := steps_within(times, runs))[steps != 0])
    if most == 1 and not turns_back:
        return []
    choices = [list(group) for size in (1, 2) for group in combinations(candidates, size)]
    # Runs may have replicates within them, but labels that leave none are the better guess.
    for strict in (True, False) if turns_back else (True,):
        for columns in choices:
            codes = codes_of(runs, *(candidates[column] for column in columns))
            count, steps = codes.max() + 1, steps_within(times, codes)
            # Counts that differ by chance part the rows too, but into many scattered groups.
            stacked = np.count_nonzero(np.diff(codes)) < count and 2 * count <= len(codes)
            if (
                (stacked or count <= 1.5 * most * (runs.max() + 1))
                and steps.any()
                and is_monotonic(steps if strict else steps[steps != 0])
            ):
                return columns
    return []
