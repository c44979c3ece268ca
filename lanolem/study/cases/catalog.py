"""The targets beside the main study: their methods, and the cases that a config asks of each.

The Snakefile reads this, so it imports little. Each of `STUDIES` is also a module of this package,
with `open_task`, `score`, `write_tables`, and `draw_runs` or `draw_fits`. Its method NAME is the
function `methods.STUDY_NAME`.
"""

import json
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from lanolem.errors import InputError
from lanolem.study.methods.catalog import METHODS, Method

GAP_METHODS = {
    "linear": Method("Linear system", "linear", "#009E73"),
    "lanolem": METHODS["lanolem"],
    "lanolem_ode": METHODS["lanolem_ode"],
}
HIDDEN_METHODS = {
    "linear": GAP_METHODS["linear"],
    "delays": Method("SINDy on delays", "delays", "#CC79A7"),
    "lanolem_ode": METHODS["lanolem_ode"],
}
ODEBENCH_METHODS = {
    "sindy": Method("SINDy", "sindy", "#009E73"),
    "operon": Method("Operon", "operon", "#6A3D9A"),
    "no_laws": Method("LaNoLemODE, no named laws", "no_laws", "#E69F00"),
    "lanolem_ode": METHODS["lanolem_ode"],
}
HARD_NOISE_METHODS = {name: METHODS[name] for name in ("ensemble", "weak", "lanolem_ode")}
RECORD_METHODS = {
    "discovered": Method("Discovered", "discovered", METHODS["lanolem_ode"].colour),
    "stated": Method("Stated", "stated", METHODS["lanolem"].colour),
}
# `data.dirt.DIRT` makes each.
KINDS = {
    "clean": "none",
    "outliers": "3% outliers",
    "wild_cell": "one cell 100 times too large",
    "proportional": "20% proportional noise",
    "correlated": "noise correlated at 0.8",
    "saturated": "7% of cells saturated",
}
VARIABLES = ("x", "y", "z")
# The columns that can tell a case from the others, in the order of its path.
CASE_KEYS = ("system", "noise", "seed", "hidden", "kind", "start", "dropped")
# Listed here, because the machine that plans a study need not have dysts. A test checks it.
_FOUR_DIMENSIONAL = ("HenonHeiles", "LorenzStenflo", "NuclearQuadrupole", "Qi")
_SOURCES = "docs/record-sources.md says where each file comes from."
_DISCOVERY = {"terms": "auto", "states": "auto"}

_Config = Mapping[str, Any]


class Case(NamedTuple):
    """One data set of a study, with the methods that are fitted to it."""

    keys: dict[str, Any]
    options: dict[str, Any]
    """What `open_task` needs besides the keys."""
    files: list[str]
    """What it reads, within the results folder."""
    methods: dict[str, dict[str, Any]]
    """The settings of each."""
    notes: Mapping[str, Any]
    """What only the scores and the tables need, so that a change to it refits nothing."""

    @property
    def path(self) -> str:
        """Its folder."""
        return "/".join(str(self.keys[key]) for key in CASE_KEYS if key in self.keys)


def three_dimensional(systems: Iterable[str]) -> list[str]:
    """Those of the schema's systems that have three variables."""
    return [s for s in systems if s not in _FOUR_DIMENSIONAL and not s.startswith("Hyper")]


@cache
def listed(study: str) -> dict[str, Any]:
    """The systems of `odebench`, or the `records`, by name."""
    return tomllib.loads(Path(__file__).with_name(f"{study}.toml").read_text(encoding="utf-8"))


def record_tables(name: str) -> dict[str, dict[str, Any]]:
    """How to cut each of a record's tables from the user's file: the fitted one, then its tests."""
    record = listed("records")[name]
    read = record["read"]
    columns = [*([read["time"]] if "time" in read else []), *read.get("run", ())]
    columns += [*record["columns"], *read.get("inputs", ())]
    parts = {name: record} | {
        f"{name}-{test}": own for test, own in record.get("tests", {}).items()
    }
    return {
        table: {
            "file": part.get("file", record["file"]),
            "keep": part.get("keep", {}),
            "columns": columns,
            "labels": read.get("run", []),
            "inputs": read.get("inputs", []),
        }
        for table, part in parts.items()
    }


def _generated(
    systems: Iterable[str], entry: _Config
) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """The keys and the file of each data set that a study shares with the main one."""
    for system, seed in product(systems, entry["seeds"]):
        keys = {"system": system, "noise": float(entry["noise"]), "seed": seed}
        yield keys, ["cases/period/{system}/{noise}/{seed}/data.npz".format(**keys)]


