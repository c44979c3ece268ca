"""Compiled kernels on disk.

numba's own cache goes stale when a callee in another file changes, fails if no folder is writable,
and keeps an index that two machines can corrupt. Here each compiled kernel is one file, written
atomically, whose name is a hash of all that it depends on: its code, its callees, the constants
they read, the argument types, the processor and the versions.
"""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from lanolem.common.progress import note_compiling

# Files of other versions of a kernel are removed at this age. Another install may share the
# folder, so they are not removed at once.
_KEEP_SECONDS = 30 * 86_400
_FOLDER_MODE, _FILE_MODE = 0o755, 0o644  # whatever the umask allows, only the owner may write
# Named on import, where a numba that lacks them leads to plain compiling.
_rebuild, _reduce = CompileResult._rebuild, CompileResult._reduce


class KernelCache(NullCache):
    """Stands in for the cache of one numba dispatcher."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in cache_folders():
            with suppress(OSError), (folder / name).open("rb") as file:
                content = file.read() if _is_private(os.fstat(file.fileno())) else b""
                checksum, payload = content[:32], content[32:]
                # A damaged file would crash the process, so it counts as a miss.
                if hashlib.sha256(payload).digest() == checksum:
                    return _rebuild(target_context, *pickle.loads(payload))
        note_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return  # It holds addresses that mean nothing to another process.
        name = self._file_name(sig, cres.codegen)
        payload = dumps(_reduce(cres))
        for folder in cache_folders():
            partial = folder / f"{name}.{os.urandom(6).hex()}"
            with suppress(OSError):
                partial.touch(_FILE_MODE)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(folder / name)
                self._prune(folder)
                return

    @cached_property
    def _code_hash(self) -> str:
        return _digest(list(_describe(self._dispatcher, set(), ())))

    def _file_name(self, sig: Any, codegen: Any) -> str:
        versions = (sys.version, numba.__version__, np.__version__)
        switches = [os.environ.get(name) for name in ("NUMBA_BOUNDSCHECK", "NUMBA_OPT")]
        target = (list(map(_describe_type, sig)), codegen.magic_tuple(), versions, switches)
        return f"{self._name}-{self._code_hash}-{_digest(target)}.kernel"

    def _prune(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            outdated = self._code_hash not in path.name
            with suppress(OSError):
                if outdated and time.time() - path.stat().st_mtime > _KEEP_SECONDS:
                    path.unlink()


def cache_folders() -> Iterator[Path]:
    """Where kernels are looked for, in order. A new one goes into the first that is writable.

    The files are machine code, so a folder that other users can write to is left out.
    """
    writable = False
    for folder in _usual_folders():
        if _is_safe(folder):
            writable = writable or os.access(folder, os.W_OK)
            yield folder
    if hasattr(os, "getuid") and not writable:
        with suppress(OSError):  # There may be no temporary folder.
            last = Path(tempfile.gettempdir(), f"lanolem-{os.getuid()}")
            if _is_safe(last) and not last.is_symlink():
                yield last


def _usual_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "lanolem")
        return
    yield Path(__file__).parents[1] / "__pycache__"
    with suppress(RuntimeError):  # There may be no home folder.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "lanolem")


def _is_safe(folder: Path) -> bool:
    try:
        folder.mkdir(_FOLDER_MODE, parents=True, exist_ok=True)
        return _is_private(folder.stat())
    except OSError:
        return False


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user and root can change it. Windows has no such bits."""
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid in (os.getuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]


def _describe_type(kind: Any) -> object:
    """A numba type's name leaves out a named tuple's fields and module, which the file needs."""
    members = [_describe_type(member) for member in getattr(kind, "types", ())]
    home = getattr(getattr(kind, "instance_class", None), "__module__", None)
    return str(kind), getattr(kind, "fields", None), home, members


def _describe(value: Any, seen: set[int], attributes: tuple[str, ...]) -> Iterator[object]:
    """All that numba freezes into machine code when it meets `value`."""
    if isinstance(value, Dispatcher | FunctionType):
        if id(value) not in seen:
            seen.add(id(value))
            yield from _describe_function(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _describe(value.co_consts, seen, attributes)
    elif isinstance(value, ModuleType):
        if value.__name__ not in ("numpy", "numba", "math"):
            for name in attributes:
                if not isinstance(member := vars(value).get(name), ModuleType):
                    yield from _describe(member, seen, ())
    elif isinstance(value, tuple):
        yield len(value)
        for member in value:
            yield from _describe(member, seen, attributes)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | np.generic | None):
        yield repr(value)
    else:
        yield getattr(value, "__qualname__", type(value).__name__), getattr(value, "_fields", None)
        yield getattr(value, "__module__", None)
        yield from _describe(getattr(value, "_defn", None), seen, ())  # a numba intrinsic


def _describe_function(value: Any, seen: set[int]) -> Iterator[object]:
    function = getattr(value, "py_func", value)
    code = function.__code__
    if function is value:
        # A plain function is a stub for a numba overload, which is defined beside it.
        with suppress(OSError):
            yield Path(code.co_filename).read_bytes()
    else:
        yield from _describe(tuple(sorted(value.targetoptions.items())), seen, ())
    names = tuple(_names(code))
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    used = tuple(function.__globals__.get(name) for name in names)
    yield from _describe((code, function.__defaults__, cells, used), seen, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
