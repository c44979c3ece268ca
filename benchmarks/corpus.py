"""A folder of real records, each with the law that its field accepts.

The folder holds NAME.csv for each record, with the time `t`, the columns, any inputs and perhaps
`run`; and `records.json`, a list with these keys for each record:

    name, field, measured_by   what it is. Records with the same `measured_by` are one experiment
    columns, inputs, map       what to fit, and whether it moves in steps
    known                      the accepted law, as statements
    forms                      the accepted law and its equal rivals. Each has `equations` as
                               Python formulas by state, fitted `parameters` and `hidden_starts`
    misfit                     the accepted law's error on the first run, over each column's range
    forecast_error             its error on the last 30% of each run, in standard deviations
"""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.judge import is_accepted
from benchmarks.suites import Case


@dataclass(frozen=True)
class RealRecord:
    """One entry of `records.json`, with its table."""

    entry: dict[str, Any]
    table: pd.DataFrame  # indexed by the time, or by the run and the time

    @property
    def data(self) -> dict[str, Any]:
        """The arguments of `fit`."""
        inputs = self.table[self.entry["inputs"]] if self.entry["inputs"] else None
        return {"X": self.table[self.entry["columns"]], "u": inputs}

    @property
    def estimator(self) -> str:
        return "LaNoLemMap" if self.entry["map"] else "LaNoLemODE"


def read_records(folder: Path) -> list[RealRecord]:
    """All the records of a folder."""
    records = []
    for entry in json.loads((folder / "records.json").read_text(encoding="utf-8")):
        table = pd.read_csv(folder / f"{entry['name']}.csv")
        records.append(RealRecord(entry, table.set_index(["run", "t"] if "run" in table else "t")))
    return records


def as_case(record: RealRecord, field: str | None = None) -> Case:
    """The record with everything on offer."""
    settings = {"terms": "auto", "n_states": "auto"} | ({"field": field} if field else {})
    is_right = partial(is_accepted, record.entry, record.data)
    name, known = record.entry["name"], record.entry["known"]
    return Case("real", name, 0, record.data, is_right, settings, record.estimator, known)
