"""Turn off each move and each prior in turn, and count the right answers that are lost.

A move is turned off on some of the cases where it proposed something better, or changed the sample.
Elsewhere the search takes the same course without it. The seed is one on which nothing was
developed, and the real records are cross-validated.
"""

from collections import Counter
from dataclasses import replace
from functools import cache, partial
from math import ceil, inf
from typing import Any

import numpy as np

from benchmarks import learn, real
from benchmarks.corpus import as_case, read_records
from benchmarks.outcomes import Outcome, kept, outcome
from benchmarks.suites import SUITES, Case
from benchmarks.timing import Rows
from lanolem.ode.priors import TRAITS, Priors
from lanolem.ode.search.schedule import MOVES

SEED, _MOST_CASES = 200, 12
_NOISY, _DIRTY, _FOUND = ("chaotic-50",), ("dirty",), ("shaped",)
# Each prior with the value that turns it off, and the suites on which it can matter.
_PRIORS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "degree": ((0.0,) * 5, _NOISY),
    "repeated_factor": (0.0, _NOISY),
    "holds_its_state": (inf, _NOISY),
    "symmetry": (inf, _NOISY),
    "product_width": (1.0, _NOISY),
    "process_noise": (0.0, _NOISY),
    "noise_law": (0.0, _DIRTY),
    "outliers": (0.0, _DIRTY),
    "degree_in_transients": (Priors().degree, _FOUND),
    "shaped_term": (0.0, _FOUND),
}


@cache
def cases(suite: str) -> list[tuple[Case, dict[str, Any]]]:
    """Each with the design that it is fitted under."""
    if suite != "real":
        return [(case, {}) for case in SUITES[suite](SEED)]
    records = [record for record in read_records(real.folder()) if record.entry["forms"]]
    return [(as_case(r), {"_priors": real.held_out(r.entry["measured_by"])}) for r in records]


def fits(label: str, some: list[tuple[Case, dict[str, Any]]], **changes: Any) -> list[Outcome]:
    return kept(
        [(f"{label}/{c.key}", partial(outcome, c, **design | changes)) for c, design in some]
    )


def _change(some: list[Outcome], others: list[Outcome]) -> dict[str, int]:
    pairs = Counter((bool(a["right"]), bool(b["right"])) for a, b in zip(some, others, strict=True))
    return {"lost without it": pairs[True, False], "won without it": pairs[False, True]}


def measure_moves() -> Rows:
    """A row for each move."""
    every = [pair for suite in (*SUITES, "real") for pair in cases(suite)]
    whole, rows = fits("whole", every), []
    total = sum(step[1] for each in whole for step in each["trace"])
    for move in MOVES:
        steps = [[step for step in each["trace"] if step[0] == move.name] for each in whole]
        mattered = [i for i, some in enumerate(steps) if any(step[3] > 0.5 for step in some)]
        row = {"move": move.name, "made on": sum(map(bool, steps)), "gained on": len(mattered)}
        mattered = mattered[:: ceil(len(mattered) / _MOST_CASES) or 1]
        rest = tuple(other for other in MOVES if other is not move)
        ablated = fits(f"no {move.name}", [every[i] for i in mattered], _moves=rest)
        share = sum(step[1] for some in steps for step in some) / total
        row["tried without"] = len(mattered)
        rows.append(row | _change([whole[i] for i in mattered], ablated) | {"time": f"{share:.0%}"})
    return rows


def measure_priors() -> Rows:
    """A row for each prior of simulated systems."""
    rows = []
    for name, (value, suites) in _PRIORS.items():
        some = [pair for suite in suites for pair in cases(suite)]
        ablated = fits(f"no prior {name}", some, _priors=Priors(**{name: value}))
        rows.append(
            {"prior": name, "cases": f"{len(some)} {some[0][0].suite}"}
            | _change(fits("whole", some), ablated)
        )
    return rows


def measure_claims() -> Rows:
    """A row for each prior of real records, judged on their stored candidates."""
    corpus = learn.tables(real.folder())

    def rights(change: Any) -> list[Outcome]:
        return [
            {
                "right": learn.is_chosen_rightly(
                    table, field, change(real.held_out(table.experiment))
                )
            }
            for table in corpus
            for field in (None, table.field)
        ]

    changes = {
        name: lambda p, name=name: replace(p, traits={**p.traits, name: 0.0}) for name in TRAITS
    }
    changes |= {n: lambda p, n=n: replace(p, **{n: {}}) for n in ("accepted", "designs")}
    changes |= {
        name: lambda p, name=name: replace(p, **{name: 0.0})
        for name in ("usual_law", "foreign_law")
    }
    whole = rights(lambda p: p)
    return [{"prior": name} | _change(whole, rights(change)) for name, change in changes.items()]


def measure_calibration() -> Rows:
    """How often the simulated fits are right, by the probability that they claim."""
    exact = [suite for suite in SUITES if suite.startswith(("chaotic", "dirty"))]
    found = [e for suite in exact for e in fits("whole", cases(suite)) if "probability" in e]
    bins = np.digitize([each["probability"] for each in found], (0.6, 0.9, 0.99))
    return [
        {
            "probability": label,
            "fits": len(
                some := [each for each, place in zip(found, bins, strict=True) if place == index]
            ),
            "mean probability": f"{np.mean([each['probability'] for each in some]):.0%}",
            "exactly right": f"{np.mean([each['right'] for each in some]):.0%}",
        }
        for index, label in enumerate(("under 60%", "60% to 90%", "90% to 99%", "over 99%"))
    ]
