"""Warnings and notes as data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Finding:
    """Something that the user should know about a file or a fit.

    Programs look at `code` and `data`. The text is for people, and its wording may change.
    """

    code: str
    """The kind of finding, such as "jumps" or "skipped-rows"."""
    text: str
    is_warning: bool = False
    """Whether the result may mislead. Otherwise it is a note."""
    data: Mapping[str, Any] = field(default_factory=dict)
    """The facts behind the text, as values that JSON can hold."""


def warning(code: str, text: str, **data: Any) -> Finding:
    """A reason to doubt the result. The text should give a remedy."""
    return Finding(code, text, True, data)


def note(code: str, text: str, **data: Any) -> Finding:
    """A fact that is no cause for doubt."""
    return Finding(code, text, False, data)


def texts(findings: Iterable[Finding], *, warnings: bool) -> list[str]:
    """The texts of the warnings, or else of the notes."""
    return [finding.text for finding in findings if finding.is_warning == warnings]
