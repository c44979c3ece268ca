"""One time from several columns, such as year and quarter, or date and hour.

The columns turn as an odometer's wheels do. One is taken for the next wheel if its name says so, or
if it stands next in line and makes the steps even.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.io.cells.arrays import codes_of, distinct_cells
from lanolem.io.cells.dates import SECOND, full_year, month_number, split_label
from lanolem.io.grid import Column, Grid
from lanolem.io.names import SECONDS_IN, names_span, span_of, time_unit, words_of
from lanolem.io.options import fold
from lanolem.io.times.clocks import packed_clocks
from lanolem.io.times.dates import as_index, read_clock
from lanolem.io.times.timeline import Timeline, are_whole, are_years, mostly_one_way, present

_CLOCK = ("hour", "minute", "second")
_AFTER = {
    "year": (("quarter",), ("month", "day", *_CLOCK), ("week",), ("yearday", *_CLOCK)),
    "date": (_CLOCK,),
    "month": (("day", *_CLOCK),),
    "day": (_CLOCK,),
    "hour": (_CLOCK[1:],),
    "minute": (_CLOCK[2:],),
}
_RANGES = {"quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31)}
_RANGES |= {"yearday": (1, 366), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
_QUALIFIERS = ("no", "nr", "number", "ending", "beginning", "utc", "iso")
_MONTH_SLACK = 0.12  # February is this much shorter than January
_Wheels = list["_Wheel"]


class _Wheel(NamedTuple):
    part: str  # a key of _RANGES, the first wheel's key of _AFTER, or "clock" for nanoseconds
    column: Column
    values: np.ndarray
    guessed: bool = False


@dataclass(frozen=True)
class Odometer:
    """Finds a time's wheels among the columns `pool`, which are `given` if the user named them."""

    grid: Grid
    pool: list[Column]
    given: bool = False

    def after_dates(self, column: Column, dates: pd.Index) -> Timeline | None:
        """Bare dates with the hour that other columns give."""
        if not isinstance(dates, pd.DatetimeIndex) or dates.tz or not dates.is_normalized:
            return None
        return self._best(_Wheel("date", column, dates.to_numpy().astype("M8[D]")))

    def from_numbers(self) -> Timeline | None:
        """A time whose first wheel is a year, or a named part of one."""
        for part in ("year", "month", "day", "hour", "minute"):
            named = [column for column in self.pool if _is_named(column, part)]
            for column in named[:1] or (self.pool[:1] if part == "year" else []):
                values = _numbers(column, part)
                if values is None or not are_whole(values) or not (named or are_years(values)):
                    continue
                # Counts may be named y, m or h too, but do not turn one way.
                turning = (named and len(column.name) > 1) or mostly_one_way(np.diff(values))
                if turning and (found := self._best(_Wheel(part, column, values))):
                    return found
        return None

    def _best(self, first: _Wheel) -> Timeline | None:
        """Of the ways to go on from the first wheel, the one that tells the most rows apart."""
        found = (self._longest(self._follow(first, chain)) for chain in _AFTER[first.part])
        return max(filter(None, found), key=lambda time: time.index.nunique(), default=None)

    def _longest(self, wheels: _Wheels) -> Timeline | None:
        """The time from these wheels, without the last ones if guessing them was wrong."""
        if len(wheels) < 2:
            return None
        sure = self.given or not any(wheel.guessed for wheel in wheels)
        index = _assemble(wheels, strict=sure)
        if index is not None and (sure or self._turns_evenly(wheels, index)):
            return Timeline(index, [wheel.column for wheel in wheels])
        return self._longest(wheels[:-1])

    def _follow(self, first: _Wheel, chain: tuple[str, ...]) -> _Wheels:
        wheels, may_guess = [first], self.given or first.part in ("year", "date")
        for part in chain:
            codes = codes_of(self.grid.runs, *(wheel.values.astype(float) for wheel in wheels))
            needed = self.given or 4 * (codes.max() + 1) <= 3 * len(codes)
            free = [c for c in self.pool if all(c is not wheel.column for wheel in wheels)]
            wheel = next(filter(None, (self._named(c, part, needed, wheels) for c in free)), None)
            beside = free if self.given else self.grid.columns[wheels[-1].column.position + 1 :]
            if wheel is None and needed and may_guess and beside and beside[0] in free:
                wheel = self._guessed(beside[0], part)
            wheels += [wheel] if wheel else []
            if wheel is None or wheel.part == "clock":
                break
        return wheels

    def _named(self, column: Column, part: str, needed: bool, wheels: _Wheels) -> _Wheel | None:
        """The column as the next wheel by its name. That is `needed` if many times still repeat."""
        if part == "hour" and needed and (clock := self._clock(column, wheels)):
            return clock
        if not _is_named(column, part) or (values := _numbers(column, part)) is None:
            return None
        name, parts = fold(column.name), [*(wheel.part for wheel in wheels), part]
        in_full = parts[:2] == ["year", "month"] and name == part
        constant = np.ptp(values) == 0 and len(name) > 1 and parts[0] == "year"
        in_fractions = part in _CLOCK and needed and len(name) > 1
        fits = _fits(np.floor(values) if in_fractions else values, part)
        # Beside dates that differ, "hours" may be hours worked and "min" a minimum.
        plain = part in _CLOCK and (name == part or parts[-2] == "minute")
        wanted = needed or constant or plain
        return _Wheel(part, column, values) if in_full or (fits and wanted) else None

    def _clock(self, column: Column, wheels: _Wheels) -> _Wheel | None:
        """The time of day, from clock times or from numbers under a name such as "hhmm"."""
        if column.kind == "clock":
            one_day = all(np.ptp(wheel.values) == 0 for wheel in wheels) and not self.given
            return None if one_day else _Wheel("clock", column, read_clock(column))
        timed = fold(column.name).startswith(("time", "hhmm", "zeit", "uhrzeit"))
        values = _numbers(column, "hour") if timed or _is_named(column, "hour") else None
        if values is None or values.max() <= 24:
            return self._guessed(column, "hour") if timed else None
        # Clock times start again with each day, and reach at least 6:00.
        falls, new_day = np.diff(values) < 0, wheels[-1].values[1:] != wheels[-1].values[:-1]
        daily = new_day.any() and falls[new_day].all() and 600 <= values.max() <= 2_400
        restarts = falls.any() and not timed
        clock = packed_clocks(column, values, bool(self.given or daily or restarts))
        return None if clock is None else _Wheel("clock", column, clock)

    def _guessed(self, column: Column, part: str) -> _Wheel | None:
        if (values := _numbers(column, part)) is None:
            return None
        if part == "hour" and values.max() > 24:
            clock = packed_clocks(column, values, sure=self.given)
            return None if clock is None else _Wheel("clock", column, clock, guessed=True)
        # Four replicates a year look like quarters, so it takes more than their number.
        labelled = str(column.cells[0])[0] in "Qq"
        if part == "quarter" and self.grid.has_header and not (labelled or self.given):
            return None
        return _Wheel(part, column, values, guessed=True) if _fits(values, part) else None

    def _turns_evenly(self, wheels: _Wheels, index: pd.Index) -> bool:
        """Whether the step is the usual one where the wheels before each guessed one move on."""
        steps = np.diff(Timeline(index, []).amounts())
        moving = (np.diff(self.grid.runs) == 0) & (steps != 0)
        usual = np.median(steps[moving]) if moving.any() else 0.0
        even = np.abs(steps - usual) <= _MONTH_SLACK * abs(usual)
        untested = not self.grid.has_header and len(wheels) > 2  # passes, if a wheel never turns
        for before, wheel in pairwise(wheels):
            turns = moving & (before.values[1:] != before.values[:-1])
            if wheel.guessed and not (np.mean(even[turns]) > 0.75 if turns.any() else untested):
                return False
        return bool(usual != 0)


