"""Networks of compartments or first-order reactions, as laws.

A transfer is one rate constant in two equations. Compartments count from 1, as in k12.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import log2
from typing import NamedTuple

from lanolem.formulas.laws import Law, Placement

OUTSIDE = 0
_LOSS = 0.7  # the share of compartments that lose something to the outside
_UNUSUAL = 3.0  # bits for a compartment with no source, or for each beyond its first
NETWORK = Law(
    "first-order network",
    "",
    (),
    positive=True,
    staple=("chemistry", "pharmacokinetics"),
    fields=("physiology", "decay", "ecology", "heat", "fluids"),
)


class Flow(NamedTuple):
    """From a compartment, or from input j as −j, to a compartment or to the outside."""

    source: int
    target: int

    @property
    def constant(self) -> str:
        return (
            f"k{self.source}{self.target}" if self.source > 0 else f"g{-self.source}{self.target}"
        )


def all_flows(n_compartments: int, n_inputs: int) -> list[Flow]:
    inside = range(1, n_compartments + 1)
    transfers = [Flow(i, j) for i in inside for j in (OUTSIDE, *inside) if i != j]
    return transfers + [Flow(-j, i) for j in range(1, n_inputs + 1) for i in inside]


def network(
    flows: Sequence[Flow], n_columns: int, n_inputs: int, *, fed_starts_empty: bool = True
) -> Placement:
    """The law of these flows. A compartment beyond the columns is hidden."""
    count = max(n_columns, *map(max, flows))
    names = {i: f"c{i}" if i <= n_columns else "pool" for i in range(1, count + 1)}
    names |= {-j: f"u{j}" for j in range(1, n_inputs + 1)}
    lines = [f"parameters {', '.join(flow.constant for flow in flows)} > 0"]
    for i in range(1, count + 1):
        gains = [f"+ {flow.constant}*{names[flow.source]}" for flow in flows if flow.target == i]
        losses = [f"- {flow.constant}*{names[i]}" for flow in flows if flow.source == i]
        lines.append(f"{names[i]}' = {' '.join(gains + losses).removeprefix('+ ') or 0}")
        if i > n_columns and gains and fed_starts_empty:
            lines.append(f"{names[i]}(0) = 0")
    columns = tuple(names[i] for i in range(1, n_columns + 1))
    inputs = tuple(names[-j] for j in range(1, n_inputs + 1))
    law = replace(NETWORK, statements="\n".join(lines), measured=(columns,), inputs=inputs)
    return Placement(law, columns)


def graph_bits(flows: Sequence[Flow], n_compartments: int, parent: int, per_loop: float) -> float:
    """For naming the flows. `parent` is the compartment that is fullest at first.

    Most compartments have a loss, and one source. That is the parent or an input half of the time.
    """
    others = [flow for flow in flows if flow.target != OUTSIDE]
    losses, fed = len(flows) - len(others), {flow.target for flow in others}
    bits = losses * -log2(_LOSS) + (n_compartments - losses) * -log2(1 - _LOSS)
    bits += sum(1 + log2(max(n_compartments - 2, 1)) * (0 < s != parent) for s, _ in others)
    unusual = len(others) - len(fed) + len(set(range(1, n_compartments + 1)) - fed - {parent})
    return bits + _UNUSUAL * unusual + per_loop * _n_loops(others)


def _n_loops(flows: Sequence[Flow]) -> int:
    """How many of the flows lead back to where an earlier one came from."""
    reach, count = defaultdict[int, set[int]](set), 0
    for source, target in flows:
        if source in reach[target]:
            count += 1
            continue
        for start in [source, *(start for start, ends in reach.items() if source in ends)]:
            reach[start] |= {target, *reach[target]}
    return count
