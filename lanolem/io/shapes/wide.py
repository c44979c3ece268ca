"""Tables that spread over their columns what belongs in rows: months, runs, or several times."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lanolem.common.wording import listed
from lanolem.data.limits import MIN_ROWS
from lanolem.io.cells.dates import is_clock, month_number
from lanolem.io.cells.numbers import NumberReader, is_missing
from lanolem.io.grid import TEXT, Cells, Grid, is_blank, is_text
from lanolem.io.names import are_numbered, hints_at_time, time_unit
from lanolem.io.options import ReadOptions, fold, free_name
from lanolem.io.times.finding import TimeFinder
from lanolem.io.times.kinds import kind_of
from lanolem.io.times.parts import YEARS
from lanolem.io.times.timeline import are_whole

_MONTHS = list(range(1, 13))
_COPY_SUFFIX = re.compile(r"\.\d+$")  # pandas writes a repeated name as x.1


def unfold_calendar(grid: Grid, reader: NumberReader) -> Grid | None:
    """One series from a row for each year and a column for each month, or from days and hours."""
    names = grid.names
    first = next((c for c in range(len(names)) if _is_period(grid, reader, c)), None)
    if first is None or len(names) - first <= 4:
        return None
    after = names[first + 1 :]
    if kind_of(grid, first) == "dates":
        parts = [name for name in after if is_clock(name)]
        part, found = "time", len(parts) >= 4 and parts == after[: len(parts)]
    elif [fold(name) for name in after[:4]] == ["q1", "q2", "q3", "q4"]:
        part, parts, found = "quarter", ["1", "2", "3", "4"], True
    else:
        numbers = [int(name) if name.isdecimal() else month_number(name) for name in after[:13]]
        found = numbers[:12] == _MONTHS and numbers[12:] != [13]
        found = found or [fold(name) for name in after[:12]] == list("jfmamjjasond")
        if not grid.has_header and len(after) == len(_MONTHS):
            found = _runs_on(reader, range(first + 1, len(names)))
        part, parts = "month", list(map(str, _MONTHS))
    if not found:
        return None
    count, rest = len(parts), [c for c in range(len(names)) if not first <= c <= first + len(parts)]
    labels = [c for c in rest if not reader.holds_numbers(c) or c < first]
    values = np.column_stack(grid.columns[first + 1 : first + 1 + count]).ravel()
    grid.notes.append(
        f"Each row holds {count} times, so the rows were read as one series, 'value'."
    )
    if skipped := [names[c] for c in rest if c not in labels]:
        grid.notes.append(f"Skipped {listed(skipped)}, beside those times.")
    wide = replace(
        grid,
        names=[
            names[first] if part == "time" else "year",
            part,
            "value",
            *(names[c] for c in labels),
        ],
        columns=[
            np.repeat(grid.columns[first], count),
            np.tile(np.array(parts, TEXT), len(grid.lines)),
            values,
            *(np.repeat(grid.columns[c], count) for c in labels),
        ],
        lines=np.repeat(grid.lines, count),
        units=["", "", grid.units[first + 1], *(grid.units[c] for c in labels)],
        has_header=True,
        aside={},
    )
    # The last year may be unfinished.
    filled = [not is_missing(str(cell)) for cell in values[-count:]]
    wide.keep_rows(np.arange(len(values) - (filled[::-1].index(True) if any(filled) else count)))
    return wide


def _is_period(grid: Grid, reader: NumberReader, column: int) -> bool:
    if column > 3 or kind_of(grid, column) == "dates":
        return column <= 3
    years = reader.plain(column)
    return (
        years is not None and are_whole(years) and YEARS[0] < years.min() <= years.max() < YEARS[1]
    )


def _runs_on(reader: NumberReader, columns: range) -> bool:
    """Whether each row goes on into the next as smoothly as its own cells follow one another."""
    block = [v for v in map(reader.plain, columns) if v is not None and np.sum(~np.isnan(v)) > 2]
    if len(block) < len(columns):
        return False
    table = np.array(block).T
    along, over, apart = (
        np.nanmedian(np.abs(change))
        for change in (np.diff(table), table[1:, 0] - table[:-1, -1], table[:, 6:] - table[:, :6])
    )
    return bool(over < 2 * along < apart)


def stack_groups(grid: Grid, reader: NumberReader, options: ReadOptions) -> Grid | None:
    """Groups of columns side by side: as runs, or as variables that have their own times."""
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
        return _with_shared_time(grid, names, columns, options)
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
    # One time that is the other shifted or scaled only repeats it.
    shared = ~np.isnan(own + other)
    bent = (
        shared.sum() < MIN_ROWS or not shared.all() or np.corrcoef(own, other)[0, 1] < 1 - 1e-9
        if np.nanstd(own) * np.nanstd(other) > 0
        else False
    )
    own, other = own[~np.isnan(own)], other[~np.isnan(other)]
    if (
        len(own) < 2
        or len(other) < 2
        or not ((np.diff(own) > 0).all() and (np.diff(other) > 0).all())
    ):
        return False
    overlap = min(own[-1], other[-1]) - max(own[0], other[0]) > 0.5 * min(
        np.ptp(own), np.ptp(other)
    )
    tagged = _tags([names[first], names[column]])[0] != names[first]
    return stems[0] == stems[1] or bool(overlap and (bent or tagged))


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
    grid: Grid, names: list[str], columns: list[int], options: ReadOptions
) -> Grid | None:
    """Runs under names that repeat, after columns that all runs share."""
    if options.runs_by_place:
        names = [
            re.sub(r"[ _.-]*(?:rep|run|r)?[ _]?\d+(?=\s*(?:[(\[].*)?$)", "", name) or "value"
            for name in names
        ]
    counts = Counter(names[c] for c in columns if names[c])
    repeated = [name for name, count in counts.items() if count > 1]
    shared = [c for c in columns if names[c] not in repeated]
    if len({counts[name] for name in repeated}) != 1 or not shared:
        return None
    places = [[c for c in columns if names[c] == name] for name in repeated]
    groups = [list(group) for group in zip(*places, strict=True)]
    labels = _group_labels(grid, groups)
    # Under "light" and "heat", the names "mean" and "sd" repeat too.
    plain = (
        len(repeated) > 1
        and are_numbered(labels)
        and max(shared) < groups[0][0]
        and not (
            grid.above and are_numbered(repeated) and any(name[-1].isdigit() for name in repeated)
        )
    )
    if not (plain or options.runs_by_place):
        grid.notes.append("If the columns under one name are runs, pass --run auto.")
        return None
    return _as_runs(
        grid,
        [shared + group for group in groups],
        [*(grid.names[c] for c in shared), *repeated],
        labels,
    )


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
    finder = TimeFinder(pooled, NumberReader(pooled, options), [0], [], owners, options)
    times = finder.given([0]).numbers()
    _, firsts, places = np.unique(times, return_index=True, return_inverse=True)
    columns, start = [cells[firsts]], 0
    for group, own in zip(groups, rows, strict=True):
        at = places[start : start + len(own)]
        if len(np.unique(at)) < len(at):
            return None
        columns += [scatter(grid.columns[c][own], at, len(firsts)) for c in group[1:]]
        start += len(own)
    kept = [groups[0][0], *(c for group in groups for c in group[1:])]
    grid.notes.append(
        f"The {len(groups)} time columns differ, so each of their times became a row."
    )
    return replace(
        grid,
        names=[grid.names[c] for c in kept],
        columns=columns,
        lines=lines[firsts],
        units=[grid.units[c] for c in kept],
        aside={},
    )


def scatter(cells: Cells, rows: np.ndarray, length: int) -> Cells:
    """A column of this length that has `cells` in `rows`, and is empty elsewhere."""
    column = np.full(length, "", TEXT) if is_text(cells) else np.full(length, np.nan)
    column[rows] = cells
    return column
