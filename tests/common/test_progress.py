"""Progress bars."""

import io
import sys

import pytest

from lanolem.common import progress


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.progress("Searching", total=3) as bar:
        bar.update()
    assert ("Searching" in stream.getvalue()) == terminal
