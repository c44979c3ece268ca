"""The best few of many columns, without their whole Gram matrix. Costs are as in `subsets`."""

from collections.abc import Sequence

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.ode.terms import subsets

_ROUNDS, _ENTERING = 6, 6  # of a search, and the columns that each brings in
_RUNNERS_UP, _NEAR = 5, 40.0  # single columns that are named; how far a group's best may trail
_MOST_TERMS = 12  # optional ones
_BEAM, _DEPTH = 48, 6  # sets that are grown side by side, and their size


class SparseRegression:
    """A search among the columns that have looked promising, for one target after another."""

    def __init__(
        self,
        scale: Floats,
        penalties: Floats,
        movable: Bools,
        active: Bools,
        groups: Sequence[Bools],
    ) -> None:
        """`scale` puts each column in units of its prior. Each of `groups` is a dense start."""
        self._scale, self._penalties, self._movable = scale, penalties, movable
        self._groups = [group | ~movable for group in groups]
        self._working = np.any([active, *groups], axis=0)
        self.active = active.copy()

    def solved(self, rows: Floats, *, thorough: bool) -> tuple[float, Floats, Ints]:
        """Choose `active`, to explain the last column of `rows` by the others.

        Returns its cost and its rates, and the other columns that came near.
        """
        columns, target, scale = rows[:, :-1], rows[:, -1], self._scale
        norms = np.einsum("tj,tj->j", columns, columns) * scale**2 + 1
        pulls = target @ columns * scale
        within = [self._optimum(rows, group, [group]) for group in self._groups]
        optima = [chosen for _, chosen in within]
        optima += self._grown(columns, norms, pulls) if thorough else []
        self._working |= np.any(optima, axis=0)
        starts = [self.active, ~self._movable, *optima]
        for _ in range(_ROUNDS):
            cost, self.active = self._optimum(rows, self._working, starts)
            chosen, starts = np.flatnonzero(self.active), [self.active]
            rates, changes = self._changes(chosen, self._cross(columns, chosen), norms, pulls)
            order = np.argsort(changes)[: np.count_nonzero(changes < np.inf)]
            fresh = order[~self._working[order]][:_ENTERING]
            if not (changes[fresh] < 0).any():
                break
            self._working[fresh] = True
        near = (np.flatnonzero(chosen) for other, chosen in within if other < cost + _NEAR)
        return cost, rates, np.concatenate([order[:_RUNNERS_UP], *near])

    def _cross(self, columns: Floats, chosen: Ints) -> Floats:
        return np.asarray((columns[:, chosen] * self._scale[chosen]).T @ columns * self._scale)

    def _optimum(self, rows: Floats, allowed: Bools, starts: list[Bools]) -> tuple[float, Bools]:
        among = np.flatnonzero(allowed)
        scaled = rows[:, np.append(among, -1)] * np.append(self._scale[among], 1.0)
        matrix, movable = scaled.T @ scaled + np.eye(len(among) + 1), self._movable[among]
        limit, least = _MOST_TERMS + int(np.count_nonzero(~movable)), np.inf
        best, penalties = ~self._movable, self._penalties[among]
        for start in starts:
            active = np.zeros(len(among), bool)
            change = subsets.descend(matrix.copy(), active, movable, penalties, start[among], limit)
            if change < least:
                least, best[among] = change, active
        return float(matrix[-1, -1] - 1 + least), best

    def _grown(self, columns: Floats, norms: Floats, pulls: Floats) -> list[Bools]:
        """The best set of each size in a beam search, which a decoy column does not mislead."""
        costs, pivots, left = np.zeros(1), norms[None], pulls[None]
        along, taken, found = np.zeros((1, 0, len(norms))), np.zeros((1, len(norms)), bool), []
        for _ in range(min(_DEPTH, len(norms))):
            totals = costs[:, None] + self._penalties + np.log(pivots) - left**2 / pivots
            totals[taken | np.isnan(totals)] = np.inf
            count = min(4 * _BEAM, totals.size - 1)
            order = np.argpartition(totals, count, axis=None)[: count + 1]
            parents, added = np.divmod(order[np.argsort(totals.flat[order])], len(norms))
            taken = taken[parents] | (added[:, None] == np.arange(len(norms)))
            firsts = {flags.tobytes(): i for i, flags in reversed(list(enumerate(taken)))}
            kept = sorted(firsts.values())[:_BEAM]
            parents, added, taken = parents[kept], added[kept], taken[kept]
            distinct, which = np.unique(added, return_inverse=True)
            earlier, root = along[parents], np.sqrt(pivots[parents, added])[:, None]
            shared = (along[parents, :, added][:, None] @ earlier)[:, 0]
            row = (self._cross(columns, distinct)[which] - shared) / root
            costs, along = totals[parents, added], np.concatenate([earlier, row[:, None]], axis=1)
            left = left[parents] - row * left[parents, added][:, None] / root
            pivots = np.maximum(pivots[parents] - row**2, 1.0)
            found.append(taken[0] | ~self._movable)
        return found

    def _changes(
        self, chosen: Ints, cross: Floats, norms: Floats, pulls: Floats
    ) -> tuple[Floats, Floats]:
        """The active rates, and the change in cost if each other column is added or swapped in."""
        inverse = np.linalg.pinv(cross[:, chosen] + np.eye(len(chosen)), hermitian=True)
        rates, links = inverse @ pulls[chosen], inverse @ cross
        pivots, left = norms - np.einsum("aj,aj->j", links, cross), pulls - rates @ cross
        variances = inverse.diagonal()
        drops = rates**2 / variances + np.log(variances) - self._penalties[chosen]
        drops = np.append(np.where(self._movable[chosen], drops, np.inf), 0.0)
        links = np.vstack([links, 0 * norms])  # The last row drops nothing.
        variances, estimates = np.append(variances, 1.0)[:, None], np.append(rates, 0.0)[:, None]
        pivots = np.maximum(pivots + links**2 / variances, 1.0)
        left = left + links * estimates / variances
        changes = (drops[:, None] + np.log(pivots) - left**2 / pivots).min(axis=0) + self._penalties
        return rates, np.where(self.active | ~np.isfinite(changes), np.inf, changes)
