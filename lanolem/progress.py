"""A progress bar that stays out of logs, pipes and quick fits."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from tqdm import tqdm

# Seconds before the bar appears: work that ends sooner needs none.
_DELAY = 1.0


class _Hidden:
    """Stands in for a bar away from a terminal, which spares batch jobs the import of tqdm."""

    n = 0
    total: int | None = None

    def __getattr__(self, name: str) -> object:
        return lambda *args, **kwargs: None


@contextmanager
def progress(description: str, total: int | None = None) -> "Iterator[tqdm]":
    """Give a tqdm bar on standard error, drawn only on a terminal and cleared at the end."""
    if sys.stderr is None or not sys.stderr.isatty():
        hidden = _Hidden()
        hidden.total = total
        yield cast("tqdm", hidden)
        return

    from tqdm import tqdm

    with tqdm(desc=description, total=total, delay=_DELAY, leave=False, file=sys.stderr) as bar:
        yield bar
