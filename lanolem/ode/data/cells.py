"""How each cell enters the fit: as it is, with another weight, as a bound, or not at all."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lanolem.common.arrays import Bools, Floats, Ints
from lanolem.data.noise import NoiseLaw, isolated, peaks
from lanolem.data.series import Series
from lanolem.ode.data.noise_laws import LAWS, Errors, judge, robust_spread, saturation
from lanolem.ode.fit.record import Record
from lanolem.ode.priors import Priors

# If the other cells predict a cell with more than this many times its noise's variance, the errors
# are the model's, and say nothing of the noise's law.
_UNINFORMATIVE = 2.0
_EXACT = 3e-4  # of a column's spread: below it, the noise is rounding
# The least error of an outlier, in spreads: where the errors are noise, and where they are not.
_SLIGHTEST = (0.003, 0.05)
_FEWEST_CELLS = 8
_NOTICED = 0.15  # the change in the log of the weights, as a root mean square, that moves a fit
_GATE = 4.5  # standard deviations: in a column that had outliers, new cells beyond it are such too


class Predicted(NamedTuple):
    """What a fit says of some rows, in the user's units."""

    signal: Floats  # (rows, d) each cell as the other cells predict it
    variance: Floats  # (rows, d) of that prediction
    levels: Floats  # (d,) the noise variances


class _Column(NamedTuple):
    """One column of a `Cells`, at some rows."""

    law: NoiseLaw
    values: Floats
    scales: Floats
    outliers: Bools
    cleared: Bools


@dataclass(frozen=True)
class Cells:
    """The cells of a series as a Gaussian fit takes them, in the user's units."""

    series: Series
    setting: str  # the estimator's `noise`
    laws: tuple[NoiseLaw, ...]
    values: Floats  # (n, d) what is fitted; NaN for an outlier, and for a bound that is met
    scales: Floats  # (n, d) each cell's variance over its column's level
    outliers: Bools  # (n, d)
    cleared: Bools  # (n, d) cells that were suspected, and found to be part of a misfit

    @classmethod
    def begin(cls, series: Series, setting: str) -> "Cells":
        """Before any fit: the bounds are left out, and all other cells count as the user said."""
        values, scales, laws = series.values.copy(), np.ones(series.values.shape), []
        for column, cells in enumerate(values.T):
            law = NoiseLaw()
            if setting != "gaussian":
                stated = series.cell_bounds[column] if series.cell_bounds else ()
                plain = np.where(replace(law, bounds=stated).bounded(cells), np.nan, cells)
                law = NoiseLaw(bounds=stated + saturation(plain, np.isnan(series.intervals)))
                left = cells[np.isfinite(cells) & ~law.bounded(cells)]
                if len(left) < _FEWEST_CELLS // 2 + 1 or np.ptp(left) == 0:
                    law = NoiseLaw()
                cells[law.bounded(cells)] = np.nan
            laws.append(law)
            if series.std is not None and np.isfinite(level := given_std(series)[column]):
                scales[:, column] = np.nan_to_num(series.std[:, column] / level, nan=1.0) ** 2
        none = np.zeros(values.shape, bool)
        return cls(series, setting, tuple(laws), values, scales, none, none)

    def applied(self, record: Record, column_scale: Floats) -> Record:
        """A record with these values and weights at its rows."""
        values, scales = np.full(record.values.shape, np.nan), np.ones(record.values.shape)
        nodes = np.flatnonzero(record.rows >= 0)
        values[nodes] = self.values[record.rows[nodes]] / column_scale
        scales[nodes] = self.scales[record.rows[nodes]]
        return replace(record, values=values, scales=None if (scales == 1).all() else scales)

    def reweighted(
        self, rows: Ints, predicted: Predicted, priors: Priors, least: float = 0.0
    ) -> "Cells":
        """The weights and outliers that a fit's predictions of some rows suggest.

        An outlier has to err by at least `least` spreads of its column.
        """
        if self.setting == "gaussian":
            return self
        values, scales = self.values.copy(), self.scales.copy()
        outliers, cleared = self.outliers.copy(), self.cleared.copy()
        laws, given = list(self.laws), given_std(self.series)
        for c in range(len(laws)):
            column = self._reweighted_column(c, rows, predicted, given[c], priors, least)
            if column is not None:
                laws[c], values[rows, c], scales[rows, c] = column[:3]
                outliers[rows, c], cleared[rows, c] = column[3:]
        return replace(
            self,
            laws=tuple(laws),
            values=values,
            scales=scales,
            outliers=outliers,
            cleared=cleared,
        )

    def _reweighted_column(
        self, c: int, rows: Ints, predicted: Predicted, given: float, priors: Priors, least: float
    ) -> _Column | None:
        law, raw = self.laws[c], self.series.values[rows, c]
        mean, doubt, level = (part[..., c] for part in predicted)
        plain = np.where(law.bounded(raw), np.nan, raw)
        if np.isfinite(plain).sum() < _FEWEST_CELLS or not np.isfinite(mean + doubt).all():
            return None
        spread = robust_spread(plain)
        allowed: tuple[str, ...] = LAWS if self.setting == "auto" else (self.setting,)
        factors = law.factor(mean, doubt)
        vague = (
            np.median(doubt / factors) > _UNINFORMATIVE * level or level < (_EXACT * spread) ** 2
        )
        if np.isfinite(given):
            assert self.series.std is not None
            allowed, factors = (), np.nan_to_num(self.series.std[rows, c] / given, nan=1.0) ** 2
        elif self.setting == "auto" and vague:
            allowed = ("constant",) if law.power == 0 else ("constant", law.name)
        errors = Errors(plain - mean, mean, doubt, level * factors)
        judged = judge(errors, law, spread, allowed, priors)

        before, scores = self.outliers[rows, c], judged.scores
        large = np.abs(errors.error) > max(least, _SLIGHTEST[bool(vague)]) * spread
        suspect = judged.suspect & large
        stays = before & suspect & isolated(scores, int(before.sum()))
        cleared = self.cleared[rows, c] | (before & suspect & ~stays)
        fresh = suspect & ~before & peaks(np.where(before, np.nan, scores))
        out = stays | (fresh & ~cleared)
        gated = out.any() and judged.law.tails == np.inf
        law = replace(judged.law, gate=_GATE**2 if gated else np.inf)
        factors = law.factor(mean, doubt) if allowed else factors
        noise = judged.level * factors
        values, widened = law.as_gaussian(raw, mean, doubt, noise)
        # Ratios of variances that were not changed stay exactly 1.
        return _Column(law, np.where(out, np.nan, values), widened / noise * factors, out, cleared)

    def differs(self, other: "Cells") -> bool:
        """Whether a fit would notice the difference."""
        if (np.isnan(self.values) != np.isnan(other.values)).any():
            return True
        return bool(np.sqrt(np.mean(np.log(self.scales / other.scales) ** 2)) > _NOTICED)


def given_std(series: Series) -> Floats:
    """(d,) the geometric mean of each column's given standard deviations; NaN without any."""
    if series.std is None:
        return np.full(len(series.names), np.nan)
    logs = np.log(np.where(np.isfinite(series.values), series.std, np.nan))
    counts = np.isfinite(logs).sum(axis=0)
    return np.where(counts > 0, np.exp(np.nansum(logs, axis=0) / np.maximum(counts, 1)), np.nan)
