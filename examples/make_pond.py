"""Write pond.csv: a simulated year of algae and the rotifers that eat them, noisy and gappy.

The true equations, per day, are those of Lotka and Volterra:

    algae'    =  0.15 algae    - 0.005 algae rotifers
    rotifers' = -0.10 rotifers + 0.001 algae rotifers
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

DAYS = 365
START = (40.0, 15.0)
NOISE = 0.15  # as a share of each column's standard deviation
MISSING = 0.1  # the share of cells lost at random
OUTAGE = slice(170, 215)  # days on which nothing was measured


def rates(_: float, state: np.ndarray) -> list[float]:
    algae, rotifers = state
    return [0.15 * algae - 0.005 * algae * rotifers, -0.1 * rotifers + 0.001 * algae * rotifers]


def main() -> None:
    random = np.random.default_rng(0)
    days = np.arange(DAYS)
    truth = solve_ivp(rates, (0, DAYS), START, t_eval=days, rtol=1e-10, atol=1e-10).y.T
    measured = truth + NOISE * truth.std(axis=0) * random.standard_normal(truth.shape)
    measured[random.random(truth.shape) < MISSING] = np.nan
    measured[OUTAGE] = np.nan
    dates = pd.date_range("2025-01-01", periods=DAYS, name="date")
    table = pd.DataFrame(measured, dates, ["algae", "rotifers"])
    table.to_csv(Path(__file__).with_name("pond.csv"), float_format="%.1f", lineterminator="\n")


if __name__ == "__main__":
    main()
