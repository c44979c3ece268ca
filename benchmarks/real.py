"""Real records, by cross-validation: no record's priors have seen its experiment.

The folder is in the environment variable CORPUS. `benchmarks/corpus.py` describes it.
"""

import os
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corpus import RealRecord, as_case, read_records
from benchmarks.learn import learn, tables, without
from benchmarks.outcomes import Outcome, fitted, kept, outcome
from benchmarks.timing import Rows
from lanolem import FitError, InputError
from lanolem.common.arrays import Floats
from lanolem.model.result import VERDICTS
from lanolem.ode.priors import Priors

_SEEN, _LEVEL = 0.7, 0.95


def folder() -> Path:
    if "CORPUS" not in os.environ:
        raise SystemExit("Name the folder of the real records in CORPUS.")
    return Path(os.environ["CORPUS"])


@cache
def held_out(experiment: str) -> Priors:
    """The priors that the other experiments suggest."""
    return learn(without(_tables(), experiment))


@cache
def _tables() -> list:
    return tables(folder())


def outcomes(*, with_field: bool) -> dict[str, Outcome]:
    """By the name of each record."""

    def job(record: RealRecord) -> Outcome:
        case = as_case(record, field=record.entry["field"] if with_field else None)
        return outcome(case, _priors=held_out(record.entry["measured_by"]))

    records, label = read_records(folder()), "field" if with_field else "whole"
    _tables()
    jobs = [(f"{label}/real/{r.entry['name']}/0", partial(job, r)) for r in records]
    return dict(zip((r.entry["name"] for r in records), kept(jobs), strict=True))


def measure() -> Rows:
    """How many get an accepted law, in all and under each verdict."""
    rows = []
    for with_field in (False, True):
        found = [
            each for each in outcomes(with_field=with_field).values() if each["right"] is not None
        ]
        groups = {"all": found} | {v: [e for e in found if e.get("verdict") == v] for v in VERDICTS}
        counts = {
            name: f"{sum(e['right'] for e in some)} of {len(some)}" for name, some in groups.items()
        }
        rows.append({"field": "given" if with_field else "not given"} | counts)
    return rows


def split(record: RealRecord) -> tuple[RealRecord, list[pd.DataFrame]]:
    """The first rows of each run, and each run's later rows by time."""
    table = record.table
    runs = table.groupby(
        table.index.get_level_values(0) if table.index.nlevels > 1 else np.zeros(len(table)),
        sort=False,
    )
    seen = (runs.cumcount() < np.round(_SEEN * runs[table.columns[0]].transform("size"))).to_numpy()
    later = [rows[rows.index.isin(table.index[~seen])] for _, rows in runs]
    return replace(record, table=table[seen]), [
        r.droplevel(0) if r.index.nlevels > 1 else r for r in later
    ]


def forecast_scores(
    record: RealRecord, values: Floats, mean: Floats, lower: Floats, upper: Floats
) -> Outcome:
    """In each column's standard deviations. The interval score is Gneiting and Raftery's."""
    spread, seen = record.table[record.entry["columns"]].std(ddof=0).to_numpy(), np.isfinite(values)
    outside = np.maximum(np.maximum(lower - values, values - upper), 0)
    score = np.nan_to_num(
        (upper - lower + 2 / (1 - _LEVEL) * outside) / spread, nan=np.inf, posinf=np.inf
    )
    error = np.nan_to_num(((mean - values) / spread) ** 2, nan=np.inf, posinf=np.inf)
    return {
        "held": float(np.mean(outside[seen] == 0)),
        "interval score": float(score[seen].mean()),
        "error": float(np.sqrt(error[seen].mean())),
    }


def forecast_outcome(record: RealRecord) -> Outcome:
    (early, later), entry = split(record), record.entry
    try:
        estimator = fitted(as_case(early), _priors=held_out(entry["measured_by"]))
    except (FitError, InputError):  # Its first rows are too few.
        return {}
    parts = []
    for run, rows in enumerate(later):
        if len(rows):
            inputs = rows[entry["inputs"]] if entry["inputs"] else None
            ahead = estimator.forecast(t=rows.index.to_numpy(), u=inputs, run=run)
            parts.append([rows[entry["columns"]].to_numpy(), ahead.mean, *ahead.band(_LEVEL)])
    return forecast_scores(record, *map(np.vstack, zip(*parts, strict=True)))


def measure_forecasts() -> Rows:
    """Fitted to the first 70% of each run, with no field, and scored on the rest."""
    records = read_records(folder())
    _tables()
    found = kept([(f"forecast/{r.entry['name']}", partial(forecast_outcome, r)) for r in records])
    pairs = [
        (r.entry.get("forecast_error"), each)
        for r, each in zip(records, found, strict=True)
        if each
    ]
    ratios = [each["error"] / accepted for accepted, each in pairs if accepted]
    return [
        {
            "records": len(pairs),
            "held by the 95% band": f"{np.mean([each['held'] for _, each in pairs]):.0%}",
            "median interval score": float(
                np.median([each["interval score"] for _, each in pairs])
            ),
            "over twice the accepted law's error": f"{sum(r > 2 for r in ratios)} of {len(ratios)}",
        }
    ]
