"""The report's plots, one function each.

Each takes a fitted estimator, draws on `ax` (by default a new figure's) and returns the axes.
`X`, `t` and `u` are as in `fit`. A column or state is given by its name or its index from 0;
without one, all are drawn.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes

from lanolem.data.series import as_series
from lanolem.errors import InputError
from lanolem.io.options import find_name
from lanolem.model.estimator import Estimator
from lanolem.report import drawing
from lanolem.report.view import View

__all__ = [
    "coefficients",
    "forecast",
    "free_run",
    "loadings",
    "path",
    "phase_portrait",
    "residual_quantiles",
    "residuals",
    "series",
    "states",
]

_Choice = str | int | None


def series(
    estimator: Estimator,
    X: Any,
    t: Any = None,
    u: Any = None,
    *,
    std: Any = None,
    column: _Choice = None,
    ax: Axes | None = None,
) -> Axes:
    """The data with its smoothed curve and 95% band. A single column has its gaps shaded.

    The fit's outliers are red crosses, and bounds are triangles.
    """
    view = _view(estimator, X, t, u, std)
    columns = _pick(column, view.series.names, "column")
    drawing.draw_series(ax := _axes(ax), view, columns)
    return ax


def free_run(
    estimator: Estimator,
    X: Any,
    t: Any = None,
    u: Any = None,
    *,
    column: _Choice = None,
    ax: Axes | None = None,
) -> Axes:
    """The data with the equations' own run, from the smoothed start of each of its runs."""
    view = _view(estimator, X, t, u)
    columns = _pick(column, view.series.names, "column")
    drawing.draw_free_run(ax := _axes(ax), view, columns)
    return ax


def states(
    estimator: Estimator,
    X: Any,
    t: Any = None,
    u: Any = None,
    *,
    state: _Choice = None,
    ax: Axes | None = None,
) -> Axes:
    """The smoothed states over time, hidden ones included."""
    view, chosen = _view(estimator, X, t, u), _pick(state, estimator.state_names_, "state")
    drawing.draw_states(ax := _axes(ax), view, chosen)
    return ax


def forecast(
    estimator: Estimator,
    steps: int,
    u: Any = None,
    *,
    column: _Choice = None,
    ax: Axes | None = None,
) -> Axes:
    """`estimator.forecast(steps, u)`, with the band that should hold 95% of new measurements.

    To continue the data, pass the axes that `series` returned.
    """
    columns = _pick(column, estimator._layout.names, "column")
    future = estimator.forecast(steps, u)
    future = replace(future, times=estimator._layout.clock.to_numbers(future.times))
    drawing.draw_forecast(ax := _axes(ax), estimator, future, columns)
    return ax


def phase_portrait(
    estimator: Estimator,
    X: Any,
    t: Any = None,
    u: Any = None,
    *,
    x: str | int = 0,
    y: str | int = 1,
    ax: Axes | None = None,
) -> Axes:
    """The smoothed state `y` against the state `x`. A lone state is drawn against its rate."""
    view, names = _view(estimator, X, t, u), estimator.state_names_
    pair = (_pick(x, names, "state")[0], _pick(y, names, "state")[0]) if len(names) > 1 else None
    drawing.draw_phase(ax := _axes(ax), view, pair)
    return ax


def coefficients(estimator: Estimator, *, ax: Axes | None = None) -> Axes:
    """A heat map with a column for each equation and a row for each term. Red is positive."""
    drawing.draw_coefficients(ax := _axes(ax), estimator)
    return ax


def loadings(estimator: Estimator, *, ax: Axes | None = None) -> Axes:
    """A heat map of `loadings_`, coloured by each state's share in the swing of each column."""
    drawing.draw_loadings(ax := _axes(ax), estimator)
    return ax


def residuals(
    estimator: Estimator,
    X: Any,
    t: Any = None,
    u: Any = None,
    *,
    column: _Choice = None,
    ax: Axes | None = None,
) -> Axes:
    """The autocorrelation of the one-step errors, over the band that pure noise stays in."""
    return _residual_plot(drawing.draw_autocorrelation, _view(estimator, X, t, u), column, ax)


def residual_quantiles(
    estimator: Estimator,
    X: Any,
    t: Any = None,
    u: Any = None,
    *,
    column: _Choice = None,
    ax: Axes | None = None,
) -> Axes:
    """The quantiles of the one-step errors against those of a normal distribution."""
    return _residual_plot(drawing.draw_quantiles, _view(estimator, X, t, u), column, ax)


def path(estimator: Estimator, *, ax: Axes | None = None) -> Axes:
    """The description length of the best model of each size, beyond that of the chosen one."""
    drawing.draw_path(ax := _axes(ax), estimator)
    return ax


def _residual_plot(
    draw: Callable[[Axes, View, list[int]], None], view: View, column: _Choice, ax: Axes | None
) -> Axes:
    columns = _pick(column, view.series.names, "column")
    draw(ax := _axes(ax), view, columns)
    return ax


def _view(estimator: Estimator, X: Any, t: Any, u: Any, std: Any = None) -> View:
    return View(estimator, as_series(X, t, u, estimator._layout, std=std))


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _pick(choice: _Choice, names: Sequence[str], noun: str) -> list[int]:
    if choice is None:
        return list(range(len(names)))
    if isinstance(choice, str):
        return [find_name(choice, names, "plot", noun)]
    if not -len(names) <= choice < len(names):
        raise InputError(
            f"There is no {noun} {choice}: the model has {len(names)}, counted from 0."
        )
    return [choice % len(names)]
