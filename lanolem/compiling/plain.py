"""Compile through numba's public interface alone: one lane, and nothing kept on disk.

numba's own cache is of no use here, since it goes stale when a callee in another file changes.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

LANES = 1


def compiled(function: Callable[..., Any], role: str, compact: bool, **options: Any) -> Any:
    """Compile a function in the same way, whatever its role."""
    return numba.njit(**options)(function)


def as_lanes(record: Any) -> Any:
    """View a named tuple of (..., 1) arrays without their last axis."""
    return type(record)(*(field[..., 0] for field in record))


@overload(as_lanes)
def _as_lanes(record):  # type: ignore[no-untyped-def]  # numba compares it with the lambda's
    # A kernel cannot loop over fields of different types, so they are written out.
    fields = ", ".join(f"record[{index}][..., 0]" for index in range(len(record)))
    return eval(f"lambda record: kind({fields})", {"kind": record.instance_class})
