"""One time from several columns, such as year and quarter, or date and hour.

The columns turn as an odometer's wheels do. One is taken for the next wheel if its name says so, or
if it stands next in line and makes the steps even.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.io.cells.dates import SECOND, as_index, full_year, month_number, read_clock
from lanolem.io.cells.labels import split_label
from lanolem.io.cells.numbers import NumberReader
from lanolem.io.grid import codes_of, distinct_cells, is_text
from lanolem.io.names import SECONDS_IN, names_span, span_of, time_unit, words_of
from lanolem.io.options import fold
from lanolem.io.times.clocks import packed_clocks
from lanolem.io.times.kinds import kind_of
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


@dataclass(frozen=True)
class _Wheel:
    part: str  # a key of _RANGES, the first wheel's key of _AFTER, or "clock" for nanoseconds
    column: int
    values: np.ndarray
    guessed: bool = False


class Odometer:
    """Finds a time's wheels among the columns `pool`, which are `given` if the user named them."""

    def __init__(
        self, reader: NumberReader, pool: list[int], runs: Ints, given: bool = False
    ) -> None:
        self._grid, self._reader, self._pool = reader.grid, reader, pool
        self._runs, self._given = runs, given

    def after_dates(self, column: int, dates: pd.DatetimeIndex) -> Timeline | None:
        """Bare dates with the hour that other columns give."""
        if dates.tz is not None or not dates.is_normalized:
            return None
        return self._best(_Wheel("date", column, dates.to_numpy().astype("M8[D]")))

    def from_numbers(self) -> Timeline | None:
        """A time whose first wheel is a year, or a named part of one."""
        for part in ("year", "month", "day", "hour", "minute"):
            named = next((c for c in self._pool if self._is_named(c, part)), None)
            if named is None and (part != "year" or not self._pool):
                continue
            column = self._pool[0] if named is None else named
            values = self._numbers(column, part)
            if values is None or not are_whole(values):
                continue
            if named is None and not are_years(values):
                continue
            # Counts may be named y, m or h too, but do not turn one way.
            spelled = named is not None and len(self._grid.names[column]) > 1
            turning = spelled or mostly_one_way(np.diff(values))
            if turning and (found := self._best(_Wheel(part, column, values))):
                return found
        return None

    def _best(self, first: _Wheel) -> Timeline | None:
        """Of the ways to go on from the first wheel, the one that tells the most rows apart."""
        best, most = None, 0
        for chain in _AFTER[first.part]:
            wheels = self._follow(first, chain)
            while len(wheels) > 1:
                guessed = any(wheel.guessed for wheel in wheels)
                index = self._assemble(wheels, strict=not guessed or self._given)
                if index is not None and (
                    self._given or not guessed or self._turns_evenly(wheels, index)
                ):
                    if index.nunique() > most:
                        best, most = Timeline(index, [w.column for w in wheels]), index.nunique()
                    break
                wheels.pop()
        return best

    def _follow(self, first: _Wheel, chain: tuple[str, ...]) -> list[_Wheel]:
        wheels = [first]
        for part in chain:
            codes = codes_of(self._runs, *(wheel.values.astype(float) for wheel in wheels))
            needed = self._given or 4 * (codes.max() + 1) <= 3 * len(codes)
            free = [c for c in self._pool if c not in [wheel.column for wheel in wheels]]
            calendar = first.part == "year" and chain[0] == "month"
            candidates = (self._named_wheel(c, part, needed, calendar, wheels) for c in free)
            wheel = next(filter(None, candidates), None)
            beside = free[:1] if self._given else [c for c in free if c == wheels[-1].column + 1]
            may_guess = needed and (self._given or first.part in ("year", "date"))
            if wheel is None and may_guess and beside:
                wheel = self._guessed_wheel(beside[0], part)
            if wheel is None:
                break
            wheels.append(wheel)
            if wheel.part == "clock":
                break
        return wheels

    def _named_wheel(
        self, column: int, part: str, needed: bool, calendar: bool, wheels: list[_Wheel]
    ) -> _Wheel | None:
        grid, name = self._grid, fold(self._grid.names[column])
        if part == "hour" and needed and kind_of(grid, column) == "clock":
            one_day = all(np.ptp(wheel.values) == 0 for wheel in wheels) and not self._given
            return None if one_day else _Wheel("clock", column, read_clock(grid, column))
        timed = part == "hour" and name.startswith(("time", "hhmm", "zeit", "uhrzeit"))
        if not (self._is_named(column, part) or timed):
            return None
        if (values := self._numbers(column, part)) is None:
            return None
        if part == "hour" and needed and values.max() > 24:
            restarts = (np.diff(values) < 0).any() and not timed
            clock = packed_clocks(
                grid, column, values, sure=restarts or self._given or _is_daily(values, wheels)
            )
            return None if clock is None else _Wheel("clock", column, clock)
        if timed:
            return self._guessed_wheel(column, part) if needed else None
        if calendar and name == part:
            return _Wheel(part, column, values)
        constant = np.ptp(values) == 0 and len(name) > 1 and wheels[0].part == "year"
        fits = _fits(values, part) or (
            part in _CLOCK and needed and _fits(np.floor(values), part) and len(name) > 1
        )
        # Beside dates that differ, "hours" may be hours worked and "min" a minimum.
        plain = part in _CLOCK and (name == part or wheels[-1].part == "minute")
        return _Wheel(part, column, values) if fits and (needed or constant or plain) else None

    def _guessed_wheel(self, column: int, part: str) -> _Wheel | None:
        values = self._numbers(column, part)
        if values is not None and part == "hour" and values.max() > 24:
            clock = packed_clocks(self._grid, column, values, sure=self._given)
            return None if clock is None else _Wheel("clock", column, clock, guessed=True)
        if values is None or not _fits(values, part):
            return None
        # Four replicates a year look like quarters, so it takes more than their number.
        labelled = is_text(self._grid.columns[column]) and self._grid.columns[column][0][0] in "Qq"
        if part == "quarter" and not (labelled or self._given or not self._grid.has_header):
            return None
        return _Wheel(part, column, values, guessed=True)

    def _is_named(self, column: int, part: str) -> bool:
        name = self._grid.names[column]
        words = words_of(name)
        if part == "yearday":
            return any(names_span(word, "day") for word in words) or fold(name) == "jday"
        stem = [word for word in words if fold(word) not in _QUALIFIERS]
        return len(stem) == 1 and names_span(stem[0], part) and not name[-1].isdigit()

    def _numbers(self, column: int, part: str) -> Floats | None:
        """A column's numbers, also from "Mar", "Q1" or "Day 3"; None if it has other cells."""
        if (values := self._reader.plain(column)) is not None:
            names = list(map(fold, self._grid.names))
            if names[column] == part and {"year", "month"} <= {*names} and part not in _CLOCK:
                return present(self._grid, column, values)
            return None if np.isnan(values).any() else values
        codes, cells = distinct_cells(self._grid.columns[column])
        if len(cells) > _RANGES["yearday"][1]:
            return None
        labels = [split_label(cell) for cell in cells]
        if all(label and names_span(label[1], part.replace("yearday", "day")) for label in labels):
            return np.array([label[0] for label in labels if label])[codes]
        months = [month_number(cell) for cell in cells]
        return np.array(months, float)[codes] if part == "month" and all(months) else None

    def _turns_evenly(self, wheels: list[_Wheel], index: pd.Index) -> bool:
        """Whether the step is the usual one where the wheels before each guessed one move on."""
        steps = np.diff(Timeline(index, []).amounts())
        moving = (np.diff(self._runs) == 0) & (steps != 0)
        usual = np.median(steps[moving]) if moving.any() else 0.0
        even = np.abs(steps - usual) <= _MONTH_SLACK * abs(usual)
        for wheel, before in zip(wheels[1:], wheels, strict=False):
            turns = moving & (before.values[1:] != before.values[:-1])
            if wheel.guessed and not (
                np.mean(even[turns]) > 0.75
                if turns.any()
                else not self._grid.has_header and len(wheels) > 2
            ):
                return False
        return bool(usual != 0)

    def _assemble(self, wheels: list[_Wheel], strict: bool) -> pd.Index | None:
        part = {wheel.part: wheel.values for wheel in wheels}
        elapsed = part.get("clock", np.zeros(len(self._runs), np.int64))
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
        if not valid.all():
            if not strict:
                return None
            problem = "and the cells beside it make no date. Correct them."
            raise self._grid.error(int(np.argmin(valid)), wheels[0].column, problem)
        dates = as_index(days, elapsed)
        return dates - pd.Timestamp(days.min().astype("M8[Y]")) if yearless else dates


