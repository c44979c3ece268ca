"""Write a file whole or not at all."""

import errno
import os
import platform
import re
import shutil
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

# A lock may not show on another machine that shares the folder, so its files get time to finish.
_MACHINE = f"{zlib.crc32(platform.node().encode()):08x}"
_PATIENCE_SECONDS = 24 * 3600
_PARTIAL = re.compile(r"\.partial-[0-9a-f]{12}(?:-(?P<machine>[0-9a-f]{8}))?(?=\.|$)")


def is_read_only(path: Path) -> bool:
    """Whether an existing file is protected. The mark counts for the superuser too."""
    writable = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return path.is_file() and not (path.stat().st_mode & writable and os.access(path, os.W_OK))


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that replaces `path` if the block ends without an error.

    The temporary path has the same suffix, since writers choose their format by it. Missing
    folders are created. A link is followed, an existing file keeps its permissions, and a
    read-only one raises PermissionError. What a killed writer left in the folder is removed.
    """
    target = Path(path)
    if target.exists() and not target.is_file():
        yield target  # A device or a pipe, such as /dev/stdout, must not be replaced.
        return
    if is_read_only(target):
        raise PermissionError(errno.EACCES, "The file is read-only", str(target))
    suffix = "".join(target.suffixes[-2:])
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(target.parent)
    with _claimed_stem(target.parent) as stem:
        temporary = target.with_name(f"{stem}.new{suffix}" if suffix == ".lock" else stem + suffix)
        try:
            yield temporary
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def _claimed_stem(folder: Path) -> Iterator[str]:
    """A new name, with a lock beside it that the system releases however the process ends."""
    while True:
        lock = folder / f".partial-{os.urandom(6).hex()}-{_MACHINE}.lock"
        try:
            with lock.open("xb") as file:
                # Another writer may have cleared it away just before it was locked.
                if _try_lock(file) is not False and lock.exists():
                    yield lock.stem
                    return
        finally:
            lock.unlink(missing_ok=True)


def _try_lock(file: IO[bytes]) -> bool | None:
    """Whether the lock was free; None if the file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _remove_abandoned(folder: Path) -> None:
    for path in list(folder.glob(".partial-*")):
        # Another writer may finish, or clear the same file, at any moment.
        with suppress(OSError):
            if name := _PARTIAL.match(path.name):
                old = time.time() - path.stat().st_mtime > _PATIENCE_SECONDS
                if old or name["machine"] in (None, _MACHINE):
                    _remove_unless_locked(path, folder / f"{name[0]}.lock", old)


def _remove_unless_locked(path: Path, lock: Path, old: bool) -> None:
    if lock.exists():
        with lock.open("r+b") as file:
            free = _try_lock(file)
            if not (free or (free is None and old)):
                return
            with suppress(PermissionError):  # Windows removes no open file
                path.unlink()
    path.unlink(missing_ok=True)
