"""One pass of the extended Kalman smoother against dynamax's, on the same model and data."""

from functools import partial
from typing import Any

import click
import numpy as np

from benchmarks.timing import Rows, lorenz, seconds
from lanolem.common.arrays import Floats
from lanolem.data.series import as_series
from lanolem.formulas.polynomial import monomial_powers
from lanolem.inference import kalman
from lanolem.model.state_space import Model, polynomial_model

_LENGTHS = (500, 5_000)
_NOISE, _ROUNDS, _CALLS = 0.05, 30, 5
# dynamax adds a little to the diagonal of each matrix that it inverts.
_AGREEMENT = 1e-5


def _lorenz_map(values: Floats, step: float) -> Model:
    """Euler steps of Lorenz's system, over 1, x, y, z, x², xy, xz, y², yz, z²."""
    rates = np.zeros((3, 10))
    rates[0, [1, 2]], rates[1, [1, 2, 6]], rates[2, [3, 5]] = (-10, 10), (28, -1, -1), (-8 / 3, 1)
    identity, prior = np.eye(3), (values.mean(axis=0), np.cov(values.T))
    covariances = (0.01 / step * identity, identity)
    return polynomial_model(
        "map", monomial_powers(3, 2), rates, step, identity, np.zeros(3), *covariances, *prior
    )


def _dynamax_smoother(model: Model, values: Floats) -> Any:
    """A jitted call in double precision, with the right-hand side written out for XLA to fuse."""
    try:
        import jax
        from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_smoother
    except ImportError as error:
        raise click.ClickException("This benchmark needs `pip install dynamax`.") from error
    jax.config.update("jax_enable_x64", True)

    def advance(s: Any) -> Any:
        x, y, z = s
        return s + model.step * jax.numpy.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    parameters = ParamsNLGSSM(
        initial_mean=model.initial_mean,
        initial_covariance=model.initial_cov,
        dynamics_function=advance,
        dynamics_covariance=model.process_cov * model.step,
        emission_function=lambda s: s,
        emission_covariance=model.noise_cov,
    )
    smooth, emissions = (
        jax.jit(partial(extended_kalman_smoother, parameters)),
        jax.device_put(values),
    )
    return lambda: jax.block_until_ready(smooth(emissions))


def measure() -> Rows:
    rows = []
    for n_rows in _LENGTHS:
        values, step = lorenz(3, n_rows, _NOISE)
        model = _lorenz_map(values, step)
        data = model.rows(as_series(values, step))
        ours = partial(kalman.kalman_smoother, model.space, data)
        peer = _dynamax_smoother(model, values)
        np.testing.assert_allclose(ours().means, peer().smoothed_means, atol=_AGREEMENT)
        np.testing.assert_allclose(ours().covs, peer().smoothed_covariances, atol=_AGREEMENT)
        # Alternating the two spreads any drift of the machine over both.
        times = [[seconds(work, _CALLS) for work in (ours, peer)] for _ in range(_ROUNDS)]
        our_time, peer_time = (1e3 * np.min(times, axis=0)).tolist()
        row = {"rows": n_rows, "ours (ms)": our_time, "dynamax (ms)": peer_time}
        rows.append({**row, "times as fast": peer_time / our_time})
    return rows
