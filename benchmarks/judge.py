"""Whether a model's equations are those of an accepted form, whatever it calls them.

Two systems are the same to an observer if they give the columns the same derivatives of every
order. So the model's derivatives are computed at points around its own path, and a form has to
match them all with one set of parameters, and with any values of its hidden states.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy
from scipy.integrate import odeint
from scipy.optimize import least_squares

from lanolem.common.arrays import Floats

_POINTS, _SCATTER, _TOLERANCE = 10, 0.25, 2e-4
# A special case of a form counts if it errs by at most this many times as much, plus this share of
# each column's range.
_WORSE, _SLACK = 1.5, 0.01
_TIME = sympy.Symbol("t", real=True)


class Found(NamedTuple):
    """A fitted model. Its first states are the columns."""

    equations: Sequence[sympy.Expr]
    states: Sequence[str]
    path: Floats  # (rows, k) on the first run
    n_numbers: int


def is_accepted(entry: dict[str, Any], data: dict[str, Any], estimator: Any) -> bool | None:
    """Judge an estimator that was fitted to a record. None if the record lists no form."""
    if not entry["forms"]:
        return None
    path = estimator.smooth(**data).states[: len(first_run(data))]
    n_numbers = sum("[" not in n or "'[" in n for n in estimator.parameters().index)
    return matches(entry, data, Found(estimator.to_sympy(), estimator.state_names_, path, n_numbers))


def first_run(data: dict[str, Any]) -> pd.DataFrame:
    """Its columns and inputs, by time."""
    table = pd.concat([data["X"], data["u"]], axis=1)
    return table.loc[table.index[0][0]] if table.index.nlevels > 1 else table


def matches(entry: dict[str, Any], data: dict[str, Any], found: Found) -> bool:
    """Whether a model is one of a record's forms, or a special case that fits about as well."""
    columns, run = entry["columns"], first_run(data)
    real = {sympy.Symbol(n): _symbol(n) for n in (*found.states, *entry["inputs"], "t")}
    rates = {_symbol(n): f.xreplace(real) for n, f in zip(found.states, found.equations, strict=True)}
    has_delay = any(f.atoms(sympy.core.function.AppliedUndef) for f in rates.values())
    if list(found.states[: len(columns)]) != columns or has_delay or 0 in found.equations[: len(columns)]:
        return False
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        error = _error(entry, data, rates, found.path)
        fits = error < _WORSE * entry["misfit"] + _SLACK
        return any(
            (fits or found.n_numbers >= len(form["parameters"])) and _is_form(entry, form, run, rates, found.path)
            for form in entry["forms"]
        )


def _symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def _error(entry: dict[str, Any], data: dict[str, Any], rates: dict, path: Floats) -> float:
    """Of the free run. Where runs may differ, that of the smoothed path has to do."""
    run, columns = first_run(data), entry["columns"]
    if data["X"].index.nlevels == 1:
        path = _simulated(rates, path[0], run[entry["inputs"]])
    values = run[columns].to_numpy()
    errors = (path[:, : len(columns)] - values) / (np.nanmax(values, 0) - np.nanmin(values, 0))
    return float(np.sqrt(np.nanmean(errors**2))) if np.isfinite(path).all() else np.inf


def _simulated(rates: dict, start: Floats, inputs: pd.DataFrame) -> Floats:
    times, held = inputs.index.to_numpy(float), inputs.to_numpy(float).T
    function = sympy.lambdify([*rates, *map(_symbol, inputs.columns), _TIME], list(rates.values()))
    return odeint(
        lambda x, t: function(*x, *(np.interp(t, times, u) for u in held), t), start, times, rtol=1e-6
    )


