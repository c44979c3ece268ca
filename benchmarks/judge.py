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
_STEPS, _LOWER = 50, 2.5
_SPARE_NUMBERS = 2  # that a form's constants and hidden scales may account for
_TIME = sympy.Symbol("t")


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
    n_numbers = len(estimator._result.model.values)
    return matches(
        entry, data, Found(estimator.to_sympy(), estimator.state_names_, path, n_numbers)
    )


def first_run(data: dict[str, Any]) -> pd.DataFrame:
    """Its columns and inputs, by time."""
    table = pd.concat([data["X"], data["u"]], axis=1)
    return table.loc[table.index[0][0]] if table.index.nlevels > 1 else table


def matches(entry: dict[str, Any], data: dict[str, Any], found: Found) -> bool:
    """Whether a model is one of a record's forms, or a special case that fits about as well."""
    columns, run = entry["columns"], first_run(data)
    rates = {sympy.Symbol(n): f for n, f in zip(found.states, found.equations, strict=True)}
    has_delay = any(f.atoms(sympy.core.function.AppliedUndef) for f in rates.values())
    if (
        list(found.states[: len(columns)]) != columns
        or has_delay
        or 0 in found.equations[: len(columns)]
    ):
        return False
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        error = _error(entry, data, rates, found.path)
        fits = error < _WORSE * entry["misfit"] + _SLACK
        return any(
            found.n_numbers <= len(form["parameters"]) + _SPARE_NUMBERS
            and (fits or found.n_numbers >= len(form["parameters"]))
            and _is_form(entry, form, run, rates, found.path)
            for form in entry["forms"]
        )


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
    function = sympy.lambdify(
        [*rates, *map(sympy.Symbol, inputs.columns), _TIME], list(rates.values())
    )
    return odeint(
        lambda x, t: function(*x, *(np.interp(t, times, u) for u in held), t),
        start,
        times,
        rtol=1e-6,
    )


def _derivatives(rates: dict, d: int, order: int, others: list) -> Callable[..., Floats]:
    """A function of the states and of `others`, which gives the columns' derivatives."""
    found, last = [], list(rates)[:d]
    rates = {x: f.replace(sympy.sign, lambda a: a / sympy.Abs(a)) for x, f in rates.items()}
    rates = {x: f.replace(sympy.Abs, lambda a: sympy.sqrt(a**2)) for x, f in rates.items()}
    for _ in range(order):
        last = [f.diff(_TIME) + sum(f.diff(x) * rate for x, rate in rates.items()) for f in last]
        found += last
    function = sympy.lambdify([*rates, *others], found, cse=True)
    return lambda *values: np.array(np.broadcast_arrays(*function(*values), values[0])[:-1])


def _read(entry: dict[str, Any], form: dict[str, Any]) -> tuple[dict, dict]:
    """A form's rates and parameters. So are its constants, period and inputs' gains."""
    names = [*entry["columns"], *form["hidden_starts"]]
    known = {n: sympy.Symbol(n) for n in (*names, *form["parameters"], *entry["inputs"], "t")}
    rates = {known[n]: sympy.sympify(form["equations"][n], locals=known) for n in names}
    numbers = set().union(*(f.atoms(sympy.Float, type(sympy.pi)) for f in rates.values()))
    freed = {number: sympy.Symbol(f"number{i}") for i, number in enumerate(sorted(numbers))}
    values = {known[n]: value for n, value in form["parameters"].items()}
    values |= {symbol: float(number) for number, symbol in freed.items()}
    for name in entry["inputs"]:  # Its unit may not be the column's.
        freed[known[name]] = known[name] * (gain := sympy.Symbol(f"gain of {name}"))
        values[gain] = 1.0
    return {x: f.xreplace(freed) for x, f in rates.items()}, values


def _n_terms(rates: dict) -> int:
    return sum(len(sympy.Add.make_args(formula)) for formula in rates.values())


def _is_form(
    entry: dict[str, Any], form: dict[str, Any], run: pd.DataFrame, rates: dict, path: Floats
) -> bool:
    theirs, values = _read(entry, form)
    d, inputs = len(entry["columns"]), run[entry["inputs"]]
    rows = np.linspace(0.05 * len(run), 0.85 * len(run), _POINTS).astype(int)
    scatter = np.random.default_rng(0).uniform(-_SCATTER, _SCATTER, (_POINTS, path.shape[1]))
    points = (path[rows] + scatter * np.minimum(np.abs(path[rows]), path.std(axis=0))).T
    given = [*inputs.to_numpy(float)[rows].T, run.index.to_numpy(float)[rows]]
    order, others = (
        max(len(rates), len(theirs)) - d + 1,
        [*map(sympy.Symbol, inputs.columns), _TIME],
    )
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
    # A parameter keeps its sign, unless the accepted law declares it with no bound.
    unbounded = (line for line in entry["known"] if re.fullmatch(r"parameters [\w, ]+", line))
    free = {word for line in unbounded for word in re.findall(r"\w+", line)}
    positive = np.array([value > 0 and s.name not in free for s, value in values.items()])
    usual = np.array(list(values.values()))

    def errors(numbers: Floats, guess: Floats) -> Floats:
        moved, states = np.split(numbers, [len(values)])
        parameters = usual * np.where(positive, np.exp(moved.clip(-40, 40)), 1 + moved)
        states = guess + np.abs(guess).max(axis=1, keepdims=True) * states.reshape(-1, _POINTS)
        got = function(*points[:d], *states, *given, *parameters)
        return np.nan_to_num((got - wanted) / size, nan=1e3).clip(-1e6, 1e6).ravel()

    # The form's hidden states start as in its own fit, or as the model's are.
    guesses = [np.nan_to_num(hidden[rows].T) + 1e-9]
    guesses += [points[d:]] * (len(rates) == len(theirs) > d)
    # If the two look alike, each parameter also starts far lower: the form's may be loose.
    size_of_start = len(values) + guesses[0].size
    is_alike = len(rates) == len(theirs) and _n_terms(rates) == _n_terms(theirs)
    starts = [np.zeros(size_of_start), *(-_LOWER * np.eye(len(values) * is_alike, size_of_start))]
    method, steps = (
        ("lm", _STEPS * size_of_start) if wanted.size >= size_of_start else ("trf", _STEPS)
    )
    fits = (
        least_squares(errors, start, args=(guess,), method=method, max_nfev=steps, ftol=1e-5)
        for start in starts
        for guess in guesses
    )
    return any(np.sqrt(np.mean(fit.fun**2)) < _TOLERANCE for fit in fits)
