"""Groups of columns side by side: runs, or variables that have their own times."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lanolem.io.cells.numbers import NumberReader
from lanolem.io.grid import TEXT, Grid, is_blank, scatter
from lanolem.io.names import are_numbered, hints_at_time, time_unit, words_of
from lanolem.io.options import AUTO, ReadOptions, free_name
from lanolem.io.times.finding import TimeFinder
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.timeline import are_alike

_RUN_WORD = re.compile(r"(?i)(?:rep(?:licate)?|run|trial)[ _]?\d")
_NUMBER_SUFFIX = re.compile(
    r"(?i)[ _.-]*(?:(?:rep(?:licate)?|run|trial)[ _]?)?\d+(?=\s*(?:[(\[].*)?$)"
)
_COPY_SUFFIX = re.compile(r"\.\d+$")  # pandas writes a repeated name as x.1


def stack_groups(grid: Grid, reader: NumberReader, options: ReadOptions) -> Grid | None:
    """The groups one below the other; None if the columns do not fall into groups."""
    columns = [
        c
        for c, cells in enumerate(grid.columns)
        if c not in grid.aside and not is_blank(cells).all()
    ]
    if len(columns) < 3 or not grid.has_header:
        return None
    names = [_COPY_SUFFIX.sub("", name) for name in grid.names]
    starts = [c for c in columns if _is_twin_time(grid, reader, names, columns[0], c)]
    if len(starts) < 2:
        return _with_shared_time(grid, reader, names, columns, options)
    groups = [[c for c in columns if a <= c < b] for a, b in pairwise([*starts, len(names)])]
    if min(map(len, groups)) < 2:
        return None
    tags = _tags([names[start] for start in starts])
    bare = [
        [_untagged(names[c], tag) for c in group] for group, tag in zip(groups, tags, strict=True)
    ]
    same_times = all((grid.columns[start] == grid.columns[starts[0]]).all() for start in starts)
    alike = all(own == bare[0] and all(own) for own in bare)
    # With equal times and one column each, t1, x1, t2, x2 are as likely two channels.
    if alike and not (
        same_times and len(groups[0]) == 2 and any(tags) and not options.runs_by_place
    ):
        return _as_runs(grid, groups, bare[0], tags if all(tags) else _group_labels(grid, groups))
    return None if same_times else _as_variables(grid, groups, options)


def _is_twin_time(
    grid: Grid, reader: NumberReader, names: list[str], first: int, column: int
) -> bool:
    """Whether a column is a time of the same kind as the first, and under a name like its."""
    stems = [re.sub(r"\d+|\(.*\)|\[.*\]", "", names[c]) for c in (first, column)]
    units = [time_unit(names[c], grid.units[c]) for c in (first, column)]
    hinted = all(hints_at_time(names[c], grid.units[c]) for c in (first, column))
    if units[0] != units[1] or not (stems[0] == stems[1] or hinted):
        return False
    if kind_of(grid, first) in ("dates", "clock"):
        return stems[0] == stems[1] and kind_of(grid, column) == kind_of(grid, first)
    own, other = reader.plain(column), reader.plain(first)
    if own is None or other is None or not (hinted or names[first] == names[column] or units[0]):
        return False
    times = [values[~np.isnan(values)] for values in (own, other)]
    if any(len(values) < 2 or not (np.diff(values) > 0).all() for values in times):
        return False
    share_a_word = set(words_of(names[first])) & set(words_of(names[column]))
    overlap = min(t[-1] for t in times) - max(t[0] for t in times)
    return names[first] == names[column] or bool(
        share_a_word and 2 * overlap > min(map(np.ptp, times))
    )


def _tags(names: list[str]) -> list[str]:
    """What differs between names: "1" and "2" for "Run 1: t" and "Run 2: t"."""
    words = [re.findall(r"\d+|[^\W\d_]+", name) for name in names]
    common = set.intersection(*map(set, words))
    return [" ".join(word for word in own if word not in common) for own in words]


def _untagged(name: str, tag: str) -> str:
    if not tag:
        return name
    if tag in (head := name.partition(":"))[0] and head[2]:
        return head[2].strip()
    bare = re.sub(rf"[ _.-]*[(\[]?(?<!\d){re.escape(tag)}(?!\d)[)\]]?(?![a-z])", "", name, count=1)
    return bare.strip(" _.-")


def _group_labels(grid: Grid, groups: list[list[int]]) -> list[str]:
    """The labels in the row over the header, if it has one for each group; else their numbers."""
    row = grid.above[-1] if grid.above else []
    labels = [next((row[c] for c in group if c < len(row) and row[c]), "") for group in groups]
    distinct = all(labels) and len(set(labels)) == len(labels)
    return labels if distinct else [str(number + 1) for number in range(len(groups))]


def _with_shared_time(
    grid: Grid, reader: NumberReader, names: list[str], columns: list[int], options: ReadOptions
) -> Grid | None:
    """Runs under names that repeat or span several columns, after those that all runs share."""
    spanned = list(names)
    for before, column in pairwise(columns):
        spanned[column] = names[column] or spanned[before]
    stems = [_NUMBER_SUFFIX.sub("", name) or "value" for name in spanned]
    for spelling in (spanned, stems):
        counts = Counter(spelling[c] for c in columns[1:])
        repeated = [name for name, count in counts.items() if count > 1]
        if len({counts[name] for name in repeated}) == 1:
            break
    else:
        return None
    places = [[c for c in columns[1:] if spelling[c] == name] for name in repeated]
    shared = [c for c in columns if not any(c in own for own in places)]
    groups = [list(group) for group in zip(*places, strict=True)]
    labels = _group_labels(grid, groups)
    if not options.runs_by_place:
        if spelling is stems and not all(_RUN_WORD.search(names[c]) for c in places[0]):
            return None  # such as two angles of one pendulum
        values = [[reader.plain(column) for column in own] for own in places]
        alike = all(are_alike(own) for own in values)
        # Under "light" and "heat", the names "mean" and "sd" repeat too.
        listed_twice = len(repeated) > 1 and all(names[c] for c in columns[1:])
        if spelling is stems or not (
            are_numbered(labels) and (alike or (listed_twice and not repeated[0][-1].isdigit()))
        ):
            grid.notes.append(
                f"If the columns such as {repeated[0]!r} are runs, pass --run {AUTO}."
            )
            return None
    own_names = [grid.names[c] for c in shared] + repeated
    return _as_runs(grid, [shared + group for group in groups], own_names, labels)


def _as_runs(grid: Grid, groups: list[list[int]], names: list[str], labels: list[str]) -> Grid:
    columns = [
        np.concatenate([grid.columns[c] for c in part]) for part in zip(*groups, strict=True)
    ]
    grid.notes.append(f"Read the columns as {len(groups)} runs side by side.")
    stacked = replace(
        grid,
        names=[free_name("run", names), *names],
        columns=[np.repeat(np.array(labels, TEXT), len(grid.lines)), *columns],
        lines=np.tile(grid.lines, len(groups)),
        units=["", *(grid.units[c] for c in groups[0])],
        run_column=0,
        aside={},
        blocks=[],
    )
    stacked.keep_rows(~np.logical_and.reduce([is_blank(cells) for cells in columns]))
    return stacked


def _as_variables(grid: Grid, groups: list[list[int]], options: ReadOptions) -> Grid | None:
    """A row for each time that any group has, with empty cells for the groups that lack it."""
    rows = [np.flatnonzero(~is_blank(grid.columns[group[0]])) for group in groups]
    cells = np.concatenate([grid.columns[g[0]][own] for g, own in zip(groups, rows, strict=True)])
    lines = np.concatenate([grid.lines[own] for own in rows])
    pooled = replace(grid, names=[grid.names[groups[0][0]]], columns=[cells], lines=lines)
    owners = np.repeat(np.arange(len(groups)), list(map(len, rows)))
    finder = TimeFinder(NumberReader(pooled, options), [0], [], owners)
    times = finder.given([0]).numbers()
    _, firsts, places = np.unique(times, return_index=True, return_inverse=True)
    columns, start = [cells[firsts]], 0
    for group, own in zip(groups, rows, strict=True):
        at = places[start : start + len(own)]
        if len(np.unique(at)) < len(at):
            return None
        columns += [scatter(grid.columns[c][own], at, len(firsts)) for c in group[1:]]
        start += len(own)
    name = pooled.names[0]
    kept = [groups[0][0], *(c for group in groups for c in group[1:])]
    grid.notes.append(
        f"The {len(groups)} time columns differ, so each of their times became a row."
    )
    return replace(
        grid,
        names=[name if hints_at_time(name) else "time", *(grid.names[c] for c in kept[1:])],
        columns=columns,
        lines=lines[firsts],
        scattered=True,
        units=[grid.units[c] for c in kept],
        aside={},
    )
