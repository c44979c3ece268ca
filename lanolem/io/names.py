"""What a name says about its column: whether it is a time, and in which unit."""

import re
import unicodedata

from lanolem.io.options import fold, split_unit

_SPANS = {
    "year": "years?|yrs?|y{1,4}|jahre?|années?|años?|anno|год",
    "quarter": "quarters?|qtr|q|quartal|trimestre",
    "month": "months?|mon?|mm?|monate?|mois|mes|mese",
    "week": "weeks?|wks?|w|wochen?|semaines?|semanas?",
    "day": "days?|dd?|dy|doy|tage?|jours?|d[ií]as?",
    "hour": "hours?|hrs?|hh?|stunden?|heures?|horas?",
    "minute": "minutes?|mins?|mm?|mn|minuten",
    "second": "seconds?|secs?|ss?|sekunden?",
    "ms": "ms|msec|millis(?:ec(?:onds?)?)?",
    "µs": "[μu]s(?:ec)?|micros(?:ec(?:onds?)?)?",
    "ns": "ns|nsec|nanos(?:ec(?:onds?)?)?",
}
SECONDS_IN: dict[str, float] = {"year": 31_557_600, "month": 2_629_800, "week": 604_800}
SECONDS_IN |= {"day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
SECONDS_IN |= {"ms": 1e-3, "µs": 1e-6, "ns": 1e-9}

_TIME_WORDS = (
    "t|time|times|timestamp|date|dates|datetime|year|yr|quarter|month|week|day|days|hour|hours"
    "|minute|minutes|second|seconds|sec|secs|elapsed|epoch|step|timestep|generation|ds"
    "|zeit|datum|jahr|monat|woche|tag|temps|année|mois|jour|tiempo|fecha|año|mes|día|tempo|anno"
    "|tijd|tid|czas|время|дата|год|时间|時間|時刻|日期|日付|시간|날짜"
)
_TIME_NAME = re.compile(
    rf"(?:{_TIME_WORDS})|(?:t|time|zeit|temps)(?: ?[_/,] ?| in | )(?:[mµμun]?s|sec|min|h|hr|d|days)"
    r"|(?:elapsed|date|unix|decimal|sim)[ _-]?(?:time|date|year)|time[ _-](?:stamp|step)"
)
_TIME_TOKEN = re.compile(rf"{_TIME_WORDS}|(?:time|zeit).*|.*(?:time|zeit)")
_STEP_NAME = re.compile(r"(?:[dD]elta|d|Δ)[ _]?(?:t|[tT]ime)(?:_\w+)?")
_COUNTER_NAME = re.compile(
    r"(?:index|idx|id|row|sample|record|no|nr|#|unnamed: 0)(?: ?(?:no|nr|#))?\.?"
)
_RUN_NAME = re.compile(
    r"(?:well|subject|patient|animal|sample|run|trial|rep(?:licate)?|batch|flask|id)"
    r"(?:[ _]?(?:id|no|nr|number|name|position))?\.?"
)
_STATISTICS = {
    "se": r"se|sem|s\.e\.(?:m\.?)?|(?:std\.? ?|standard )?err(?:ors?)?\.?|unc|uncertainty|±|\+/-",
    "sd": r"sd|s\.d\.?|std|std?\.? ?dev\.?|standard deviation|(?:sigma|σ)(?=.)|(?<=.)(?:sigma|σ)",
    "mean": "mean|avg|average",
    "count": "n",
}
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³·].*|[-1#]|[hkmcµμunGM]?(?:m|s|g|l|L|V|A|W|N|J|K|Pa|Hz|mol|M|bar|Wh)"
    r"|(?i:units?|rad|deg|deg ?[cf]|celsius|counts?|percent|pp[mb]|rpm|a\.?u\.?|usd|eur|thousands"
    r"|(?:milli|micro|kilo)?(?:volt|amp|ampere|watt|ohm|met(?:er|re)|gram|newton|pascal|degree)s?"
    r"|kelvin|hertz|y+[-/.]m+.*)"
)


