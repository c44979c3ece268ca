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

from lanolem.common.atomic import atomic_path
from lanolem.errors import FitWarning, InputError
from lanolem.io.writing import write_table

_UNWRITTEN_FORMATS = (".npy", ".npz", ".xls", ".json", ".parquet", ".html")


def say(text: str, heading: str = "", colour: str | None = None) -> None:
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
        say(message, "Warning: ", "yellow")


def check_target(target: Path, sources: Iterable[Path]) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder, so the output cannot go there. Change -o.")
        for source in sources:
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(f"The output {target} would overwrite the input. Change -o.")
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
        if target.suffix.lower() in _UNWRITTEN_FORMATS:
            raise InputError(f"Cannot write a table as {target.suffix}. Use .csv, .tsv or .xlsx.")


def deliver(frame: pd.DataFrame, target: Path | None) -> None:
    if target is None or str(target) == "-":
        write_table(frame, None)
        return
    with atomic_path(target) as temporary:
        write_table(frame, temporary)
    say(f"Wrote {target}")
