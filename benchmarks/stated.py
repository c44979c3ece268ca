"""Stated models against SciPy's `least_squares`, which is given the truth or 20 random starts."""

import time
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from benchmarks.textbook import MODELS, Textbook
from benchmarks.timing import Rows, fit
from lanolem import LaNoLemODE
from lanolem.common.arrays import Floats

_NOISE, _SEEDS, _RANDOM_STARTS = 0.05, 10, 20
_START_DECADES = 1.0  # A random start lies within this many powers of ten of the truth.
# A fit is as good as SciPy's if its run's χ² is at most this much higher.
_AS_GOOD = 2.0
# A model misfits if its best run's χ² is this much above that of the whole model.
_MISFIT = 10.0
# SciPy's differences are relative, so the unknowns are kept away from 0.
_OFFSET = 10.0


def measure(names: Sequence[str] = tuple(MODELS), seeds: int = _SEEDS) -> Rows:
    """A row for each model, and one for all."""
    fit("LaNoLemODE", *_arguments(MODELS["van der Pol"], 0), known=MODELS["van der Pol"].statements)
    totals, rows = np.zeros(7), []
    for name in names:
        model, good, held, times = MODELS[name], 0, [], []
        for seed in range(seeds):
            data, start = model.sample(_NOISE, seed), time.process_time()
            estimator = fit("LaNoLemODE", data, None, known=model.statements)
            times.append(time.process_time() - start)
            good += _chi_square(model, estimator, data) < _by_scipy(model, data, 0.0) + _AS_GOOD
            table, truth = estimator.parameters().loc[list(model.truth)], list(model.truth.values())
            held += list((table.lower <= truth) & (truth <= table.upper))
        start = time.process_time()
        for draw in range(_RANDOM_STARTS):
            _by_scipy(model, data, _START_DECADES, draw)
        theirs = time.process_time() - start
        counts = np.array([good, seeds, sum(held), len(held), np.mean(times), theirs, 1])
        totals += counts
        rows.append(_row(name, counts))
    return [*rows, _row("all", totals)]


def measure_lacking(names: Sequence[str] = tuple(MODELS), seeds: int = 3) -> Rows:
    """How often `+ ...` finds a term that was left out, where the model misfits without it."""
    rows = []
    for name in names:
        model, misfits, found, alone = MODELS[name], 0, 0, 0
        for seed in range(seeds):
            data, open_ended = model.sample(_NOISE, seed), model.without_its_term()
            short = fit("LaNoLemODE", data, None, known=open_ended.replace(" + ...", ""))
            if _chi_square(model, short, data) > _by_scipy(model, data, 0.0) + _MISFIT:
                added = fit("LaNoLemODE", data, None, known=open_ended).parameters().index
                added = [own for own in added if own not in model.truth]
                wanted = "{}'[{}]".format(*model.lacking[1:])
                misfits, found, alone = (
                    misfits + 1,
                    found + (wanted in added),
                    alone + (added == [wanted]),
                )
        rows.append({"model": name, "misfits": misfits, "term found": found, "and no other": alone})
    sums = {key: sum(row[key] for row in rows) for key in list(rows[0])[1:]}  # type: ignore[misc]
    return [*rows, {"model": "all", **sums}]


def _arguments(model: Textbook, seed: int) -> tuple[pd.DataFrame, None]:
    return model.sample(_NOISE, seed), None


def _row(name: str, counts: Floats) -> dict[str, object]:
    good, fits, held, intervals, ours, theirs, models = counts
    return {
        "model": name,
        "as good as from the truth": f"{good:.0f} of {fits:.0f}",
        "intervals that hold": f"{held / intervals:.1%}",
        "seconds": float(ours / models),
        "SciPy, 20 starts": float(theirs / models),
        "times as fast": float(theirs / ours),
    }


def _noise(model: Textbook) -> Floats:
    return _NOISE * model.sample(0.0, 0).std(ddof=0).to_numpy()


def _chi_square(model: Textbook, estimator: LaNoLemODE, data: pd.DataFrame) -> float:
    """Of the run from the estimator's first state, as SciPy integrates it where it can."""
    first = estimator.smooth(data).states[0]
    if set(model.truth) <= set(estimator.parameters().index):
        run = model.run(list(estimator.parameters().value[list(model.truth)]), first, 1e-9)
    else:
        with warnings.catch_warnings(action="ignore"):
            states = estimator.simulate(first, model.times)
        run = states @ estimator.loadings_.T + estimator.offset_
    return float(np.nan_to_num(np.sum(((run - data.to_numpy()) / _noise(model)) ** 2), nan=np.inf))


def _by_scipy(model: Textbook, data: pd.DataFrame, decades: float, seed: int = 0) -> float:
    """The least χ², over the parameters' logarithms and the start. SciPy knows the noise levels."""
    truth, start, noise = (
        np.array(list(model.truth.values())),
        np.array(model.start, float),
        _noise(model),
    )
    free = np.setdiff1d(np.arange(len(start)), model.stated_start)

    def errors(unknowns: Floats) -> Floats:
        first, unknowns = start.copy(), unknowns - _OFFSET
        first[free] *= 1 + unknowns[len(truth) :]
        try:
            run = model.run((truth * np.exp(unknowns[: len(truth)])).tolist(), first.tolist(), 1e-9)
        except (ArithmeticError, ValueError, TypeError):
            run = np.full(data.shape, np.nan)
        return np.nan_to_num((run - data.to_numpy()) / noise, nan=1e6).clip(-1e6, 1e6).ravel()

    logs = np.log(10) * np.random.default_rng(seed).uniform(-decades, decades, len(truth))
    with warnings.catch_warnings(action="ignore"):
        found = least_squares(
            errors, np.append(logs, np.zeros(len(free))) + _OFFSET, diff_step=1e-6
        )
    return float(2 * found.cost)
