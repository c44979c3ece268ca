"""Several candidates at once, each in a lane of a SIMD vector.

A filter on three states has no loop long enough to vectorise, but the search runs the same filter
for a hundred candidates. So each array has the candidates as its last axis, and `as_lanes` hides
that axis from a kernel, which then reads like the code for one candidate. Every lane executes the
same instructions, so a candidate's result depends on neither its lane nor its neighbours, and one
that overflows leaves NaN in its own lane alone.
"""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.compiling.backend import LANES, as_lanes

__all__ = ["LANES", "allocate", "as_lanes"]

_CACHE_LINE = 64

Views = TypeVar("Views")


def allocate(
    record: Callable[..., Views], shapes: Mapping[str, tuple[int, ...]]
) -> tuple[Floats, Views]:
    """A zeroed (size, LANES) buffer on cache-line boundaries, and a record of views into it."""
    size = LANES * sum(map(math.prod, shapes.values()))
    memory = np.zeros(size + _CACHE_LINE // 8)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    buffer = memory[first : first + size].reshape(-1, LANES)
    views, row = {}, 0
    for name, shape in shapes.items():
        views[name] = buffer[row : row + math.prod(shape)].reshape(*shape, LANES)
        row += math.prod(shape)
    return buffer, record(**views)
