"""Propose one equation anew, with shaped terms, in the linear problem around a fit.

Shapes are nearly collinear with each other and with the monomials, so adding the best term again
and again stalls. Instead every small polynomial is completed with its best shapes. The most
promising of those sets have their inner parameters refined, and are completed in turn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.ode.search import subsets
from lanolem.ode.search.columns import Whitened
from lanolem.ode.search.extension import SHARED, Instance, ShapedTerm, term_charge
from lanolem.ode.search.shapes import Shape

_MOST_NUMBERS = 24_000_000  # in the columns of one equation: 100 MB
_SMALL_TERMS = 16  # the cheapest monomials, from which small polynomials are made
_REFINED = (24, 16, 8)  # sets at each number of added shapes
_CARRIED = (8, 3)  # of which so many are completed again
_ITERATIONS = 5
_FURTHEST = 60.0  # in χ² units, that a set may trail the best one and still be completed


class Part(NamedTuple):
    """A shaped term of a set."""

    term: ShapedTerm
    values: tuple[float, ...]  # of its fitted parameters
    is_free: bool  # whether they are this equation's to change
    prior: float  # of its rate
    charge: float


@dataclass(frozen=True)
class Choice:
    """The optional terms of one equation."""

    monomials: tuple[int, ...]  # among `Whitened.entries`
    parts: tuple[Part, ...]
    cost: float = np.inf
    rates: Floats | None = None  # of the monomials and then the parts
    columns: Floats | None = None  # (rows, ·) of the parts, and then of their parameters

    @property
    def key(self) -> object:
        return self.monomials, frozenset(part.term for part in self.parts)


def propose(
    view: Whitened, shapes: Sequence[Shape], known: Sequence[Part], present: Choice, depth: int = 3
) -> list[Choice]:
    """Sets of terms, best first. `known` are the fit's shapes, as they would be added."""
    parts, table = _table(view, shapes, known)
    if not parts:
        return []
    inner = np.array([len(part.values) * part.is_free for part in parts])
    charges = np.array([part.charge for part in parts])
    number = {term: index for index, term in enumerate(dict.fromkeys(part.term for part in parts))}
    kinds = np.array([number[part.term] for part in parts])
    norms, pulls = (
        np.einsum("jr,jr->j", table, table, dtype=np.float64) + 1,
        table @ view.target.astype(np.float32),
    )
    by_monomial = (view.monomials.T.astype(np.float32) @ table.T).astype(np.float64)

    own = [
        Choice(present.monomials, some)
        for size in range(1, len(present.parts) + 1)
        for some in combinations(present.parts[:3], size)
    ]
    found = {choice.key: choice for choice in _refined(view, own)}
    bases = [Choice((), (), columns=view.monomials[:, :0]), *found.values()]
    for level in range(depth):
        best, origins = np.full(len(parts), np.inf), np.zeros(len(parts), np.int64)
        starts: list[Choice] = []
        for base in bases:
            assert base.columns is not None
            both = np.hstack([view.monomials, base.columns])
            gram, moments = both.T @ both + np.eye(both.shape[1]), both.T @ view.target
            cross = np.vstack([by_monomial, base.columns.T.astype(np.float32) @ table.T])
            taken = np.isin(kinds, [number.get(part.term, -1) for part in base.parts])
            taken |= (
                [
                    part.is_free
                    and any(part.term.instance == other.term.instance for other in base.parts)
                    for part in parts
                ]
                if base.parts
                else False
            )
            fixed = list(range(len(view.charges), len(gram)))
            for monomials in _polynomials(view, base, present):
                chosen = [*monomials, *fixed]
                lower = np.linalg.cholesky(gram[np.ix_(chosen, chosen)])
                inverse = np.linalg.inv(lower)
                along, fitted = inverse @ cross[chosen], inverse @ moments[chosen]
                pivot = np.maximum(norms - np.einsum("aj,aj->j", along, along), 1 + 1e-6 * norms)
                cost = 2 * np.log(lower.diagonal()).sum() - fitted @ fitted
                cost += view.charges[list(monomials)].sum() + sum(
                    part.charge for part in base.parts
                )
                costs = (
                    cost
                    + charges
                    + (1 + 0.7 * inner) * np.log(pivot)
                    - (pulls - fitted @ along) ** 2 / pivot
                )
                better = (costs < best) & ~taken
                best[better], origins[better] = costs[better], len(starts)
                starts.append(replace(base, monomials=monomials))
        order = np.argsort(best)[: np.isfinite(best).sum()]
        firsts = np.sort(np.unique(kinds[order], return_index=True)[1])[: _REFINED[level]]
        fresh = [
            Choice(starts[origins[j]].monomials, (*starts[origins[j]].parts, parts[j]))
            for j in order[firsts]
        ]
        fresh = sorted(_refined(view, fresh), key=lambda choice: choice.cost)
        for choice in fresh:
            if choice.key not in found or choice.cost < found[choice.key].cost:
                found[choice.key] = choice
        least = min((choice.cost for choice in found.values()), default=np.inf)
        if level == len(_CARRIED) or not fresh or (level and fresh[0].cost > least + _FURTHEST / 4):
            break
        bases = fresh[: _CARRIED[level]]
    return sorted(found.values(), key=lambda choice: choice.cost)