def subdivide(reader: NumberReader, coarse: Timeline, column: int) -> Timeline | None:
    """A time with a finer part: in the part's own unit, or else in even shares of a step."""
    grid, amounts, name = reader.grid, coarse.amounts(), reader.grid.names[column]
    timed = coarse.index.dtype.kind in "mM"
    whole = grid.names[coarse.columns[0]]
    unit = "second" if timed else coarse.unit or time_unit(whole) or span_of(whole)
    own, values = time_unit(name, grid.units[column]) or span_of(name), reader.plain(column)
    moments, distinct = codes_of(amounts), np.unique(amounts)
    if unit and own and values is not None:
        extra = present(grid, column, values) * SECONDS_IN[own] / SECONDS_IN[unit]
    else:
        parts = codes_of(grid.columns[column])
        cycle = parts[moments == np.argmax(np.bincount(moments))]
        if len(distinct) < 2 or sorted(cycle) != list(range(parts.max() + 1)):
            return None
        extra = np.argsort(cycle)[parts] / len(cycle) * np.median(np.diff(distinct))
    index = coarse.index + (pd.to_timedelta(extra, unit="s") if timed else extra)
    return Timeline(index.rename(coarse.index.name), [*coarse.columns, column], coarse.unit)


def _fits(values: Floats, part: str) -> bool:
    low, high = _RANGES[part]
    return are_whole(values) and low <= values.min() and values.max() <= high


def _is_daily(values: Floats, wheels: list[_Wheel]) -> bool:
    """Whether numbers start again with each day, at a full hundred as clock times do."""
    new_day = wheels[-1].values[1:] != wheels[-1].values[:-1]
    return bool(
        new_day.any() and (np.diff(values)[new_day] < 0).all() and 600 <= values.max() <= 2_400
    )


def calendar_days(part: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The days that a year and its parts name, and which of them exist."""
    whole = {name: np.clip(values, -1, 9_999).astype(np.int64) for name, values in part.items()}
    valid = np.logical_and.reduce(
        [whole[n] == part[n] for n in part if n not in (*_CLOCK, "clock")]
    )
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
    """The start of each week. If the file's long years are not ISO 8601's, its own are counted."""
    span = np.arange(years.min(), years.max() + 2)
    fourth = (span - 1970).astype("M8[Y]").astype("M8[D]") + 3  # always in week 1
    starts = np.busday_offset(fourth, 0, roll="backward", weekmask="Mon")
    long = np.isin(span[:-1], years[weeks == 53])
    if (np.diff(starts).astype(int)[long] < 53 * 7).any():
        starts = starts[0] + 7 * np.cumsum([0, *(52 + long)])
    return starts[years - years.min()] + 7 * (weeks - 1)
