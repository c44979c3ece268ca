"""Write a file whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that replaces `path` if the block ends without an error.

    The temporary path has the same suffix, since writers choose their format by it. Missing
    folders are created. A link is followed, and an existing file keeps its permissions.
    """
    target = Path(path)
    if target.exists() and not target.is_file():
        yield target  # A device or a pipe, such as /dev/stdout, must not be replaced.
        return
    suffix = "".join(target.suffixes[-2:])
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{os.urandom(6).hex()}{suffix}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