def _table(
    view: Whitened, shapes: Sequence[Shape], known: Sequence[Part]
) -> tuple[list[Part], Floats]:
    """Every shape at every point of its grid, times every multiplier, as (parts, rows)."""
    parts: list[Part] = []
    blocks, room = [], _MOST_NUMBERS // len(view.target)
    in_use = {part.term.instance for part in known if not part.is_free}
    offers = [
        (part.term.instance, np.array([part.values]), False, part.charge)
        for part in known
        if not part.is_free
    ]
    for shape in sorted(shapes, key=lambda shape: shape.charge):
        instance = Instance(shape, view.equation if shape.inner else SHARED)
        if instance not in in_use:
            offers.append((instance, shape.grid, bool(shape.inner), shape.charge))
    for instance, grid, is_free, charge in offers:
        shape, values = instance.shape, view.values(instance.shape, grid)
        for multiplier in view.multipliers_of(shape):
            if len(parts) + len(grid) > room * (0.5 if multiplier else 1):
                continue
            rows = values * view.multiplier(multiplier)
            priors = view.priors(rows)
            usable = np.flatnonzero(np.isfinite(priors))
            term, total = (
                ShapedTerm(view.equation, multiplier, instance),
                charge + term_charge(view.states, multiplier),
            )
            parts += [Part(term, tuple(grid[j]), is_free, priors[j], total) for j in usable]
            blocks.append((rows[usable] * priors[usable, None]).astype(np.float32))
    if not parts:
        return [], np.zeros((0, 0))
    rows = np.vstack(blocks)
    table = np.empty((len(rows), len(view.target)), np.float32)
    for start in range(0, len(rows), 128):
        table[start : start + 128] = view.whitened(rows[start : start + 128].astype(np.float64)).T
    return parts, np.nan_to_num(table, copy=False, posinf=0.0, neginf=0.0)


def _polynomials(view: Whitened, base: Choice, present: Choice) -> Iterator[tuple[int, ...]]:
    """The polynomial parts to try beside a base's shapes."""
    cheap = np.argsort(view.charges, kind="stable")[:_SMALL_TERMS].tolist()
    linear = tuple(np.flatnonzero(view.degrees <= 1).tolist())
    sets = [
        linear,
        base.monomials,
        present.monomials,
        tuple(np.flatnonzero(view.degrees <= 2)[:15].tolist()),
    ]
    for whole in sets[:3]:
        sets += list(combinations(whole, max(len(whole) - 1, 0)))
    sizes = (
        ((cheap[:6], 1), (cheap[:4], 2))
        if base.parts
        else ((cheap, 1), (cheap[:12], 2), (cheap[:8], 3))
    )
    sets += [(), *(own for among, size in sizes for own in combinations(among, size))]
    yield from dict.fromkeys(tuple(sorted(own)) for own in sets)


