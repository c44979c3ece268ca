"""What the commands say, and the checks on where they write."""

import os
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import pandas as pd

from lanolem.common.atomic import atomic_path, is_read_only
from lanolem.common.progress import is_quiet
from lanolem.errors import FitWarning, InputError
from lanolem.io.writing import write_table

_TABLE_SUFFIXES = ("", ".csv", ".txt", ".tsv", ".xlsx")
_FILE_SUFFIXES = (*_TABLE_SUFFIXES[1:], ".json", ".html", ".png", ".pdf", ".svg", ".npz", ".zip")


def say(text: str, heading: str = "") -> None:
    """Tell what is being done, unless --quiet is given."""
    if not is_quiet():
        _write(text, heading)


def insist(text: str) -> None:
    """Tell something even with --quiet, since a warning will refer to it."""
    _write(text, "")


def warn(text: str) -> None:
    _write(text, "Warning: ", "yellow")


def _write(text: str, heading: str, colour: str | None = None) -> None:
    """Write to standard error. On a terminal, long lines wrap under their heading."""
    if sys.stderr.isatty():
        width = max(40, shutil.get_terminal_size().columns - len(heading) - 1)
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        text = ("\n" + " " * len(heading)).join(lines)
    click.echo((click.style(heading, fg=colour) if colour else heading) + text, err=True)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Say the warnings of a block after it, without Python's file names and line numbers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)


def check_target(target: Path, sources: Iterable[Path]) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder, so the output cannot go there. Change -o.")
        for source in sources:
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(f"The output {target} would overwrite the input. Change -o.")
        if is_read_only(target):
            raise InputError(f"{target} is read-only, so it is not replaced. Change -o.")
        if target.exists() and not target.is_file():
            return  # a device or a pipe
        folder = next(parent for parent in target.resolve().parents if parent.exists())
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Change -o.") from None
    if not folder.is_dir():
        raise InputError(f"Cannot write {target}: {folder} is a file, not a folder. Change -o.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {target}: {folder} is read-only. Change -o.")


def check_table_target(target: Path | None, sources: Iterable[Path]) -> None:
    if target is not None:
        check_target(target, sources)
        if target.suffix.lower() not in _TABLE_SUFFIXES:
            raise InputError(f"Cannot write a table as {target.suffix}. Use .csv, .tsv or .xlsx.")


def check_folder(folder: Path) -> None:
    """Refuse to make a folder under a name that promises a file."""
    if not folder.exists() and (folder.suffix.lower() in _FILE_SUFFIXES or str(folder) == "-"):
        raise InputError(
            f"-o names a folder for several files, and {folder} looks like one file. "
            f"Pass a name such as {folder.with_suffix('') if folder.suffix else 'out'}."
        )


def deliver(frame: pd.DataFrame, target: Path | None, units: list[str] | None = None) -> None:
    if target is None or str(target) == "-":
        write_table(frame, None, units)
        return
    with atomic_path(target) as temporary:
        write_table(frame, temporary, units)
    say(f"Wrote {target}")