def _gap(entry: _Config, config: _Config) -> Iterator[Case]:
    options = {key: entry[key] for key in ("start", "length")}
    for keys, files in _generated([entry["system"]], entry):
        yield Case(keys, options, files, {name: {} for name in GAP_METHODS}, {})


def _hidden(entry: _Config, config: _Config) -> Iterator[Case]:
    if not (systems := three_dimensional(config["systems"])):
        raise InputError("systems: the hidden-variable study needs one with three variables.")
    for (keys, files), hidden in product(_generated(systems, entry), VARIABLES):
        yield Case(keys | {"hidden": hidden}, {}, files, {name: {} for name in HIDDEN_METHODS}, {})


def _hard_noise(entry: _Config, config: _Config) -> Iterator[Case]:
    if not config["systems"]:
        raise InputError("systems: it is empty, and the hard-noise study fits those.")
    methods = {
        name: config["settings"].get(method.fitter, {})
        for name, method in HARD_NOISE_METHODS.items()
        if name in entry["methods"]
    }
    for (keys, files), kind in product(_generated(config["systems"], entry), entry["kinds"]):
        yield Case(keys | {"kind": kind}, {}, files, methods, {})


def _odebench(entry: _Config, config: _Config) -> Iterator[Case]:
    methods = {m: entry["settings"].get(m, {}) for m in ODEBENCH_METHODS if m in entry["methods"]}
    draws = list(product(entry["noise"], entry["seeds"], (0, 1), entry["dropped"]))
    for number, (name, system) in enumerate(listed("odebench").items(), start=1):
        if entry["systems"] is None or number in entry["systems"]:
            notes = {"number": number, "variables": len(system["equations"])}
            for noise, seed, start, dropped in draws:
                keys = {"system": name, "noise": float(noise), "seed": seed}
                keys |= {"start": start, "dropped": float(dropped)}
                yield Case(keys, system | {"points": entry["points"]}, [], methods, notes)


def _records(entry: _Config, config: _Config) -> Iterator[Case]:
    if entry["folder"] is None:
        raise InputError(f"cases.records.folder: name the folder that has the records. {_SOURCES}")
    for name, record in listed("records").items():
        if entry["names"] is None or name in entry["names"]:
            shared = {key: record[key] for key in ("method",) if key in record}
            methods = {"discovered": shared | _DISCOVERY} if record.get("discover", True) else {}
            if "known" in record:
                methods["stated"] = shared | {"known": record["known"].splitlines()}
            files = [f"records/tables/{table}.csv" for table in record_tables(name)]
            notes = {key: record.get(key, "") for key in ("title", "accepted", "law")}
            notes["read"] = json.dumps(record["read"])
            notes["unscored"] = [test.get("skip", 0) for test in record.get("tests", {}).values()]
            yield Case({"system": name}, {"read": record["read"]}, files, methods, notes)


# Those that fan out, with a job for each case and method.
STUDIES: dict[str, Callable[[_Config, _Config], Iterator[Case]]] = {
    "gap": _gap,
    "hidden": _hidden,
    "odebench": _odebench,
    "hard_noise": _hard_noise,
    "records": _records,
}
DRAWN_FROM_FITS = ("gap", "records")  # The figures of the others need only the table of runs.
TARGETS = (*STUDIES, "trends", "real_series")
# A user's own searches are not ours to publish.
PUBLISHED_TARGETS = tuple(target for target in TARGETS if target != "trends")


def cases_of(study: str, config: _Config) -> dict[str, Case]:
    """The cases by their paths."""
    return {case.path: case for case in STUDIES[study](config["cases"][study], config)}


def record_folder_faults(entry: _Config) -> Iterator[str]:
    """What keeps the chosen records from being read, if the config names their folder."""
    if entry["folder"] is None:
        return
    folder = Path(entry["folder"]).absolute()
    names = entry["names"] or listed("records")
    files = dict.fromkeys(own["file"] for name in names for own in record_tables(name).values())
    if not folder.is_dir():
        yield f"cases.records.folder: there is no folder {folder}."
    elif absent := [file for file in files if not (folder / file).is_file()]:
        yield (
            f"cases.records.folder: {folder} lacks {', '.join(absent)}. {_SOURCES} "
            "To fit only the records that you have, list them in cases.records.names."
        )
