"""Noisy trajectories of a system, by the paper's protocol."""

import zlib

import numpy as np
from scipy.integrate import ode

from lanolem.common.arrays import Floats
from lanolem.study.data.dataset import StudyData
from lanolem.study.data.systems import System, load_system

POINTS_PER_PERIOD = 100  # `sampling: period`, what the authors' code does
FIXED_STEP = 0.01  # `sampling: fixed`, what the paper's text says
# A start lies up to this many periods along the attractor. A data set spans six, so the stretches
# of two seeds seldom overlap.
LONGEST_LEAD_IN = 100
TOLERANCE = 1e-10  # of the integrator: far below any noise level


def generate(
    system: str, noise: float, seed: int, sampling: str, train_points: int, test_points: int
) -> StudyData:
    """One data set of the study, with its truth."""
    flow = load_system(system)
    step, n_points = sample_step(flow, sampling), train_points + test_points
    clean = trajectory(flow, step, n_points, seed)
    return StudyData(
        values=add_noise(flow, clean, noise, seed),
        times=step * np.arange(n_points),  # type: ignore[arg-type]
        bounds=np.array([0, n_points]),
        n_train=train_points,
        clean=clean,
        true_powers=flow.powers,
        true_rates=flow.rates,
    )


def sample_step(system: System, sampling: str) -> float:
    """The time between two rows."""
    return {"period": system.period / POINTS_PER_PERIOD, "fixed": FIXED_STEP}[sampling]


def trajectory(system: System, step: float, n_points: int, seed: int) -> Floats:
    """A noise-free (n_points, d) series from a start on the attractor that the seed picks."""
    lead_in = _generator(system, seed, stream=0).uniform(0, LONGEST_LEAD_IN) * system.period
    # This DOP853 steps in compiled code and calls no BLAS, whose rounding varies by processor.
    solver = ode(lambda _, state: system.velocity(state.tolist()))
    solver.set_integrator("dop853", rtol=TOLERANCE, atol=TOLERANCE, nsteps=10**7)
    solver.set_initial_value(system.start)
    points = np.array([solver.integrate(lead_in + row * step).copy() for row in range(n_points)])
    if not (solver.successful() and np.isfinite(points).all()):
        raise ArithmeticError(f"{system.name} left its attractor with seed {seed}")
    return points


def add_noise(system: System, clean: Floats, level: float, seed: int) -> Floats:
    """Add Gaussian noise of one spread for all columns, with ‖noise‖ / ‖clean‖ = level.

    One seed gives the same draw at every level, so that levels differ in nothing else.
    """
    noise = _generator(system, seed, stream=1).standard_normal(clean.shape)
    return clean + noise * (level * np.sqrt(np.sum(clean**2) / np.sum(noise**2)))


def _generator(system: System, seed: int, stream: int) -> np.random.Generator:
    # The name enters, or all systems of one dimension would share their noise.
    return np.random.default_rng([seed, stream, zlib.crc32(system.name.encode())])
