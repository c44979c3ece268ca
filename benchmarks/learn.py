"""Learn the odds of laws and the bits of traits from a folder of real records.

    python -m benchmarks.learn FOLDER

`benchmarks/corpus.py` describes the folder. Each record is searched once, and each candidate is
judged. The counts of accepted laws and the traits' bits are then those under which the accepted
candidates are most probable. They go to `lanolem/ode/learned.json`.
"""

import json
import pickle
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp

import lanolem
from benchmarks.corpus import RealRecord, read_records
from benchmarks.judge import Found, first_run, matches
from benchmarks.suites import CACHE
from lanolem.common.arrays import Floats
from lanolem.common.atomic import atomic_path
from lanolem.common.running import running
from lanolem.data.series import as_series
from lanolem.formulas.calculus import with_values
from lanolem.formulas.laws import Law
from lanolem.formulas.networks import NETWORK
from lanolem.formulas.printing import as_sympy
from lanolem.ode import priors as priors_module
from lanolem.ode.plausibility import law_bits, traits
from lanolem.ode.priors import TRAITS, Priors
from lanolem.ode.scored import Scored
from lanolem.ode.search.driver import begin, search
from lanolem.ode.search.schedule import MOVES

_REACH, _SETS = 25.0, 3  # the bits within which candidates are judged, and sets of terms a family
_SHRINKAGE = 3.0  # the standard deviation, in bits, of a trait about its first guess
_MORE_LAWS, _FIRST_TRUST = 10, 0.6


class Row(NamedTuple):
    """One candidate of one record."""

    bits: float  # without its law and its claims
    law: Law | None
    traits: Mapping[str, int]
    is_right: bool
    text: str


class Table(NamedTuple):
    """All that learning needs of a record."""

    name: str
    field: str
    experiment: str
    is_rough: bool  # so that the learned traits and trust hold for it
    design: dict[str, bool]
    laws: list[Law]  # that suit it
    rows: list[Row]


def tables(folder: Path) -> list[Table]:
    """Those of the records that can be judged. They are kept, since the search takes minutes."""
    found = []
    for record in read_records(folder):
        path = CACHE / "candidates" / f"{record.entry['name']}.pickle"
        if record.entry["forms"] and not path.exists():
            table = _table(record)
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(path) as temporary:
                temporary.write_bytes(
                    pickle.dumps(tuple(table._replace(rows=list(map(tuple, table.rows)))))
                )
        if path.exists():
            table = Table(*pickle.loads(path.read_bytes()))
            found.append(table._replace(rows=[Row(*row) for row in table.rows]))
    return found


def _table(record: RealRecord) -> Table:
    entry = record.entry
    estimator = getattr(lanolem, record.estimator)(terms="auto", n_states="auto")
    # These priors know nothing of the corpus.
    estimator._priors = Priors(accepted={}, designs={}, traits=TRAITS, trust=_FIRST_TRUST)
    with running(1) as run, warnings.catch_warnings(action="ignore"):
        task = estimator._task(as_series(record.data["X"], None, record.data["u"]), run)
        pool = search(begin(replace(task, effort=replace(task.effort, laws=_MORE_LAWS))), MOVES)
        near = [each for each in pool.champions if each.behind(pool.best) < _REACH]
        rows = [_row(record, each) for champion in near for each in _sets_of_terms(champion)]
    return Table(
        entry["name"],
        entry["field"],
        entry["measured_by"],
        task.priors_at(pool.best.problem.weight) is task.priors,
        task.prepared.design,
        pool.task.named_laws,
        rows,
    )


def _sets_of_terms(champion: Scored) -> Iterator[Scored]:
    yield champion
    search = champion.search
    others = [
        f
        for f in search.ranked
        if f is not champion.fit and search.is_fitted(f) and np.isfinite(f.cost)
    ]
    for fit in sorted(others, key=champion.extra_bits)[:_SETS]:
        yield champion.taking(search, fit)


def _row(record: RealRecord, candidate: Scored) -> Row:
    structure, (system, values, *_) = candidate.structure, candidate.equations
    states, nodes = structure.states, candidate.problem.record
    path = (candidate.fit.states * states.scale[:, None])[: states.count, nodes.runs == 0]
    times = first_run(record.data).index.to_numpy(float)
    path = np.array([np.interp(times, nodes.times[nodes.runs == 0], row) for row in path]).T
    names = states.knowledge.names
    rates = [as_sympy(with_values(formula, values), names) for formula in system.equations]
    found = Found(rates, names.states, path, len(values) - len(dict(system.initial)))
    law = structure.law.law if structure.law and structure.law_name else None
    return Row(
        candidate.bits - candidate.items["law"] - candidate.items["claims"],
        NETWORK if law and law.name == NETWORK.name else law,
        traits(structure, candidate.problem, candidate.fit),
        matches(record.entry, record.data, found),
        f"{structure.law_name}: {candidate.in_words()}",
    )


