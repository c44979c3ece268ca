"""Dates and durations as numbers, and back. pandas is imported only when there are some."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SECONDS = {"day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
MONTHS = {"year": 12, "month": 1}


@dataclass(frozen=True)
class Clock:
    """How a series counts time.

    Dates count from `origin` in `unit`. Calendar months are even steps, and so are local days
    across a change to summer time.
    """

    name: str = "t"
    unit: str = ""
    """A key of `SECONDS` or `MONTHS`; empty for plain numbers."""
    kind: Literal["number", "date", "period", "duration"] = "number"
    origin: str | None = None
    """The date at time 0, in ISO 8601: on the local clock if `local`, else in UTC."""
    zone: str | None = None
    local: bool = True
    day: int = 1
    """The day on which each month's step falls; 31 stands for the last."""
    frequency: str | None = None
    """The pandas frequency of periods."""

    def to_numbers(self, labels: Any) -> Floats:
        """The times of an index or array. Numbers are taken to be in this clock's unit."""
        kind = kind_of(labels)
        if kind == "number":
            return np.array(labels, dtype=np.float64)
        if self.kind == "number" or (kind == "duration") != (self.kind == "duration"):
            raise InputError(
                f"The times are {kind}s, but the model counts time in {self.kind}s. "
                f"Pass {self.kind}s as t."
            )
        import pandas as pd

        if kind == "duration":
            return np.array(labels / pd.Timedelta(seconds=SECONDS[self.unit]), dtype=np.float64)
        dates = self._naive(_as_dates(labels))
        if self.unit in SECONDS:
            elapsed = (dates - self._origin()) / pd.Timedelta(seconds=SECONDS[self.unit])
            return np.array(elapsed, dtype=np.float64)
        stamps = dates.to_numpy().astype("M8[us]")
        months = (stamps.astype("M8[M]") - self._origin().astype("M8[M]")).astype(np.int64)
        months -= stamps < self._month_start(months)
        start, end = self._month_start(months), self._month_start(months + 1)
        return (months + (stamps - start) / (end - start)) / MONTHS[self.unit]

    def to_labels(self, times: Floats) -> Any:
        """The inverse of `to_numbers`: an array of numbers, or a pandas index."""
        times = np.asarray(times, dtype=np.float64)
        if self.kind == "number":
            return times
        import pandas as pd

        if self.kind == "duration":
            return pd.to_timedelta(np.round(times * SECONDS[self.unit] * 1e9)).rename(self.name)
        if self.unit in SECONDS:
            stamps = self._origin() + np.round(times * SECONDS[self.unit] * 1e6).astype("m8[us]")
        else:
            months = np.round(times * MONTHS[self.unit], 9)
            whole = np.floor(months).astype(np.int64)
            start, end = self._month_start(whole), self._month_start(whole + 1)
            stamps = start + (end - start) * (months - whole)
        dates = pd.DatetimeIndex(stamps, name=self.name)
        if self.kind == "period":
            return dates.to_period(self.frequency)
        if self.zone is None:
            return dates
        if not self.local:
            return dates.tz_localize("UTC").tz_convert(self.zone)
        summer = np.ones(len(dates), dtype=bool)
        return dates.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")

    def to_index(self, times: Floats) -> "pd.Index":
        """`to_labels` as a named pandas index, for any kind of clock."""
        import pandas as pd

        return pd.Index(self.to_labels(times), name=self.name)

    def describe(self, time: float) -> str:
        """One time as the user wrote it, for messages."""
        if self.kind == "number":
            return f"{time:.12g}"
        return str(self.to_labels(np.array([time]))[0]).removesuffix(" 00:00:00")

    def _origin(self) -> np.datetime64:
        return np.datetime64(self.origin)

    def _month_start(self, months: Ints) -> Any:
        """The date that lies a whole number of months after the origin."""
        origin = self._origin().astype("M8[us]")
        month = origin.astype("M8[M]") + months
        day = np.minimum(month.astype("M8[D]") + (self.day - 1), (month + 1).astype("M8[D]") - 1)
        return day + (origin - origin.astype("M8[D]"))

    def _naive(self, dates: "pd.DatetimeIndex") -> "pd.DatetimeIndex":
        """Dates without a zone, on the same footing as the origin."""
        if self.zone is None:
            return dates.tz_localize(None)
        if dates.tz is None:
            if self.local:
                return dates
            raise InputError(
                f"The dates have no time zone, but the model's are in {self.zone}. "
                "Give them one with tz_localize."
            )
        return dates.tz_convert(self.zone if self.local else "UTC").tz_localize(None)


def kind_of(labels: Any) -> Literal["number", "date", "period", "duration"]:
    """What an index or array holds."""
    if str(labels.dtype).startswith("period"):
        return "period"
    if labels.dtype.kind == "M":
        return "date"
    return "duration" if labels.dtype.kind == "m" else "number"


def choose_clock(runs: Sequence[Any]) -> Clock:
    """The clock for the times of these runs, with the largest unit that is no longer than a step.

    Each run is an array of numbers or a pandas index.
    """
    first = runs[0]
    name = getattr(first, "name", None)
    kind = kind_of(first)
    clock = Clock(name="t" if name is None else str(name), kind=kind)
    if kind == "number":
        return clock
    if kind == "duration":
        return replace(clock, unit=_fixed_unit(runs))
    if kind == "period":
        clock = replace(clock, frequency=first.freqstr)

    dated = [_as_dates(run) for run in runs]
    clock = replace(clock, zone=_zone_name(dated[0]))
    local = [clock._naive(run) for run in dated]
    dates: Any = local[0].append(local[1:])
    time_of_day = dates - dates.normalize()
    if clock.zone is not None and (time_of_day != time_of_day[0]).any():
        clock = replace(clock, local=False)
        return replace(clock, unit=_fixed_unit(dated), origin=clock._naive(dated[0])[0].isoformat())

    clock = replace(clock, origin=dates[0].isoformat())
    day = 31 if dates.is_month_end.all() else int(dates.day.max())
    on_that_day = dates.day == np.minimum(day, dates.days_in_month)
    if on_that_day.all() and (time_of_day == time_of_day[0]).all():
        yearly = (dates.month == dates.month[0]).all()
        return replace(clock, unit="year" if yearly else "month", day=day)
    return replace(clock, unit=_fixed_unit(local))


def _as_dates(labels: Any) -> "pd.DatetimeIndex":
    import pandas as pd

    return labels.to_timestamp() if kind_of(labels) == "period" else pd.DatetimeIndex(labels)


def _fixed_unit(runs: Sequence[Any]) -> str:
    steps = np.concatenate([(run[1:] - run[:-1]).total_seconds() for run in runs])
    step = np.median(np.abs(steps)) if len(steps) else 0.0
    # A daily reading that is sometimes taken a little early still counts in days.
    return next((unit for unit, seconds in SECONDS.items() if step >= 0.9 * seconds), "second")


def _zone_name(dates: "pd.DatetimeIndex") -> str | None:
    """A name that pandas reads back: the zone's own, or else its offset from UTC."""
    if dates.tz is None:
        return None
    name = getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None)
    if name:
        return str(name)
    offset = dates[-1].strftime("%z")
    return "UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}"
