"""Choose how to compile: with numba's private parts if they work, and else without them."""

import warnings
from types import ModuleType

import numba

# The newest numba that the tests have run on. A later one has to pass a self-test.
_TESTED = (0, 68)


def _choose() -> ModuleType:
    try:
        from lanolem.compiling import tuned

        if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            if numba.version_info.short > _TESTED:
                tuned.self_test()
            return tuned
    except Exception as error:  # What a change to private parts raises cannot be foreseen.
        cause = str(error).strip().partition("\n")[0]
        warnings.warn(
            f"LaNoLem's fast way to compile does not work with numba {numba.__version__} "
            f"({type(error).__name__}: {cause}). It falls back on plain compiling, which is slower "
            "and is repeated in each process. To avoid that, install "
            f"numba<{_TESTED[0]}.{_TESTED[1] + 1}.",
            RuntimeWarning,
            stacklevel=2,
        )
    from lanolem.compiling import plain

    return plain


_CHOSEN = _choose()
LANES: int = _CHOSEN.LANES
as_lanes = _CHOSEN.as_lanes
compiled = _CHOSEN.compiled