def _refined(view: Whitened, choices: list[Choice]) -> list[Choice]:
    """Gauss-Newton on each set's inner parameters, with its monomials chosen anew at each step."""
    best, trials, pace = list(choices), list(choices), np.ones(len(choices))
    steps: list[Floats] = [np.zeros(0)] * len(choices)
    active = list(range(len(choices)))
    for _ in range(_ITERATIONS):
        if not active:
            break
        rows = [_rows(view, trials[i]) for i in active]
        columns = np.split(
            view.whitened(np.vstack(rows)), np.cumsum(list(map(len, rows)))[:-1], axis=1
        )
        for i, own in zip(list(active), columns, strict=True):
            scored, step = _scored(view, trials[i], own)
            gain = best[i].cost - scored.cost
            if gain > 0:
                best[i], steps[i] = scored, step
            else:
                pace[i] /= 3
            if not steps[i].size or 0 < gain < 0.3 or np.abs(steps[i]).max() < 1e-4:
                active.remove(i)
            else:
                trials[i] = _moved(best[i], pace[i] * steps[i])
    return [choice for choice in best if np.isfinite(choice.cost)]


def _rows(view: Whitened, choice: Choice) -> Floats:
    values, slopes = [], []
    for part in choice.parts:
        own = view.with_slopes(part.term.instance.shape, np.array(part.values))
        own = np.nan_to_num(
            own * view.multiplier(part.term.multiplier) * part.prior, posinf=0.0, neginf=0.0
        )
        values.append(own[:1])
        slopes.append(own[1 : 1 + part.is_free * len(part.values)])
    return np.vstack(values + slopes)


def _scored(view: Whitened, choice: Choice, columns: Floats) -> tuple[Choice, Floats]:
    """The cost of a set whose shapes give these columns, and the best step of their parameters."""
    count, width = len(view.charges), len(view.charges) + len(choice.parts)
    both = np.column_stack([view.monomials, columns, view.target])
    gram = both.T @ both + np.eye(both.shape[1])
    if not np.isfinite(gram).all():
        return replace(choice, cost=np.inf), np.zeros(0)
    inner = [
        (j, own, value)
        for j, part in enumerate(choice.parts)
        if part.is_free
        for own, value in zip(part.term.instance.shape.inner, part.values, strict=True)
    ]
    owners, priors, values = (
        np.array([pick(*each) for each in inner])
        for pick in (lambda j, own, v: j, lambda j, own, v: own.prior, lambda j, own, v: v)
    )

    def solved(chosen: Ints) -> Floats:
        rates = np.zeros(len(gram) - 1)
        rates[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen, -1])
        return rates

    # A parameter's column is its term's rate times the shape's slope, in units of its prior.
    plain = np.append(np.array(choice.monomials, np.int64), np.arange(count, width))
    scale = np.ones(len(gram))
    scale[width:-1] = solved(plain)[count + owners.astype(int)] * priors
    gram = (gram - np.eye(len(gram))) * np.outer(scale, scale) + np.eye(len(gram))
    fixed = np.arange(len(gram) - 1) >= count
    active, start = np.zeros(len(fixed), bool), fixed.copy()
    start[list(choice.monomials)] = True
    charges = np.pad(view.charges, (0, int(fixed.sum())))
    subsets.descend(gram.copy(), active, ~fixed, charges, start, len(fixed))
    chosen = np.flatnonzero(active)
    rates, step = solved(chosen[chosen < width]), solved(chosen)[width:] * priors
    cost = (
        np.linalg.slogdet(gram[np.ix_(chosen, chosen)])[1]
        - rates @ gram[:-1, -1]
        + charges[chosen].sum()
    )
    cost += (
        sum(part.charge for part in choice.parts) + 3 * np.log1p((values / priors) ** 2 / 2).sum()
    )
    monomials = chosen[chosen < count]
    widths = np.append(view.widths[monomials], [part.prior for part in choice.parts])
    rates = rates[chosen[chosen < width]] * widths
    strides = np.array([own.stride for _, own, _ in inner])
    step = step / np.max(np.abs(step) / strides, initial=1.0)
    return Choice(
        tuple(monomials.tolist()), choice.parts, float(cost), rates, columns * scale[count:-1]
    ), step


def _moved(choice: Choice, step: Floats) -> Choice:
    steps, parts = iter(step.tolist()), []
    for part in choice.parts:
        values = (
            tuple(value + next(steps) for value in part.values) if part.is_free else part.values
        )
        parts.append(part._replace(values=values))
    return Choice(choice.monomials, tuple(parts))
