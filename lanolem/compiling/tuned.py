"""Compile with numba's private parts: lighter code, SIMD lanes, and a cache of our own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, lowering, typed_passes

from lanolem.compiling.cache import KernelCache
from lanolem.compiling.vectors import LANES, as_lanes

__all__ = ["LANES", "as_lanes", "compiled", "self_test"]

_ROUTINE = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}


def compiled(function: Callable[..., Any], role: str, compact: bool, **options: Any) -> Any:
    """Compile a function in the role of a "kernel", an "inline" step or a "routine"."""
    options["no_cfunc_wrapper"] = True
    if role == "routine":
        options |= _ROUTINE
    if compact:
        options |= {"_nrt": False, "pipeline_class": _CompactCompiler}
    dispatcher: Any = numba.njit(**options)(function)
    if role == "kernel" and dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as Python.
        dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


class _Sample(NamedTuple):
    values: Any


def self_test() -> None:
    """Raise an error unless a kernel that uses every private part compiles, runs and loads."""

    def step(sample: _Sample) -> None:
        sample.values[0] = sample.values[1] * sample.values[1] + 1

    routine = compiled(step, "routine", compact=True)

    def probe(sample: _Sample) -> None:
        routine(as_lanes(sample))

    for _ in ("compiled", "loaded"):
        values = np.arange(2.0 * LANES).reshape(2, LANES)
        compiled(probe, "kernel", compact=True)(_Sample(values))
        if not np.array_equal(values[0], values[1] ** 2 + 1):
            raise ArithmeticError("a test kernel gave a wrong answer")


# numba has no option for LLVM's "optsize" attribute, so a compiler pipeline sets it.


class _CompactLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "lanolem_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