def _is_named(column: Column, part: str) -> bool:
    words = words_of(column.name)
    if part == "yearday":
        return any(names_span(word, "day") for word in words) or fold(column.name) == "jday"
    stem = [word for word in words if fold(word) not in _QUALIFIERS]
    return len(stem) == 1 and names_span(stem[0], part) and not column.name[-1].isdigit()


def _numbers(column: Column, part: str) -> Floats | None:
    """A column's numbers, also from "Mar", "Q1" or "Day 3"; None if it has other cells."""
    if column.plain is not None:
        calendar = {"year", "month"} <= set(map(fold, column.grid.names))
        if calendar and fold(column.name) == part and part not in _CLOCK:
            return present(column)
        return None if np.isnan(column.plain).any() else column.plain
    codes, cells = distinct_cells(column.cells)
    if len(cells) > _RANGES["yearday"][1] or not column.is_text:
        return None
    labels = [split_label(cell) for cell in cells]
    if all(label and names_span(label[1], part.replace("yearday", "day")) for label in labels):
        return np.array([label[0] for label in labels if label])[codes]
    months = [month_number(cell) for cell in cells]
    return np.array(months, float)[codes] if part == "month" and all(months) else None


def _assemble(wheels: _Wheels, strict: bool) -> pd.Index | None:
    part = {wheel.part: wheel.values for wheel in wheels}
    elapsed = part.get("clock", np.zeros(len(wheels[0].values), np.int64))
    yearless = wheels[0].part == "month"
    if yearless:  # any years serve, if they have the file's 29 February
        passed = np.cumsum(np.diff(part["month"], prepend=0) < 0)
        leap = passed[(part["month"] == 2) & (part["day"] == 29)]
        part["year"] = passed + (2000 - leap[0] if leap.size else 2001)
    for name in ("day", *_CLOCK) if "year" not in part else _CLOCK:
        seconds = part.get(name, 0) * SECONDS_IN[name]
        elapsed = elapsed + np.round(seconds * SECOND).astype(np.int64)
    if "date" in part:
        return as_index(part["date"], elapsed)
    if "year" not in part:
        return pd.TimedeltaIndex(elapsed.astype("m8[ns]"))
    days, valid = calendar_days(part)
    if not (strict or valid.all()):
        return None
    wheels[0].column.refuse(~valid, "and the cells beside it make no date. Correct them.")
    dates = as_index(days, elapsed)
    return dates - pd.Timestamp(days.min().astype("M8[Y]")) if yearless else dates


