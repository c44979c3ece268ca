"""The published results: the runs and their record, and all that is built from them."""

import json
import os
import platform
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from llvmlite.binding import get_host_cpu_name

from lanolem.common.atomic import atomic_path
from lanolem.errors import InputError
from lanolem.study.jobs.cost import cost_table, stage_costs
from lanolem.study.jobs.invocation import current_commit
from lanolem.study.methods.catalog import FILE, SHAPING_KEYS
from lanolem.study.scoring.figures import write_figures
from lanolem.study.scoring.formats import write_table
from lanolem.study.scoring.paper import paper_tables
from lanolem.study.scoring.runs import KEYS, in_order, read_runs, write_runs
from lanolem.study.scoring.tables import headline, write_tables

FORMAT = 1
RUNS, RECORD = "runs.csv.gz", "record.json"
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "dysts", "pysindy", "snakemake", "mlflow")
# A page quotes a table by its path under the published folder, without the suffix.
_QUOTE = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- end table -->)", re.DOTALL)


def publish(studies: Sequence[str | Path], folder: str | Path, config: Mapping[str, Any]) -> None:
    """Join the runs of results folders that share a config. The first one's cost is recorded."""
    for study in studies:
        if not Path(study, "runs.csv").exists():
            raise InputError(f"{study} has no runs.csv. Run that study first.")
    runs = in_order(pd.concat(read_runs(Path(study, "runs.csv")) for study in studies))
    runs = runs[runs["sampling"] != FILE]
    if runs.duplicated(KEYS).any():
        raise InputError(f"Two of {', '.join(map(str, studies))} hold the same run.")
    costs = stage_costs([Path(studies[0], "logs")]).round(3)
    record = {
        "format": FORMAT,
        "commit": current_commit(Path(__file__).parent),
        "fitted_at": runs.groupby("method")["commit"].agg(lambda c: sorted(set(c))).to_dict(),
        "runs": runs.groupby("sampling").size().to_dict(),
        "config": {key: config[key] for key in SHAPING_KEYS},
        "versions": {"python": platform.python_version()}
        | {library: metadata.version(library) for library in _LIBRARIES},
        "hardware": _hardware(),
        "cost": json.loads(costs.to_json(orient="records")),
    }
    write_runs(runs, Path(folder, RUNS))
    with atomic_path(Path(folder, RECORD)) as temporary:
        temporary.write_text(json.dumps(record, indent=2) + "\n")


def _hardware() -> dict[str, object]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return {
        "processor": f"{model[1] if model else platform.processor()} ({get_host_cpu_name()})",
        "cores": os.cpu_count(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
    }


def write_published_tables(source: str | Path, folder: str | Path) -> None:
    """Write every table that follows from the runs and the record in `source`."""
    costs = pd.DataFrame(json.loads(Path(source, RECORD).read_text())["cost"])
    write_table(cost_table(costs), Path(folder, "cost"))
    for sampling, runs in read_runs(Path(source, RUNS)).groupby("sampling"):
        tables = Path(folder, str(sampling), "tables")
        write_tables(runs, tables)
        for name, table in [("headline", headline(runs)), *paper_tables(runs)]:
            write_table(table, tables / name)


def rebuild(folder: str | Path, pages: Iterable[str | Path]) -> None:
    """Rebuild the tables and figures from the published runs, and copy them into the pages."""
    for sampling, runs in read_runs(Path(folder, RUNS)).groupby("sampling"):
        for old in ("tables", "figures"):
            shutil.rmtree(Path(folder, str(sampling), old), ignore_errors=True)
        write_figures(runs, Path(folder, str(sampling), "figures"), suffixes=["png"])
    write_published_tables(folder, folder)
    for page in map(Path, pages):
        text = page.read_text(encoding="utf-8")
        if (filled := with_tables(text, folder)) != text:
            with atomic_path(page) as temporary:
                temporary.write_text(filled, encoding="utf-8")


def with_tables(text: str, folder: str | Path) -> str:
    """A Markdown page with each table that it quotes brought up to date."""

    def quote(match: re.Match[str]) -> str:
        path = Path(folder, f"{match[2]}.md")
        if not path.exists():
            raise InputError(f"A page quotes the table {match[2]}, but there is no {path}.")
        return f"{match[1]}\n{path.read_text(encoding='utf-8')}\n{match[3]}"

    return _QUOTE.sub(quote, text)
