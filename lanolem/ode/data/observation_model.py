"""How the measurements relate to the states."""

from dataclasses import dataclass, replace

import numpy as np

from lanolem.common.arrays import Bools, Floats
from lanolem.data.noise import NoiseLaw
from lanolem.data.signals import Interpolation
from lanolem.ode.data.cells import Cells


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """All that the search chooses about the data. Each instance is a choice of its own."""

    cells: Cells
    jumps: Bools  # (rows,) before which the state jumps
    interpolation: Interpolation
    levels: Floats
    """(d,) scaled variances: where a fit starts, or with a `correlation` where it holds them."""
    correlation: Floats  # (d,) between the errors of neighbouring rows
    shares_level: bool = False  # whether all columns have one level in the user's units

    @property
    def is_correlated(self) -> bool:
        return bool(self.correlation.any())

    def noise_laws(self) -> tuple[NoiseLaw, ...]:
        """Each column's law, as a fitted model keeps it."""
        cells, laws = self.cells, []
        for column, (law, values) in enumerate(zip(cells.laws, cells.series.values.T, strict=True)):
            values = values[np.isfinite(values) & ~cells.outliers[:, column]]
            is_amount = law.power > 0 or (cells.setting != "gaussian" and (values % 1 == 0).all())
            positive = bool(is_amount and values.min() >= 0)
            laws.append(
                replace(law, correlation=float(self.correlation[column]), positive=positive)
            )
        return tuple(laws)
