"""Tables of doses and samples, as NONMEM and Monolix take them."""

from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Bools, Floats
from lanolem.common.wording import counted
from lanolem.io.cells.arrays import codes_of, count_within, first_rows
from lanolem.io.grid import Column, Grid

_SAMPLE_NAMES = ("dv", "y", "conc", "obs")
_KIND_NAMES = ("dvid", "ytype", "cmt")  # of the column that says what a sample measures


def split_doses(grid: Grid) -> Grid | None:
    """A row for each subject and time, with its sample and with the amount that was given."""
    named = {column.stem: column for column in grid.columns}
    time, amount, subject = named.get("time"), named.get("amt"), named.get("id")
    sample = next(filter(None, map(named.get, _SAMPLE_NAMES)), None)
    marks = {"dv", "amt", "evid", "mdv"} & set(named)
    if not (time and sample and len(marks) > 1):
        return None

    def numbers(name: str) -> Floats:
        return np.nan_to_num(named[name].numbers) if name in named else np.zeros(len(grid.lines))

    amounts = numbers("amt")
    sampled = (amounts == 0) & (numbers("evid") == 0) & (numbers("mdv") == 0)
    kinds = [*grid.pick(grid.options.variable, "--variable"), *map(named.get, _KIND_NAMES)]
    kind = next(filter(None, kinds), None)
    # A dose joins the sample at its time. Further samples of one kind are repeated measurements.
    keys = codes_of((subject or time).cells, time.cells if time.plain is None else time.plain)
    moments = np.cumsum(np.diff(keys, prepend=-1) != 0)
    repeats = count_within(codes_of(moments, sampled, (kind or time).codes))
    rows = codes_of(moments, repeats * sampled)
    firsts, columns = first_rows(rows), []
    for column in grid.columns:
        if column is sample:
            parts = _by_kind(column, sampled, kind).items()
            columns += [column.spread(chosen, rows, len(firsts), name) for name, chosen in parts]
        elif column is amount:
            for name, chosen in _by_kind(column, amounts != 0, named.get("cmt")).items():
                cells = np.bincount(rows, amounts * chosen)
                columns.append(Column(name, cells, column.unit, "amounts of doses", "dose"))
        else:
            columns.append(column.take(firsts))
            columns[-1].aside = "" if column in (time, subject) else "not a sample"
            columns[-1].role = "run" if column is subject and grid.options.run is None else ""
    text = f"{sample.name!r} is left out in {counted(int(np.sum(~sampled)), 'row')} with no sample"
    grid.note("doses", f"Read {counted(int(np.sum(amounts != 0)), 'dose')}. {text}.")
    if any(numbers(name).any() for name in ("addl", "rate", "dur", "ss")):
        grid.note("doses-go-on", "Further doses and infusions (ADDL, SS, RATE, DUR) are not read.")
    grid.options = replace(grid.options, variable=None)
    return grid.reshaped(columns, firsts)


def _by_kind(column: Column, rows: Bools, kind: Column | None) -> dict[str, Bools]:
    """The rows under the column's name, or under a name for each compartment that they have."""
    labels = np.unique(kind.cells[rows]).tolist() if kind else []
    if kind is None or len(labels) < 2:
        return {column.name: rows}
    return {f"{column.name} {label}": rows & (kind.cells == label) for label in labels}
