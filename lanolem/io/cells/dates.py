"""Read a column of text as dates or times of day.

General date parsers swap day and month cell by cell, as each one allows. Here one order has to fit
the whole column, and if two do, the user is asked.
"""

import datetime as dt
import re
import unicodedata
import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd

from lanolem.common.arrays import Ints
from lanolem.errors import InputError
from lanolem.io.grid import Grid
from lanolem.io.options import ReadOptions

# How each month's name starts in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
_MONTHS = [re.compile(names) for names in _MONTH_NAMES]
# Hours from UTC. Abbreviations with several meanings, such as IST and CST, need --timezone.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "est": -5}
_ZONES |= {"edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,5})(?: days?,? |d ?|[.:](?=\d\d:\d\d:)))?"
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d))?(?:[.,](?P<fraction>\d+))?\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?$"
)
_CLOCK_START = re.compile(r"(?:^|,?\s+|(?<=\d)[tT_])(?=\d{1,3}:\d\d)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[日일.]?|(\d\d)(\d\d))")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})(?:[-/年]|-?m)(?P<month>\d\d?)月?")
_MONTH_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")
_SEASON = re.compile(r"(\d{4}) ?[-/–] ?(?:\d\d)?(\d\d)")
# In a log's brackets, without colons, or with the year after the time of day.
_RESPELLED = {
    re.compile(r"^\[(.*)\]$"): r"\1",
    re.compile(r"^(\d{8})[tT_ -](\d\d)(\d\d)(\d\d)"): r"\1 \2:\3:\4",
    re.compile(r"^(\D+ \d\d?) (\d\d:\d\d:\d\d(?: \w+)?) (\d{4})$"): r"\1 \3 \2",
}
_ANY_ORDER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WORDS = re.compile(r"(\d+)(?:st|nd|rd|th|er)?|\bde\b|([^\W\d_]+)")
SECOND = 10**9  # nanoseconds


