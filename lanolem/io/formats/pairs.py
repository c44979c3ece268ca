"""Logs in which each value follows its name, as in "t:500,temp:21.5" or "t=500 temp=21.5"."""

import re
from dataclasses import replace

import numpy as np

from lanolem.common.wording import counted
from lanolem.io.cells.arrays import TEXT
from lanolem.io.grid import Column, Grid
from lanolem.io.limits import check_size

# A name, a number, and a unit unless that word is the next name.
_PAIR = re.compile(
    r"([^\W\d][\w .()\[\]/%°-]{0,60}?) ?[:=] *([-+]?(?:[\d.]+(?:,\d+)?(?:e[-+]?\d+)?|nan|inf))"
    r"(?: ?([^\s\d,;|:=.][^\s,;|:=]*)(?=[\s,;|]|$)(?! ?[:=]))?(?:[\s,;|]+|$)",
    re.IGNORECASE,
)
_STAMP = re.compile(r"\s*(?:(\d+:[\d:.]+) -> )?")  # as a serial monitor puts it in front


def read_pairs(grid: Grid, lines: list[str], first: list[str]) -> Grid | None:
    """A column for each name, if the first lines are pairs. A name that recurs starts a row."""
    others = [line for line in first if not _pairs(line)]
    # Pairs around rows of numbers are only a table's settings.
    if 2 * len(others) >= len(first) or sum(line.lstrip()[:1].isdigit() for line in others) > 2:
        return None
    found: dict[tuple[str, str], dict[int, str]] = {}  # the cells by name and unit, and by row
    starts, skipped = list[int](), []
    for number, line in enumerate(lines, 1):
        if not (pairs := _pairs(line)) and line.strip():
            skipped.append(number)
        for name, value, unit in pairs:
            cells = found.setdefault((name, unit), {})
            starts += [number] if not starts or len(starts) - 1 in cells else []
            cells[len(starts) - 1] = value
        check_size(len(starts), len(found))
    grid.note("pairs", "Read each value under the name before it.")
    if skipped:
        text = f"Skipped {counted(len(skipped), 'line')} of another form, from line {skipped[0]}."
        grid.note("skipped-lines", text, lines=skipped)
    rows = range(len(starts))
    columns = [
        Column(name, np.array([cells.get(row, "") for row in rows], TEXT), unit)
        for (name, unit), cells in found.items()
    ]
    return replace(grid, columns=columns, lines=np.array(starts), has_header=True)


def _pairs(line: str) -> list[tuple[str, str, str]]:
    """Each name, value and unit, if the line has nothing else."""
    stamp, rest = _STAMP.split(line, maxsplit=1)[1:]
    if not _PAIR.match(rest) or _PAIR.sub("", rest):
        return []
    return [("time of day", stamp, "")] * bool(stamp) + _PAIR.findall(rest)