def counted(corpus: Sequence[Table]) -> dict[str, Any]:
    """The priors that are counts by field. A record is shared among the laws that are right."""
    laws: dict[str, Counter[str]] = defaultdict(Counter)
    designs: dict[str, Counter[str]] = defaultdict(Counter)
    for table in sorted(corpus, key=lambda table: table.field):
        names = sorted({row.law.parent for row in table.rows if row.law and row.is_right})
        laws[table.field].update({name: round(1 / len(names), 2) for name in names})  # type: ignore[misc]
        designs[table.field].update(
            {"all": 1} | {kind: int(holds) for kind, holds in table.design.items()}
        )
    return {"accepted": dict(laws), "designs": dict(designs)}


def without(corpus: Sequence[Table], experiment: str) -> list[Table]:
    return [table for table in corpus if table.experiment != experiment]


def named_bits(table: Table, field: str | None, priors: Priors) -> Floats:
    """Each candidate's bits for the name of its law."""
    bits = law_bits(table.laws, field, table.design, priors) if table.laws else {}
    return np.array([bits[row.law] if row.law else 0.0 for row in table.rows])


def scores(table: Table, field: str | None, priors: Priors) -> Floats:
    """Each candidate's description length."""
    priors = priors if table.is_rough else priors.when_exact
    claims = [
        row.bits + sum(n * priors.traits[name] for name, n in row.traits.items())
        for row in table.rows
    ]
    return np.add(claims, named_bits(table, field, priors) / priors.trust)


def is_chosen_rightly(table: Table, field: str | None, priors: Priors) -> bool:
    return table.rows[int(np.argmin(scores(table, field, priors)))].is_right


def learn(corpus: Sequence[Table]) -> Priors:
    """The priors that these records suggest."""
    cases = []
    for table in corpus:
        right = np.array([row.is_right for row in table.rows])
        if right.any() and table.is_rough:  # A record's own law must not vouch for itself.
            others = Priors(**counted(without(corpus, table.experiment)))
            base = np.array([row.bits for row in table.rows])
            claims = np.array([[row.traits.get(name, 0) for name in TRAITS] for row in table.rows])
            for field in (None, table.field):
                cases.append((base - base.min(), named_bits(table, field, others), claims, right))
    guess = np.array(list(TRAITS.values()))

    def loss(numbers: Floats) -> tuple[float, Floats]:
        """Minus the log of the posterior, and its slope. Each record stands twice in `cases`."""
        bits, share = numbers[:-1], numbers[-1]
        total = float(np.sum((bits - guess) ** 2)) / _SHRINKAGE**2
        slope = np.append(2 * (bits - guess) / _SHRINKAGE**2, 0.0)
        for base, names, claims, right in cases:
            score = np.log(2) * (base + claims @ bits)
            logs = -share * score - np.log(2) * names
            every, good = logsumexp(logs), logsumexp(logs[right])
            pull = right * np.exp(np.minimum(logs - good, 0)) - np.exp(logs - every)
            total += every - good
            slope += np.append(share * np.log(2) * pull @ claims, pull @ score)
        return total, slope

    bounds = [(0, None)] * len(guess) + [(0.2, 1)]
    *bits, share = (
        minimize(loss, np.append(guess, 0.7), jac=True, bounds=bounds).x.round(2).tolist()
    )
    priors = Priors(traits=dict(zip(TRAITS, bits, strict=True)), trust=share, **counted(corpus))
    return replace(priors, sharpness=_sharpness(corpus, priors))


def _sharpness(corpus: Sequence[Table], priors: Priors) -> float:
    """The power with which the winners' probabilities best foretell whether they are right."""
    contests = []
    for table in (table for table in corpus if table.is_rough):
        others = replace(priors, **counted(without(corpus, table.experiment)))
        for field in (None, table.field):
            bits = scores(table, field, others)
            winner = table.rows[int(np.argmin(bits))]
            if priors.trust * (bits.min() - winner.bits) <= priors.long_shot:
                contests.append((priors.trust * (bits - bits.min()), winner.is_right))

    def brier_score(power: float) -> float:
        return sum((1 / np.sum(2 ** (-power * bits)) - right) ** 2 for bits, right in contests)

    return round(float(minimize_scalar(brier_score, bounds=(1, 3)).x), 2)


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """Learn from the records in FOLDER, and write the result into the package."""
    priors = learn(tables(folder))
    content = {
        name: getattr(priors, name)
        for name in ("trust", "sharpness", "traits", "accepted", "designs")
    }
    with atomic_path(priors_module.LEARNED) as path:
        path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