def full_year(digits: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def month_number(word: str) -> int | None:
    return next((n for n, names in enumerate(_MONTHS, 1) if names.match(word.lower())), None)


def _named_date(text: str) -> tuple[int, int, int] | None:
    """Year, month and day of "31 Jan 2024", "January 31st, 2024", "Jan-24" and the like."""
    parts = _WORDS.findall(text)
    numbers = [number for number, _ in parts if number]
    words = [word for _, word in parts if word]
    if len(words) != 1 or len(numbers) not in (1, 2) or not re.fullmatch(r"[\w\s,./'-]+", text):
        return None
    month = month_number(words[0])
    year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
    has_no_year = not numbers and text[0].isdigit() and len(year) == 2  # "31 Jan"
    if month is None or len(year) not in (2, 4) or has_no_year:
        return None
    return full_year(year), month, int(numbers[0]) if numbers else 1


def _season(text: str) -> dt.date | None:
    """The first of two years that follow each other, as in 1975/76."""
    match = _SEASON.fullmatch(text)
    follows = match and int(match[1]) > 0 and (int(match[1]) + 1) % 100 == int(match[2])
    return dt.date(int(match[1]), 1, 1) if match and follows else None


def _parse_day(text: str, order: str) -> dt.date | None:
    """The date in a cell without its time of day. `order` decides only forms such as 01/02/03."""
    text = _WEEKDAY.sub("", text.split(" - ")[0])  # a range of days stands for its first
    try:
        if match := _YEAR_FIRST.fullmatch(text):
            return dt.date(*(int(part) for part in match.groups() if part))
        if match := _YEAR_MONTH.fullmatch(text) or _MONTH_YEAR.fullmatch(text):
            return dt.date(int(match["year"]), int(match["month"]), 1)
        if match := _QUARTER.fullmatch(text):
            return dt.date(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
        if match := _WEEK.fullmatch(text):
            return dt.date.fromisocalendar(int(match[1]), int(match[2]), 1)
        if match := _ANY_ORDER.fullmatch(text):
            part = dict(zip(order, match.group(1, 3, 4), strict=True))
            return dt.date(full_year(part["y"]), int(part["m"]), int(part["d"]))
        named = _named_date(text)
        return dt.date(*named) if named else None
    except (ValueError, OverflowError):
        return None


def _parse_clock(text: str, stopwatch: bool = False) -> tuple[int, int | None] | None:
    """Nanoseconds since midnight, and seconds east of UTC if the cell says."""
    match = _CLOCK.fullmatch(text)
    if match is None:
        return (0, None) if not text else None
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if (stopwatch or match["fraction"]) and not match["second"]:  # minutes and seconds
        hour, minute, second = 0, hour, minute
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    hour += 24 * int(match["days"] or 0)
    fraction = int((match["fraction"] or "").ljust(9, "0")[:9])
    offset = None
    if match["offset"]:
        digits = match["offset"][1:].replace(":", "")
        hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
        offset = int(match["offset"][0] + "1") * (3600 * int(hours) + 60 * int(minutes))
    elif match["zone"] in _ZONES:
        offset = 3600 * _ZONES[match["zone"]]
    return (3600 * hour + 60 * minute + second) * SECOND + fraction, offset


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().strip()


def _split(cell: str) -> tuple[str, str]:
    """A cell's date and its time of day; either may be empty."""
    for pattern, plain in _RESPELLED.items():
        cell = pattern.sub(plain, cell) if pattern.match(cell) else cell
    match = _CLOCK_START.search(cell)
    return (cell[: match.start()], cell[match.end() :]) if match else (cell, "")


def _split_all(cells: list[str]) -> tuple[list[str], list[str]]:
    day, clock = _split(cells[0])
    gap = cells[0][len(day) : len(cells[0]) - len(clock)]
    # Zero-padded dates all end at one place, which saves a search in each.
    if (
        day + gap + clock == cells[0]
        and day
        and gap
        and " " not in day
        and all(cell.find(gap) == len(day) for cell in cells)
    ):
        start = len(day) + len(gap)
        return [cell[: len(day)] for cell in cells], [cell[start:] for cell in cells]
    pairs = list(map(_split, cells))
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def is_clock(cell: str) -> bool:
    return ":" in cell and _parse_clock(_normal(cell)) is not None


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    """Whether the cell is a date in any order. Bare digits, such as 20240131, count as numbers."""
    day, clock = _split(_normal(cell))
    if cell.isdecimal() or _parse_clock(clock) is None:
        return False
    return bool(_season(day)) or any(_parse_day(day, order) for order in ("dmy", "mdy", "ymd"))


def clock_text(duration: dt.timedelta) -> str:
    """A duration as `read_clock` reads it, such as 26:05:00.25."""
    minutes, seconds = divmod(round(duration.total_seconds(), 6), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours}:{minutes:02}:{seconds:09.6f}".rstrip("0").removesuffix(".")


def read_clock(grid: Grid, column: int, stopwatch: bool = False) -> Ints:
    """A column of clock times as nanoseconds since 0:00. On a stopwatch, 1:30 is 90 seconds."""
    return _clock_parts(grid, column, grid.columns[column].tolist(), stopwatch)[0]


def read_dates(
    grid: Grid, column: int, options: ReadOptions, clock_column: int | None = None
) -> pd.DatetimeIndex:
    """A column of dates, with the time of day in its own cells or in `clock_column`."""
    cells = list(map(str, grid.columns[column].tolist()))
    if options.date_format:
        dates = _by_format(grid, column, cells, options.date_format)
    elif clock_column is None and (iso := _as_iso(cells)) is not None:
        dates = iso
    else:
        days, clocks = _split_all(cells)
        if clock_column is not None:
            clocks = grid.columns[clock_column].tolist()
        midnight = _day_parts(grid, column, days, options.dayfirst)
        at = column if clock_column is None else clock_column
        elapsed, offsets = _clock_parts(grid, at, clocks)
        dates = _with_offsets(grid, at, midnight, elapsed, offsets)
    return dates


def in_zone(grid: Grid, column: int, dates: pd.DatetimeIndex, zone: str | None) -> pd.DatetimeIndex:
    """The dates in the zone that --timezone names. An hour that repeats is told by its order."""
    if zone is None:
        return dates
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {zone!r} is not a zone such as Europe/Paris.") from None
    if dates.tz is not None:
        return dates.tz_convert(zone)
    sure = dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    try:
        return dates.tz_localize(zone, ambiguous="infer")
    except Exception:  # the class depends on which time-zone library pandas uses
        problem = f"is skipped or repeated by a change of clocks in {zone}. Check --timezone."
        raise grid.error(int(np.argmax(sure.isna())), column, problem) from None


def _as_iso(cells: list[str]) -> pd.DatetimeIndex | None:
    """The fast way, for ISO 8601 cells of one length."""
    if not _ISO.fullmatch(cells[0]) or set(map(len, cells)) != {len(cells[0])}:
        return None
    with warnings.catch_warnings(action="error"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601"))
        except (ValueError, Warning):
            return None


def _by_format(grid: Grid, column: int, cells: list[str], pattern: str) -> pd.DatetimeIndex:
    try:
        dates = pd.to_datetime(cells, format=pattern, errors="coerce", utc="%z" in pattern.lower())
    except (ValueError, re.error) as error:
        raise InputError(f"--date-format {pattern!r} cannot be used: {error}") from None
    if dates.hasnans:
        problem = f"does not fit --date-format {pattern!r}."
        raise grid.error(int(np.argmax(dates.isna())), column, problem)
    return pd.DatetimeIndex(dates)


def _distinct(cells: list[str]) -> tuple[np.ndarray, list[str], Callable[[int], int]]:
    """Each cell's number among the distinct cells, those cells, and the way back to a row."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    return codes, list(map(_normal, distinct)), lambda code: int(np.argmax(codes == code))


def _day_parts(grid: Grid, column: int, cells: list[str], dayfirst: bool | None) -> np.ndarray:
    codes, texts, row_of = _distinct(cells)
    if len(texts) > 1 and all(map(_season, texts)):
        return np.array(list(map(_season, texts)), "M8[D]")[codes]
    readings = {
        order: [_parse_day(text, order) for text in texts] for order in _orders(texts[0], dayfirst)
    }
    whole = {order: np.array(days, "M8[D]") for order, days in readings.items() if all(days)}
    if not whole:
        # The order that fits for longest is the file's own, and its first misfit is the fault.
        code = max(days.index(None) for days in readings.values())
        problem = "is not a date like those around it. Correct it, or pass --date-format."
        raise grid.error(row_of(code), column, problem)
    # Read year first, 05/03/21 to 20/03/21 would span 15 years: that is no serious rival.
    if "ymd" in whole and np.ptp(whole["ymd"]) > min(np.ptp(days) for days in whole.values()):
        del whole["ymd"]
    first, *others = whole.values()
    for other in others:
        if (other != first).any():
            code = int(np.argmax(other != first))
            remedy = "Pass --dayfirst or --monthfirst"
            if "ymd" in whole:
                remedy += ", or --date-format such as %y-%m-%d if the year comes first"
            problem = f"can be {first[code]} or {other[code]}. {remedy}."
            raise grid.error(row_of(code), column, problem)
    if len(texts) > 1 and re.fullmatch(r"\D+\d\d", texts[0]) and len({t[:3] for t in texts}) == 1:
        problem = "can be a day or a year in that month. Pass --date-format, such as '%b-%d'."
        raise grid.error(0, column, problem)
    return first[codes]


def _orders(example: str, dayfirst: bool | None) -> list[str]:
    if dayfirst is not None:
        return ["dmy" if dayfirst else "mdy"]
    match = _ANY_ORDER.fullmatch(_WEEKDAY.sub("", example))
    # No country writes the month first with points.
    orders = ["dmy"] if match and match[2] == "." else ["dmy", "mdy"]
    return [*orders, "ymd"] if match and len(match[4]) == 2 else orders


def _clock_parts(
    grid: Grid, column: int, cells: list[str], stopwatch: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's nanoseconds since midnight, and its seconds east of UTC or NaN."""
    codes, texts, row_of = _distinct(cells)
    parts = []
    for code, text in enumerate(texts):
        part = _parse_clock(text, stopwatch)
        if part is None:
            problem = "has no valid time of day. Correct it, or pass --date-format."
            raise grid.error(row_of(code), column, problem)
        parts.append(part)
    elapsed = np.array([part[0] for part in parts], np.int64)
    return elapsed[codes], np.array([part[1] for part in parts], np.float64)[codes]


def as_index(days: np.ndarray, elapsed: np.ndarray) -> pd.DatetimeIndex:
    """The moments that lie `elapsed` nanoseconds after the start of `days`."""
    # Nanoseconds reach only from 1677 to 2262; older records get microseconds.
    unit = (
        "ns" if np.datetime64("1678") < days.min() <= days.max() < np.datetime64("2262") else "us"
    )
    return pd.DatetimeIndex(
        days.astype(f"M8[{unit}]") + elapsed.astype("m8[ns]").astype(f"m8[{unit}]")
    )


def _with_offsets(
    grid: Grid, column: int, days: np.ndarray, elapsed: np.ndarray, offsets: np.ndarray
) -> pd.DatetimeIndex:
    dates = as_index(days, elapsed)
    unzoned = np.isnan(offsets)
    if unzoned.all():
        return dates
    if unzoned.any():
        problem = "has no known time zone, though other rows have one. Give all rows a zone."
        raise grid.error(int(np.argmax(unzoned)), column, problem)
    if np.abs(offsets).max() >= 24 * 3600:
        raise grid.error(int(np.argmax(np.abs(offsets))), column, "has an impossible time zone.")
    in_utc = (dates - offsets.astype("m8[s]")).tz_localize("UTC")
    if np.ptp(offsets) > 0:
        return in_utc
    return in_utc.tz_convert(dt.timezone(dt.timedelta(seconds=float(offsets[0]))))