def _derivatives(rates: dict, d: int, order: int, others: list) -> Callable[..., Floats]:
    """A function of the states and of `others`, which gives the columns' derivatives."""
    found, last = [], list(rates)[:d]
    for _ in range(order):
        last = [f.diff(_TIME) + sum(f.diff(x) * rate for x, rate in rates.items()) for f in last]
        last = [f.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) for f in last]
        found += last
    function = sympy.lambdify([*rates, *others], found, cse=True)
    return lambda *values: np.array(np.broadcast_arrays(*function(*values), values[0])[:-1])


def _read(entry: dict[str, Any], form: dict[str, Any]) -> tuple[dict, dict]:
    """A form's rates and parameters. Its decimal constants and its period are parameters too."""
    names = [*entry["columns"], *form["hidden_starts"]]
    known = {n: _symbol(n) for n in (*names, *form["parameters"], *entry["inputs"], "t")}
    rates = {known[n]: sympy.sympify(form["equations"][n], locals=known) for n in names}
    numbers = set().union(*(f.atoms(sympy.Float, type(sympy.pi)) for f in rates.values()))
    freed = {number: _symbol(f"number{i}") for i, number in enumerate(sorted(numbers))}
    values = {known[n]: value for n, value in form["parameters"].items()}
    values |= {symbol: float(number) for number, symbol in freed.items()}
    return {x: f.xreplace(freed) for x, f in rates.items()}, values


def _is_form(
    entry: dict[str, Any], form: dict[str, Any], run: pd.DataFrame, rates: dict, path: Floats
) -> bool:
    theirs, values = _read(entry, form)
    d, inputs = len(entry["columns"]), run[entry["inputs"]]
    rows = np.linspace(0.05 * len(run), 0.85 * len(run), _POINTS).astype(int)
    scatter = np.random.default_rng(0).uniform(-_SCATTER, _SCATTER, (_POINTS, path.shape[1]))
    points = (path[rows] + scatter * np.minimum(np.abs(path[rows]), path.std(axis=0))).T
    given = [*inputs.to_numpy(float)[rows].T, run.index.to_numpy(float)[rows]]
    order, others = max(len(rates), len(theirs)) - d + 1, [*map(_symbol, inputs.columns), _TIME]
    wanted = _derivatives(rates, d, order, others)(*points, *given)
    if not np.isfinite(wanted).all():
        return False
    size = np.sqrt(np.mean(wanted**2, axis=1, keepdims=True))
    # A derivative that is zero throughout is judged against the size that the first one suggests.
    duration = np.ptp(given[-1])
    size = np.maximum(size, 0.1 * np.vstack([size[:d] / duration**n for n in range(order)]))
    function = _derivatives(theirs, d, order, [*others, *values])

    start = [*path[0, :d], *form["hidden_starts"].values()]
    hidden = _simulated({x: f.xreplace(values) for x, f in theirs.items()}, start, inputs)[:, d:]
    first = np.append(list(values.values()), np.nan_to_num(hidden[rows].T))
    unit = np.append(np.abs(list(values.values())), np.repeat(np.abs(hidden).max(axis=0), _POINTS))
    unit = np.nan_to_num(unit, nan=1.0) + (unit == 0)

    def errors(scaled: Floats) -> Floats:
        numbers, states = np.split(scaled * unit, [len(values)])
        got = function(*points[:d], *states.reshape(-1, _POINTS), *given, *numbers)
        return np.nan_to_num((got - wanted) / size, nan=1e3).clip(-1e6, 1e6).ravel()

    # A parameter keeps its sign, unless the accepted law declares it with no bound.
    free = {w for line in entry["known"] if re.fullmatch(r"parameters [\w, ]+", line) for w in re.findall(r"\w+", line)}
    positive = [v > 0 and s.name not in free and not s.name.startswith("number") for s, v in values.items()]
    lower = np.where(np.pad(positive, (0, len(first) - len(values))), 0.0, -np.inf)
    best = least_squares(errors, first / unit, bounds=(lower, np.inf), x_scale="jac", max_nfev=150)
    return bool(np.sqrt(np.mean(best.fun**2)) < _TOLERANCE)