def subdivide(coarse: Timeline, column: Column) -> Timeline | None:
    """A time with a finer part: in the part's unit, or else in even shares of a step."""
    amounts, whole = coarse.amounts(), coarse.columns[0].name
    timed = coarse.index.dtype.kind in "mM"
    unit = "second" if timed else coarse.unit or time_unit(whole) or span_of(whole)
    finer = column.time_unit or span_of(column.name)
    if unit and finer and column.plain is not None:
        extra = present(column) * SECONDS_IN[finer] / SECONDS_IN[unit]
    else:
        moments, distinct = codes_of(amounts), np.unique(amounts)
        cycle = column.codes[moments == np.argmax(np.bincount(moments))]
        if len(distinct) < 2 or sorted(cycle) != list(range(column.codes.max() + 1)):
            return None
        extra = np.argsort(cycle)[column.codes] / len(cycle) * np.median(np.diff(distinct))
    index = coarse.index + (pd.to_timedelta(extra, unit="s") if timed else extra)
    return Timeline(index.rename(coarse.index.name), [*coarse.columns, column], coarse.unit)


def _fits(values: Floats, part: str) -> bool:
    low, high = _RANGES[part]
    return are_whole(values) and low <= values.min() and values.max() <= high


def calendar_days(part: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The days that a year and its parts name, and which of them exist."""
    whole = {name: np.clip(values, -1, 9_999).astype(np.int64) for name, values in part.items()}
    valid = np.all([whole[n] == part[n] for n in part if n not in (*_CLOCK, "clock")], axis=0)
    years = whole["year"]
    if years.min() >= 0 and years.max() < 100:
        years = np.array([full_year(f"{year:02}") for year in range(100)])[years]
    start = (years - 1970).astype("M8[Y]")
    valid &= years > 0
    if "week" in part:
        return _mondays(years, whole["week"]), valid
    if "yearday" in part:
        days = start.astype("M8[D]") + (whole["yearday"] - 1)
        return days, valid & (days.astype("M8[Y]") == start)
    month = whole["month"] if "month" in part else 3 * whole["quarter"] - 2
    months = start.astype("M8[M]") + (month - 1)
    days = months.astype("M8[D]") + (whole.get("day", 1) - 1)
    return days, valid & (months.astype("M8[Y]") == start) & (days.astype("M8[M]") == months)


def _mondays(years: Ints, weeks: Ints) -> np.ndarray:
    """The start of each week. If the file's long years are not ISO 8601's, the file's count."""
    span = np.arange(years.min(), years.max() + 2)
    fourth = (span - 1970).astype("M8[Y]").astype("M8[D]") + 3  # always in week 1
    starts = np.busday_offset(fourth, 0, roll="backward", weekmask="Mon")
    long = np.isin(span[:-1], years[weeks == 53])
    if (np.diff(starts).astype(int)[long] < 53 * 7).any():
        starts = starts[0] + 7 * np.cumsum([0, *(52 + long)])
    return starts[years - years.min()] + 7 * (weeks - 1)
