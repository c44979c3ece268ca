"""Read a column of text as dates.

General date parsers swap day and month cell by cell, as each one allows. Here one order has to fit
the whole column, and if two do, the user is asked.
"""

import datetime as dt
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from lanolem.common.arrays import Floats, Ints
from lanolem.errors import InputError
from lanolem.io.cells.arrays import distinct_cells
from lanolem.io.cells.dates import date_orders, parse_clock, parse_day, season, split_clocks
from lanolem.io.cells.numbers import normal
from lanolem.io.grid import Column

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?")


def read_dates(column: Column, clock: Column | None) -> pd.DatetimeIndex:
    """A column of dates, with the time of day in its cells or in those of `clock`."""
    cells = list(map(str, column.cells.tolist()))
    if pattern := column.grid.options.date_format:
        return _by_format(column, cells, pattern)
    if clock is None and _ISO.fullmatch(cells[0]) and len(set(map(len, cells))) == 1:
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            return pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601"))  # the fast way
    days, clocks = split_clocks(cells)
    clocks = clocks if clock is None else clock.cells.tolist()
    midnights = _read_days(column, days, twelve_hours=clocks[0].lower().endswith(("am", "pm")))
    elapsed, offsets = _clock_parts(clock or column, clocks)
    return _with_offsets(clock or column, as_index(midnights, elapsed), offsets)


def read_clock(column: Column, stopwatch: bool = False) -> Ints:
    """A column of clock times as nanoseconds since 0:00. On a stopwatch, 1:30 is 90 seconds."""
    return _clock_parts(column, column.cells.tolist(), stopwatch)[0]


def as_index(days: np.ndarray, elapsed: np.ndarray) -> pd.DatetimeIndex:
    """The moments that lie `elapsed` nanoseconds after the start of `days`."""
    # Nanoseconds reach only from 1677 to 2262; older records get microseconds.
    recent = np.datetime64("1678") < days.min() <= days.max() < np.datetime64("2262")
    moments, durations = ("M8[ns]", "m8[ns]") if recent else ("M8[us]", "m8[us]")
    return pd.DatetimeIndex(days.astype(moments) + elapsed.astype("m8[ns]").astype(durations))


def in_zone(column: Column, dates: pd.Index) -> pd.Index:
    """Any dates in the zone that --timezone names. An hour that repeats is told by its order."""
    zone = column.grid.options.timezone
    if zone is None or not isinstance(dates, pd.DatetimeIndex):
        return dates
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {zone!r} is not a zone such as Europe/Paris.") from None
    if dates.tz is not None:
        return dates.tz_convert(zone)
    try:
        return dates.tz_localize(zone, ambiguous="infer")
    except Exception:  # the class depends on which time-zone library pandas uses
        unsure = dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
        problem = f"is skipped or repeated by a change of clocks in {zone}. Check --timezone."
        raise column.error(int(np.argmax(unsure)), problem) from None


def _by_format(column: Column, cells: list[str], pattern: str) -> pd.DatetimeIndex:
    try:
        dates = pd.to_datetime(cells, format=pattern, errors="coerce", utc="%z" in pattern.lower())
    except (ValueError, re.error) as error:
        raise InputError(f"--date-format {pattern!r} cannot be used: {error}") from None
    column.refuse(dates.isna(), f"does not fit --date-format {pattern!r}.")
    return pd.DatetimeIndex(dates)


def _read_days(column: Column, cells: list[str], twelve_hours: bool) -> np.ndarray:
    codes, distinct = distinct_cells(np.array(cells, object))
    texts, dayfirst = list(map(normal, distinct)), column.grid.options.dayfirst
    if len(texts) > 1 and all(map(season, texts)):
        return np.array(list(map(season, texts)), "M8[D]")[codes]
    orders = date_orders(texts, twelve_hours)
    orders = orders if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    readings = {order: [parse_day(text, order) for text in texts] for order in orders}
    if dayfirst is None and not any(map(all, readings.values())):
        readings["mdy"] = [parse_day(text, "mdy") for text in texts]
    if not any(map(all, readings.values())):
        # The order that fits for longest is the file's, and its first misfit is the fault.
        faulty = codes == max(days.index(None) for days in readings.values())
        remedy = "Correct it, or pass --date-format."
        column.refuse(faulty, f"is not a date like those around it. {remedy}")
    if len(texts) > 1 and re.fullmatch(r"\D+\d\d", texts[0]) and len({t[:3] for t in texts}) == 1:
        problem = "can be a day or a year in that month. Pass --date-format, such as '%b-%d'."
        raise column.error(0, problem)
    whole = {order: np.array(days, "M8[D]")[codes] for order, days in readings.items() if all(days)}
    return _agreed(column, whole)


def _agreed(column: Column, readings: dict[str, np.ndarray]) -> np.ndarray:
    """The days on which all orders agree that fit the whole column."""
    remedy = "Pass --dayfirst or --monthfirst"
    # Read year first, 05/03/21 to 20/03/21 would span 15 years: that is no serious rival.
    if "ymd" in readings and np.ptp(readings["ymd"]) > min(map(np.ptp, readings.values())):
        del readings["ymd"]
    if "ymd" in readings:
        remedy += ", or --date-format such as %y-%m-%d if the year comes first"
    first, *others = readings.values()
    for other in others:
        for row in np.flatnonzero(other != first)[:1]:
            raise column.error(row, f"can be {first[row]} or {other[row]}. {remedy}.")
    return first


def _clock_parts(column: Column, cells: list[str], stopwatch: bool = False) -> tuple[Ints, Floats]:
    """Each cell's nanoseconds since midnight, and its seconds east of UTC or NaN."""
    codes, texts = distinct_cells(np.array(cells, object))
    parts = [parse_clock(normal(text), stopwatch) for text in texts]
    faulty = np.array([part is None for part in parts])[codes]
    column.refuse(faulty, "has no valid time of day. Correct it, or pass --date-format.")
    elapsed, offsets = zip(*filter(None, parts), strict=True)
    return np.array(elapsed, np.int64)[codes], np.array(offsets, np.float64)[codes]


def _with_offsets(column: Column, dates: pd.DatetimeIndex, offsets: Floats) -> pd.DatetimeIndex:
    if (unzoned := np.isnan(offsets)).all():
        return dates
    column.refuse(unzoned, "has no known time zone, though other rows have one. Give all a zone.")
    column.refuse(np.abs(offsets) >= 24 * 3600, "has an impossible time zone.")
    in_utc = (dates - offsets.astype("m8[s]")).tz_localize("UTC")
    zone = dt.timezone(dt.timedelta(seconds=float(offsets[0])))
    return in_utc if np.ptp(offsets) > 0 else in_utc.tz_convert(zone)