def names_span(word: str, span: str) -> bool:
    """Whether a word is a name for this span of time, as "yr" is for a year."""
    return re.fullmatch(_SPANS[span], fold(word).rstrip(".")) is not None


def span_of(word: str) -> str:
    """The span of time that a unit names, such as "hour" for "h"; empty if it is none."""
    if word in ("m", "M", "mm", "W", "mM", "mS", "µS", "uS", "nS"):  # other quantities' units
        return ""
    return next((span for span in SECONDS_IN if names_span(word, span)), "")


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or ((len(cell) > 1 or cell in "hd") and span_of(cell)))


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times. A capital T is as often a temperature."""
    stem = split_unit(name.strip())[0]
    return stem != "T" and _TIME_NAME.fullmatch(fold(stem)) is not None


def is_step_name(name: str) -> bool:
    """Whether a column of this name holds the time between rows."""
    return _STEP_NAME.fullmatch(split_unit(name)[0]) is not None


def is_counter_name(name: str) -> bool:
    """Whether a column of this name numbers the rows, if it steps by one."""
    return _COUNTER_NAME.fullmatch(fold(name)) is not None


def is_run_name(name: str) -> bool:
    """Whether the labels in a column of this name tell runs apart."""
    return _RUN_NAME.fullmatch(fold(name)) is not None


def statistic_of(name: str) -> tuple[str, str]:
    """Which of `_STATISTICS` a name states, and of what: "sd" and "x" for "x_sd" or "SD (x)"."""
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[a-z])(?=err\b)", " ", name))
    stem, opened = split_unit(spaced)[0], re.sub(r" ?[(\[](.*)[)\]]$", r" \1", spaced)
    kind, subject = "", stem
    for found, word in _STATISTICS.items() if split_unit(name)[0] != "Se" else ():  # selenium
        pattern = re.compile(rf"(?:{word})(?:[ _.](?:of )?(.+))?|(.+?)[ _.](?:{word})")
        if not kind and (match := pattern.fullmatch(stem) or pattern.fullmatch(opened)):
            kind, subject = found, split_unit(match[1] or match[2] or "")[0]
    return kind, re.sub(r"[ _.]", "", subject)


def clean_name(name: str) -> str:
    # An apostrophe only keeps a spreadsheet from running the name as a formula.
    words = unicodedata.normalize("NFC", re.sub(r"^'(?=[=+@-])", "", name)).split()
    return "".join(letter for letter in " ".join(words) if unicodedata.category(letter) != "Cc")


def words_of(name: str) -> list[str]:
    """The words of a name without its unit, also those of "timePoint_2"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", split_unit(name)[0]))


def time_unit(name: str, unit: str = "") -> str:
    """The span in which a column counts, from its unit or from a name such as "time_hours"."""
    words = words_of(name)
    if unit := unit or split_unit(name)[1]:
        return span_of(unit)
    is_rate = re.search(r"/|(?<![a-z])per(?![a-z])", name.lower())
    if is_rate and not is_time_name("".join(words[:1])):
        return ""
    spelled = (word for word in words if len(word) > 2)
    last = words[-1:] if len(words) > 1 and words[-1].islower() else []
    return next(filter(None, map(span_of, [*last, *spelled])), "")


def hints_at_time(name: str, unit: str = "") -> bool:
    """Whether a column is a time if it only rises, by a word in its name or by its unit."""
    words = [word for word in words_of(name) if word != "T"]
    named = any(_TIME_TOKEN.fullmatch(fold(word)) and not span_of(word) for word in words)
    return (is_time_name(name) or named or bool(time_unit(name, unit))) and not is_step_name(name)


def are_numbered(labels: list[str]) -> bool:
    """Whether labels only tell alike things apart, as "run 1" and "run 2", or A and B, do."""
    return len({re.sub(r"\d+|\b[A-Za-z]$", "", label) for label in labels}) == 1
