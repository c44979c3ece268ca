"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, compiler_machinery, lowering, typed_passes

from lanolem.compiling.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, because
# they mark missing cells and divergence.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
}
_ROUTINE = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function of plain arrays, cache it on disk, and let it run without the GIL."""
    return _cached(function)


def inline(function: Function) -> Function:
    """Compile a small step into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compile a step that only kernels call, and that creates no array.

    It is compiled once, without reference counts or a Python wrapper, and LLVM inlines it. That
    compiles faster than `inline`, and runs as fast.
    """
    return cast(Function, numba.njit(**_ROUTINE)(function))


def scalar_kernel(function: Function) -> Function:
    """A `kernel` that creates no array, and whose inner loops are only a few elements long.

    It keeps no reference counts, and its loops are neither unrolled nor vectorised. For such loops
    that is faster, and it halves the time to compile.
    """
    return _cached(function, _nrt=False, pipeline_class=_CompactCompiler)


def scalar_routine(function: Function) -> Function:
    """A `routine` of a `scalar_kernel`."""
    return cast(Function, numba.njit(pipeline_class=_CompactCompiler, **_ROUTINE)(function))


def _cached(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(**options, **_OPTIONS)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as Python.
        dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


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
