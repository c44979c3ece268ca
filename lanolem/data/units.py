"""The units that a table gave apart from its names. A fit keeps them as a note, for display."""

from collections.abc import Iterable, Mapping, Sequence

from lanolem.common.findings import Finding, note
from lanolem.data.clock import Clock
from lanolem.io.names import time_unit
from lanolem.io.options import split_unit

UNITS = "units"
"""The code of that note."""


def units_notes(units: Mapping[str, str], names: Sequence[str]) -> tuple[Finding, ...]:
    """The note, unless no name has a unit beyond that in its brackets."""
    apart = {
        name: str(units[name])
        for name in names
        if units.get(name) and units[name] != split_unit(name)[1]
    }
    listing = ", ".join(f"{name!r} in {unit}" for name, unit in apart.items())
    return (note(UNITS, f"Units: {listing}.", units=apart),) if apart else ()


def unit_of(name: str, findings: Iterable[Finding]) -> str:
    """The unit of a column, an input or the time; empty if it is not known."""
    noted = (finding.data["units"].get(name) for finding in findings if finding.code == UNITS)
    return next(noted, None) or split_unit(name)[1]


def time_unit_of(clock: Clock, findings: Iterable[Finding]) -> str:
    """What the rates are per, such as "hour"; empty if it is not known."""
    given = unit_of(clock.name, findings)
    return clock.unit or time_unit(clock.name, given) or given


def with_unit(name: str, findings: Iterable[Finding]) -> str:
    """A name as an axis has it: "level (cm)"."""
    unit = unit_of(name, findings)
    return name if unit == split_unit(name)[1] else f"{name} ({unit})"
