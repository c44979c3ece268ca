"""Noise that is correlated from row to row, as a filtered sensor's is.

A slow signal is blurred by such noise as by white noise of (1 + ρ)/(1 − ρ) times its variance. The
fit holds that level, which stops it from chasing the noise with terms or with process noise. The
score is then that of the autoregression.
"""

from dataclasses import replace

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.ode.fit.autocorrelation import one_step_variance
from lanolem.ode.fit.observation import errors_of
from lanolem.ode.fit.problem import has_process_noise
from lanolem.ode.pool import Pool, Proposals
from lanolem.ode.scored import Scored
from lanolem.ode.starts.polynomial import blanked, multistart

_FIRST_GUESS, _FIRST_LEVEL = 0.8, 20.0  # of ρ, and of the level over that of the one-step errors
_WEAKEST, _STRONGEST = 0.15, 0.96
_LOUDEST = 0.4  # of a column's variance; more would be the signal
_PROMISING = 0.02  # the bits for each cell by which a first try may trail
_FEWEST_CELLS = 40


def may_be_correlated(parent: Scored, pool: Pool) -> bool:
    """Whether the user said so, or there are enough cells to explain a misfit by it."""
    problem, setting = parent.problem, parent.structure.observation.cells.setting
    if problem.noise_known.any() or parent.sample.is_tempered:
        return False
    enough = problem.record.cells.min() >= _FEWEST_CELLS * max(len(problem.record.starts) / 2, 1)
    suspect = enough and parent.leaves_misfit and not problem.record.is_map
    return setting == "correlated" or (setting == "auto" and suspect)


def correlated(parent: Scored, pool: Pool) -> Proposals:
    """Hold the noise at the level of an autoregression, and search for the terms again."""
    problem, imposed = parent.problem, parent.structure.observation.cells.setting == "correlated"
    levels = _FIRST_LEVEL * one_step_variance(problem, parent.fit)
    guess = np.full(len(levels), _FIRST_GUESS)
    found = _holding(parent, guess, np.minimum(levels, problem.column_variance))
    for _ in range(2):
        found = _holding(found, *_estimated(found))
    is_near = found.behind(parent) < _PROMISING * problem.record.cells.sum()
    if not imposed and not (is_near and _is_autoregression(found)):
        return []
    found = found.descended([*parent.search.seeds, *parent.search.path])
    if found.structure.is_open and not (problem.deterministic or len(problem.library.gauged)):
        search = found.search.fork()
        multistart(search, blanked(found.problem, found.fit))
        found = found.taking(search)
    is_sound = _is_autoregression(found) and not has_process_noise(found.problem, found.fit)
    return [found] if imposed or is_sound else []


def _holding(candidate: Scored, correlation: Floats, levels: Floats) -> Scored:
    correlation = correlation if correlation.any() else correlation + _WEAKEST
    structure = candidate.structure.observing(
        correlation=correlation, levels=levels, shares_level=False
    )
    return candidate.refitted(structure, start=replace(candidate.fit, noise=levels))


def _errors(candidate: Scored) -> list[Floats]:
    errors, scales = (
        errors_of(candidate.problem, candidate.fit).error,
        candidate.problem.record.scales,
    )
    errors = errors if scales is None else errors / np.sqrt(scales)
    return [column[np.isfinite(column)] for column in errors.T]


def _lag_one(errors: Floats) -> float:
    return float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300))


def _estimated(candidate: Scored) -> tuple[Floats, Floats]:
    """Each column's ρ and level."""
    columns = _errors(candidate)
    rho = np.array([min(_lag_one(errors), _STRONGEST) for errors in columns])
    rho[rho < _WEAKEST] = 0.0
    variance = np.maximum([np.mean(e**2) for e in columns], candidate.problem.noise_floor)
    return rho, variance * (1 + rho) / (1 - rho)


def _is_autoregression(candidate: Scored) -> bool:
    """The misfit of a wrong model is smoother than an autoregression, or as large as the signal."""
    columns, rhos = _errors(candidate), _estimated(candidate)[0]
    return bool(rhos.any()) and all(
        _lag_one(errors[1:] - rho * errors[:-1]) < _WEAKEST + 2 / np.sqrt(len(errors))
        and rho < _STRONGEST
        and np.mean(errors**2) < _LOUDEST * variance
        for errors, rho, variance in zip(
            columns, rhos, candidate.problem.column_variance, strict=True
        )
    )
