import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lanolem.study.scoring.runs import COLUMNS, NOTES
from lanolem.study.tracking.experiment import QUIET_MLFLOW

os.environ.update(QUIET_MLFLOW)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[2]


@pytest.fixture
def make_runs():
    """A table of runs from {method: errors (systems, seeds)}, where NaN is a failed fit."""

    def build(errors, noise=0.05):
        rows = [
            {
                **dict.fromkeys(NOTES, ""),
                **dict.fromkeys(["coefficient_error", "mse", "mse_clean", "mse_filtered"], error),
                "sampling": "period",
                "system": f"S{system:02}",
                "noise": noise,
                "seed": seed,
                "method": method,
                "noise_variance": 2.0,
                "n_terms": 3,
                "exact_terms": bool(error < 1),
                "status": "failed" if np.isnan(error) else "ok",
                "reason": "It diverged." if np.isnan(error) else "",
                "equations": "" if np.isnan(error) else "x' = -x",
                "settings": '{"degree": 2}',
                "data_hash": "0012",
            }
            for method, table in errors.items()
            for (system, seed), error in np.ndenumerate(np.asarray(table, dtype=float))
        ]
        return pd.DataFrame(rows, columns=COLUMNS)

    return build
