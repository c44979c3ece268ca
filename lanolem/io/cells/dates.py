"""Read one cell as a date, a time of day, or a time with a label such as "Day 7"."""

import datetime as dt
import re
from functools import lru_cache

from lanolem.io.cells.numbers import PLAIN, normal
from lanolem.io.names import SECONDS_IN, span_of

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
_FORMS = (
    re.compile(r"(?P<y>\d{4})[-/.年년] ?(?P<m>\d\d?)[-/.月월] ?(?P<d>\d\d?)[日일.]?"),
    re.compile(r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)"),
    re.compile(r"(?P<y>\d{4})(?:(?:[-/年]|-?m)(?P<m>\d\d?)月?|[- ]?q(?P<q>[1-4])|-?w(?P<w>\d\d?))"),
    re.compile(r"(?:(?P<m>\d\d?)[-/]|q(?P<q>[1-4])[-/ ]?)(?P<y>\d{4})"),
)
_SEASON = re.compile(r"(\d{4}) ?[-/–] ?(?:\d\d)?(\d\d)")
# In a log's brackets, without colons, or with the year after the time of day.
_RESPELLED = {
    re.compile(r"^\[(.*)\]$"): r"\1",
    re.compile(r"^(\d{8})[tT_ -](\d\d)(\d\d)(\d\d)"): r"\1 \2:\3:\4",
    re.compile(r"^(\D+ \d\d?) (\d\d:\d\d:\d\d(?: \w+)?) (\d{4})$"): r"\1 \3 \2",
}
_ANY_ORDER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WORDS = re.compile(r"(\d+)(?:st|nd|rd|th|er)?|\bde\b|([^\W\d_]+)")
_NUMBER = r"\d+(?:[.,]\d+)?"
_LABELLED = re.compile(rf"([^\W\d_]*)[\s_=.:]*([-+]?{_NUMBER})\s*([^\W\d_]*)\.?")
_AMOUNT = re.compile(rf"({_NUMBER})\s*([^\W\d_]+)\s*")
SECOND = 10**9  # nanoseconds


def full_year(digits: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def month_number(word: str) -> int | None:
    return next((n for n, names in enumerate(_MONTHS, 1) if names.match(word.lower())), None)


def _named_date(text: str) -> dict[str, str]:
    """The parts of "31 Jan 2024", "January 31st, 2024", "Jan-24" and the like; else none."""
    parts = _WORDS.findall(text)
    numbers, words = (list(filter(None, (part[side] for part in parts))) for side in (0, 1))
    if len(words) != 1 or len(numbers) not in (1, 2) or not re.fullmatch(r"[\w\s,./'-]+", text):
        return {}
    month, year = month_number(words[0]), numbers.pop(0 if len(numbers[0]) == 4 else -1)
    has_year = len(year) == 4 or (len(year) == 2 and (numbers or not text[0].isdigit()))  # "31 Jan"
    return {"y": year, "m": str(month), "d": [*numbers, "1"][0]} if month and has_year else {}


def season(text: str) -> dt.date | None:
    """The first of two years that follow each other, as in 1975/76."""
    match = _SEASON.fullmatch(text)
    follows = match and int(match[1]) > 0 and (int(match[1]) + 1) % 100 == int(match[2])
    return dt.date(int(match[1]), 1, 1) if match and follows else None


def parse_day(text: str, order: str) -> dt.date | None:
    """The date in a cell without its time of day. `order` decides only forms such as 01/02/03."""
    text = _WEEKDAY.sub("", text.split(" - ")[0])  # a range of days stands for its first
    if match := _ANY_ORDER.fullmatch(text):
        part = dict(zip(order, match.group(1, 3, 4), strict=True))
    else:
        forms = filter(None, (form.fullmatch(text) for form in _FORMS))
        part = next((form.groupdict() for form in forms), {}) or _named_date(text)
    try:
        if part.get("w"):
            return dt.date.fromisocalendar(int(part["y"]), int(part["w"]), 1)
        month = part.get("m") or 3 * int(part.get("q") or 1) - 2
        return dt.date(full_year(part["y"]), int(month), int(part.get("d", 1))) if part else None
    except (ValueError, OverflowError):
        return None


def parse_clock(text: str, stopwatch: bool = False) -> tuple[int, int | None] | None:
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


def _split(cell: str) -> tuple[str, str]:
    """A cell's date and its time of day; either may be empty."""
    for pattern, plain in _RESPELLED.items():
        cell = pattern.sub(plain, cell) if pattern.match(cell) else cell
    match = _CLOCK_START.search(cell)
    return (cell[: match.start()], cell[match.end() :]) if match else (cell, "")


def split_clocks(cells: list[str]) -> tuple[list[str], list[str]]:
    """The date and the time of day of each cell."""
    day, clock = _split(cells[0])
    gap = cells[0][len(day) : len(cells[0]) - len(clock)]
    # Zero-padded dates all end at one place, which saves a search in each.
    regular = day and gap and " " not in day and day + gap + clock == cells[0]
    if regular and all(cell.find(gap) == len(day) for cell in cells):
        start = len(day) + len(gap)
        return [cell[: len(day)] for cell in cells], [cell[start:] for cell in cells]
    pairs = list(map(_split, cells))
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def is_clock(cell: str) -> bool:
    return ":" in cell and parse_clock(normal(cell)) is not None


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    """Whether the cell is a date in any order. Bare digits, such as 20240131, count as numbers."""
    day, clock = ("", "") if PLAIN.fullmatch(cell) else _split(normal(cell))
    if not day or parse_clock(clock) is None:
        return False
    return bool(season(day)) or any(parse_day(day, order) for order in ("dmy", "mdy", "ymd"))


def clock_text(duration: dt.timedelta) -> str:
    """A duration as `read_clock` reads it, such as 26:05:00.25."""
    minutes, seconds = divmod(round(duration.total_seconds(), 6), 60)
    hours, minutes = divmod(int(minutes), 60)
    hour = f"{hours // 24} days {hours % 24}" if hours > 999 else hours  # else it looks like a year
    return f"{hour}:{minutes:02}:{seconds:09.6f}".rstrip("0").removesuffix(".")


def date_orders(days: list[str], twelve_hours: bool) -> list[str]:
    """The orders of day, month and year that these distinct dates are likely to have."""
    match = _ANY_ORDER.fullmatch(_WEEKDAY.sub("", days[0]))
    # No country writes the month first with points, but American loggers do, with AM and PM.
    dotted = match and match[2] == "."
    orders = ["dmy"] if dotted and not twelve_hours else ["dmy", "mdy"]
    return [*orders, "ymd"] if match and len(match[4]) == 2 and (days[1:] or not dotted) else orders


def label_span(word: str) -> str:
    return "minute" if word == "m" else span_of(word)


def split_label(cell: str) -> tuple[float, str] | None:
    """The number in a cell, and the word beside it in lower case. A unit after it counts most."""
    if (match := _LABELLED.fullmatch(cell)) and (match[1] or match[3]):
        return float(match[2].replace(",", ".")), (match[3] or match[1]).lower()
    amounts = _AMOUNT.findall(cell)
    spans = [label_span(word) for _, word in amounts]
    if len(amounts) < 2 or not all(spans) or _AMOUNT.sub("", cell):
        return None
    seconds = sum(float(n.replace(",", ".")) * SECONDS_IN[label_span(word)] for n, word in amounts)
    return seconds / SECONDS_IN[spans[-1]], spans[-1]
