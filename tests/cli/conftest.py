from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp

from lanolem.cli import cli


@pytest.fixture(scope="session")
def lanolem():
    """Run the command, and check its exit status."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture(scope="session")
def pond():
    return Path(__file__).parents[2] / "examples" / "pond.csv"


@pytest.fixture(scope="session")
def pond_truth():
    """The example's noise-free values, for its year and 30 days more."""

    def rates(_, state):
        algae, rotifers = state
        return [algae * (0.15 - 0.005 * rotifers), rotifers * (0.001 * algae - 0.1)]

    run = solve_ivp(rates, (0, 395), [40, 15], t_eval=np.arange(395), rtol=1e-9)
    return pd.DataFrame(run.y.T, pd.date_range("2025-01-01", periods=395), ["algae", "rotifers"])


@pytest.fixture(scope="session")
def pond_fit(lanolem, pond, tmp_path_factory):
    """The result of fitting the example, and its folder."""
    folder = tmp_path_factory.mktemp("pond") / "out"
    return lanolem("fit", pond, "-o", folder), folder


@pytest.fixture(scope="session")
def spring():
    """A driven spring, x' = v and v' = −2 x − 0.3 v + force, with no noise."""
    times = np.arange(260) / 10
    force = np.sin(0.7 * times) + np.cos(2.3 * times)

    def rates(time, state):
        return [state[1], -2 * state[0] - 0.3 * state[1] + np.interp(time, times, force)]

    x, v = solve_ivp(rates, (0, 26), [1, 0], t_eval=times, rtol=1e-8, max_step=0.05).y
    return pd.DataFrame({"x": x, "v": v, "force": force}, pd.Index(times, name="t"))


@pytest.fixture(scope="session")
def measured_spring(spring):
    """Its first 200 rows, with noise on the states."""
    noise = 0.02 * np.random.default_rng(0).standard_normal((200, 3)) * [1, 1, 0]
    return spring.iloc[:200] + noise
