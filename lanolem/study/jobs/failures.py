"""Repeat why jobs failed at the end of an invocation, where thousands of lines cannot bury it."""

import re
from collections.abc import Iterable
from pathlib import Path

COST_MARK = "cost: "  # begins the last line of each job's log
_FAILED_LOG = re.compile(r"^\s+log: (.+) \(check log file", re.MULTILINE)
_MOST_SHOWN = 10


def failure_summary(snakemake_logs: Iterable[str]) -> str:
    """The last words in the log of each job that Snakemake's own logs report as failed."""
    text = "".join(Path(path).read_text(errors="replace") for path in snakemake_logs)
    paths = [Path(path) for path in dict.fromkeys(_FAILED_LOG.findall(text))]
    lines = [f"{path}: {words}" for path in paths if (words := _last_words(path))]
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"and {len(lines) - _MOST_SHOWN:,} more"]
    return "\n  ".join(["The logs of the jobs that failed end with:", *lines]) if lines else ""


def _last_words(path: Path) -> str:
    lines = path.read_text(errors="replace").splitlines() if path.is_file() else []
    said = [line for line in lines if line.strip() and not line.startswith(COST_MARK)]
    return said[-1] if said else ""
