"""Groups of columns side by side: runs, or variables that each have a column of times."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from lanolem.common.wording import listed
from lanolem.errors import InputError
from lanolem.io.cells.arrays import TEXT, codes_of
from lanolem.io.columns import find_roles, why_left_out
from lanolem.io.grid import Column, Grid, names_of
from lanolem.io.names import are_numbered, hints_at_time, statistic_of, words_of
from lanolem.io.options import AUTO, free_name
from lanolem.io.times.finding import find_time, read_given
from lanolem.io.times.timeline import are_alike

Groups = list[list[Column]]

_RUN_WORD = re.compile(r"(?i)(?:rep(?:licate)?|run|trial)[ _]?\d")
_NUMBER_SUFFIX = re.compile(
    r"(?i)[ _.-]*(?:(?:rep(?:licate)?|run|trial)[ _]?)?\d+(?=\s*(?:[(\[].*)?$)"
)


def stack_groups(grid: Grid) -> Grid | None:
    """The groups one below the other, unless the options pick columns as the file has them."""
    options, columns = grid.options, [c for c in grid.without() if not c.blank.all()]
    picks = any(wanted is not None for wanted in (options.time, options.columns, options.exclude))
    by_position = picks and options.can_pick([""] * len(grid.columns))
    named_runs = options.run is not None and not options.runs_by_place
    if len(columns) < 3 or not grid.has_header or by_position or named_runs:
        return None
    starts = [index for index, column in enumerate(columns) if _is_twin_time(columns[0], column)]
    groups = [columns[start:end] for start, end in pairwise([*starts, len(columns)])]
    known = len(grid.findings)
    stacked = _with_several_times(grid, groups) if starts[1:] else _with_one_time(grid, columns)
    if stacked and not options.can_pick(stacked.names):
        del grid.findings[known:]
        return None
    return stacked


def _name(column: Column) -> str:
    return re.sub(r"\.\d+$", "", column.name)  # pandas writes a repeated name as x.1


def _is_twin_time(first: Column, column: Column) -> bool:
    """Whether a column is a time of the same kind as the first, and under a name like its."""
    one, other = _name(first), _name(column)
    same_stem = len({re.sub(r"\d+|\(.*\)|\[.*\]", "", name) for name in (one, other)}) == 1
    hinted = hints_at_time(one, first.unit) and hints_at_time(other, column.unit)
    if first.time_unit != column.time_unit or not (same_stem or hinted):
        return False
    if first.kind in ("dates", "clock"):
        return same_stem and column.kind == first.kind
    times = [c.plain[~np.isnan(c.plain)] for c in (first, column) if c.plain is not None]
    if sum(len(values) > 1 and (np.diff(values) > 0).all() for values in times) < 2:
        return False
    overlap = min(times[0][-1], times[1][-1]) - max(times[0][0], times[1][0])
    related = (hinted or first.time_unit) and set(words_of(one)) & set(words_of(other))
    return one == other or bool(related and 2 * overlap > min(map(np.ptp, times)))


def _with_several_times(grid: Grid, groups: Groups) -> Grid | None:
    if min(map(len, groups)) < 2:
        return None
    # What differs between the names of the times: "1" and "2" for "Run 1: t" and "Run 2: t".
    words = [re.findall(r"\d+|[^\W\d_]+", _name(group[0])) for group in groups]
    common = set.intersection(*map(set, words))
    tags = [" ".join(word for word in name if word not in common) for name in words]
    pairs = zip(groups, tags, strict=True)
    bare = {tuple(_untagged(_name(column), tag) for column in group) for group, tag in pairs}
    same_times = all((group[0].cells == groups[0][0].cells).all() for group in groups)
    # With equal times and one column each, t1, x1, t2, x2 are as likely two channels.
    channels = same_times and len(groups[0]) == 2 and any(tags) and not grid.options.runs_by_place
    if len(bare) == 1 and all(names := bare.pop()) and not channels:
        return _as_runs(grid, groups, list(names), tags if all(tags) else _labels(grid, groups))
    return None if same_times else _as_variables(grid, groups)


def _untagged(name: str, tag: str) -> str:
    if not tag:
        return name
    if tag in (head := name.partition(":"))[0] and head[2]:
        return head[2].strip()
    bare = re.sub(rf"[ _.-]*[(\[]?(?<!\d){re.escape(tag)}(?!\d)[)\]]?(?![a-z])", "", name, count=1)
    return bare.strip(" _.-")


def _labels(grid: Grid, groups: Groups) -> list[str]:
    """The labels in the row over the header, if it has one for each group; else their numbers."""
    over = dict(zip(grid.columns, grid.above, strict=False))
    labels = [next(filter(None, map(over.get, group)), "") for group in groups]
    distinct = all(labels) and len(set(labels)) == len(labels)
    return labels if distinct else [str(number + 1) for number in range(len(groups))]


def _repeated(columns: list[Column], names: list[str]) -> dict[str, list[Column]]:
    """The columns under each name that repeats, if all such names repeat equally often."""
    counts, places = Counter(names), dict[str, list[Column]]()
    for column, name in zip(columns, names, strict=True):
        if counts[name] > 1:
            places.setdefault(name, []).append(column)
    only_errors = {statistic_of(name) for name in places} <= {("sd", ""), ("se", ""), ("count", "")}
    return places if len(set(map(len, places.values()))) == 1 and not only_errors else {}


def _with_one_time(grid: Grid, columns: list[Column]) -> Grid | None:
    """Runs under names that repeat, span several columns or are numbered."""
    spanned = pd.Series([_name(c) or None for c in columns], dtype="string").ffill().fillna("")
    stems = [_NUMBER_SUFFIX.sub("", name) or "value" for name in spanned[1:]]
    same = _repeated(columns[1:], list(spanned[1:]))
    if not (places := same or _repeated(columns[1:], stems)):
        return None
    first, groups = next(iter(places)), list(map(list, zip(*places.values(), strict=True)))
    labels = _labels(grid, groups)
    alike = same and all(are_alike([c.plain for c in group]) for group in places.values())
    # Under "light" and "heat", the names "mean" and "sd" repeat too.
    listed_twice = len(same) > 1 and all(names_of(columns[1:])) and not first[-1].isdigit()
    if grid.options.runs_by_place or (are_numbered(labels) and (alike or listed_twice)):
        shared = [column for column in columns if column not in set().union(*groups)]
        names = [*names_of(shared), *places]
        return _as_runs(grid, _with_shared(grid, shared, groups), names, labels)
    # Names that are only numbered may be such as two angles of one pendulum.
    if same or all(map(_RUN_WORD.search, names_of(places[first]))):
        grid.note("maybe-runs", f"If the columns such as {first!r} are runs, pass --run {AUTO}.")
    return None


def _with_shared(grid: Grid, shared: list[Column], groups: Groups) -> Groups:
    """Each group after the shared columns. What was measured once is in the first group alone."""
    trial, later = replace(grid, columns=shared + groups[0], findings=[]), list(shared)
    with suppress(InputError):  # a fault is reported when the stacked grid is read
        roles = find_roles(trial)
        time = find_time(trial, trial.without(*roles), roles.values)
        for column in trial.without(roles.inputs, roles.excluded, time.columns if time else []):
            if column.position < len(shared) and not why_left_out(column, time):
                later[column.position] = column.spread(slice(0), grid.runs, len(grid.runs))
    if once := names_of(column for column in shared if column not in later):
        text = f"The first run alone has {listed(once)}, so that no value counts twice."
        grid.note("measured-once", text, columns=once)
    return [shared + groups[0], *(later + group for group in groups[1:])]


def _as_runs(grid: Grid, groups: Groups, names: list[str], labels: list[str]) -> Grid:
    runs, rows = np.divmod(np.arange(len(groups) * len(grid.lines)), len(grid.lines))
    columns = [Column(free_name("run", names), np.array(labels, TEXT)[runs], role="run")]
    for name, *parts in zip(names, *groups, strict=True):
        columns.append(Column(name, np.concatenate([part.cells for part in parts]), parts[0].unit))
    grid.note("runs-side-by-side", f"Read the columns as {len(groups)} runs side by side.")
    stacked = replace(grid, blocks={}).reshaped(columns, rows)
    return stacked.take(~np.all([column.blank for column in columns[1:]], axis=0))


def _as_variables(grid: Grid, groups: Groups) -> Grid | None:
    """A row for each time that any group has, with empty cells for the groups that lack it."""
    first, filled = groups[0][0], np.array([~group[0].blank for group in groups])
    cells = np.array([group[0].cells for group in groups])[filled]
    time = Column(first.name if first.hints_at_time else "time", cells, first.unit)
    (owners, rows), places = np.nonzero(filled), np.zeros(filled.shape, np.int64)
    pooled = grid.reshaped([time], rows)
    pooled.runs = owners
    times = read_given(pooled.columns, []).numbers()
    _, firsts, places[filled] = np.unique(times, return_index=True, return_inverse=True)
    if codes_of(owners, places[filled]).max() + 1 < len(rows):
        return None
    columns = [time.take(firsts)]
    for group, source, target in zip(groups, filled, places, strict=True):
        columns += [column.spread(source, target, len(firsts)) for column in group[1:]]
    text = f"The {len(groups)} time columns differ, so each of their times became a row."
    grid.note("several-times", text)
    return pooled.reshaped(columns, firsts, scattered=True)
