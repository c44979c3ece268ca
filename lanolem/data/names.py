"""Names for what the user left unnamed."""

from collections.abc import Sequence


def state_names(columns: Sequence[str], inputs: Sequence[str], k: int) -> tuple[str, ...]:
    """The columns' names and then h1, h2, ..., or s1, s2, ... for fewer states than columns."""
    measured, prefix = (list(columns), "h") if k >= len(columns) else ([], "s")
    taken = {name.casefold() for name in (*measured, *inputs)}
    unused = (f"{prefix}{i}" for i in range(1, k + len(taken) + 1) if f"{prefix}{i}" not in taken)
    return (*measured, *(next(unused) for _ in range(k - len(measured))))
