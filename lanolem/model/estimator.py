"""The public interface that both estimators share. A subclass supplies only the search."""

import html
import os
import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.common.findings import Finding
from lanolem.common.wording import listed
from lanolem.data import limits
from lanolem.data.cells import as_cells, is_pandas
from lanolem.data.series import Layout, Series, as_inputs, as_series, as_times
from lanolem.errors import FitWarning, InputError, NotFittedError, NotPolynomialError
from lanolem.formulas.printing import Latex, Text, as_sympy
from lanolem.formulas.tree import TIME
from lanolem.model import file
from lanolem.model.cautions import check_rates, check_run
from lanolem.model.document import ESTIMATORS, Stored
from lanolem.model.estimate import Estimate
from lanolem.model.result import Fitted, Result
from lanolem.model.settings import Configurable, check_count
from lanolem.model.terms import TERM_DIGITS

if TYPE_CHECKING:
    import pandas as pd
    import sympy


class Estimator(Configurable, ABC):
    """Finds equations in a time series, and then predicts, smooths and forecasts with them.

    With n rows, d columns, k states and m inputs. Where the data is a list of runs, results have
    the runs' rows stacked in order.
    """

    _fitted: Fitted

    @abstractmethod
    def _fit(self, series: Series) -> Result:
        """Search for the model of checked data."""

    def fit(self, X: Any, t: Any = None, u: Any = None, *, std: Any = None) -> Self:
        """Find the equations. Doubts about them are raised as `FitWarning`.

        Parameters
        ----------
        X : (n, d) array or DataFrame, or a list of them for several runs
            NaN is a missing cell. A 1-D array is one column.
        t : step, (n,) times or dates, or a list with one of those for each run
            By default the DataFrame's index, else 1.
        u : (n, m) array or DataFrame, or a list of them
            Known inputs, which drive the states and are not modelled. One that is constant within
            a run may be a number, or one for each run. A dict holds inputs by name.
        std : like X
            The standard deviation of each cell, where it is known. NaN is not known.
        """
        series = as_series(X, t, u, std=std)
        n_states = getattr(self, "n_states", None)
        if n_states is None:
            limits.check_library(len(series.names), len(series.input_names), 1)
        elif not (isinstance(n_states, str) and n_states == "auto"):
            n_states = check_count("n_states", n_states, ', None or "auto"')
            limits.check_library(n_states, len(series.input_names), 1)
        result = self._fit(series)
        self._fitted = Fitted(result, series.layout, result.model.last_state(series))
        for message in result.warnings:
            warnings.warn(message, FitWarning, stacklevel=2)
        return self

    def predict(self, X: Any, t: Any = None, u: Any = None) -> Floats:
        """(n, d) row i predicted from the rows before i alone.

        The arguments are those of `fit`. Named columns are matched by name, and data without
        times of its own takes the training step.
        """
        return self._result.model.predict(as_series(X, t, u, self._layout))

    def smooth(self, X: Any, t: Any = None, u: Any = None, *, std: Any = None) -> Estimate:
        """The signal without its noise and with its gaps filled, from the arguments of `fit`.

        The record has `mean` and `std` (n, d), `states` (n, k) and `times`.
        """
        series = as_series(X, t, u, self._layout, std=std)
        return self._labelled(self._result.model.smooth(series))

    def forecast(self, steps: int, u: Any = None) -> Estimate:
        """The record of `smooth`, for the steps after the last run of the training data.

        `u` (steps, m) holds the inputs at those times, unless they were constant within each run
        and are to stay so. `mean` is the free run, and `std` covers
        the uncertain start, coefficients and process noise. `measurement_std` adds the
        measurement noise, and is the one to set beside new measurements.
        """
        steps = check_count("steps", steps)
        if steps > limits.MAX_ROWS:
            raise InputError(f"steps is {steps:,}, and the limit is {limits.MAX_ROWS:,}.")
        if u is None and self._layout.steady_inputs:
            u = self._state.last_state.inputs[None]
        inputs, _ = as_inputs(u, [steps], self._layout)
        estimate = self._result.model.forecast(self._state.last_state, steps, inputs)
        check_run(self._state, estimate.states, estimate.times, inputs)
        return self._labelled(estimate)

    def simulate(self, x0: Any, t: Any, u: Any = None) -> Floats:
        """(len(t), k) the noise-free run from the state `x0` at the first of the times `t`.

        `u` is (len(t), m), or a function of time that is read at those times. Rows from a
        blow-up on are NaN, with a warning.
        """
        model = self._result.model
        if np.ndim(t) != 1 or len(t) == 0:
            raise InputError("t must be the times of the run, such as np.arange(0, 10, 0.01).")
        (start,) = self._states(x0, "x0", single=True)
        inputs = np.array([u(time) for time in t]) if callable(u) else u
        unmeasured = np.full((len(t), len(model.loadings)), np.nan)
        series = as_series(unmeasured, t, inputs, self._layout)
        if model.kind != "flow":
            series.check_whole_steps(model.step)
        run = model.simulate(start, series.times, series.inputs)
        check_run(self._state, run, series.times, series.inputs)
        return run

    def derivatives(self, x: Any, u: Any = None, t: Any = None) -> Floats:
        """(n, k) the right-hand sides at the states `x` (n, k), or (k,) at one state.

        `u` (n, m) and the times `t` are needed if the equations hold them. One row, or one number,
        stands for all. A delayed input is taken as `u`, as if it had long been steady.
        """
        model, layout, states = self._result.model, self._layout, self._result.state_names
        single = np.ndim(x) == 0 or (np.ndim(x) == 1 and len(x) == len(states))
        points = self._states(x, "x", single)
        if t is None and any(TIME in equation.symbols for equation in model.system.equations):
            raise InputError(
                "The equations hold the time, so pass t: one time, or one for each row."
            )
        times = np.zeros(1)
        if t is not None:
            times, _ = as_times([t if np.ndim(t) else [t]], [int(np.size(t))], layout)
        if len(times) not in (1, len(points)):
            raise InputError(f"t has {len(times)} times, but x has {len(points)} rows.")
        inputs, _ = as_inputs(u, [len(points)], layout)
        late = inputs[:, [column for column, _ in model.delays]]
        times = np.broadcast_to(times, len(points))
        rates = model.derivatives(np.column_stack([points, inputs, times, late]))
        check_rates(rates)
        return rates[0] if single else rates

    def score(self, X: Any, t: Any = None, u: Any = None) -> float:
        """The log-likelihood of the one-step predictions in nats, as a mean over the measured rows.

        The arguments are those of `predict`. Higher is better.
        """
        series = as_series(X, t, u, self._layout)
        n_rows = np.count_nonzero(np.isfinite(series.values).any(axis=1))
        if not n_rows:
            raise InputError("X holds no value to score: every cell is missing.")
        return self._result.model.predictive_log_likelihood(series) / int(n_rows)

    def coefficients(self) -> Floats:
        """(k, terms) rates per unit of time, in the data's units. Absent terms are exactly 0."""
        return self._result.model.rates.copy()

    def get_feature_names(self) -> list[str]:
        """The term of each column of `coefficients()`: "1", "x", "x y", "sin(x)" and so on."""
        return list(map(Text(self._state.names, TERM_DIGITS), self._result.model.expansion.terms))

    def equations(self, precision: int = 3) -> list[str]:
        """One line for each state, with `precision` significant digits."""
        model, text = (
            self._result.model,
            Text(self._state.names, check_count("precision", precision)),
        )
        return text.equations(model.expansion.terms, model.rates)

    def print(self, precision: int = 3) -> None:
        """Print the equations, and what any column measures."""
        print("\n".join(self._lines(precision)))

    def to_sympy(self) -> "list[sympy.Expr]":
        """Each state's rate of change, in the symbols `sympy.Symbol(name)`."""
        import sympy

        model, names = self._result.model, self._state.names
        used = [
            (place, model.expansion.terms[place]) for place in np.flatnonzero(model.rates.any(0))
        ]
        terms = {place: as_sympy(term, names) for place, term in used}
        return [
            sympy.Add(*(row[place] * term for place, term in terms.items() if row[place] != 0))
            for row in model.rates.tolist()
        ]

    def export(self, format: str) -> str:
        """The model as text that needs no LaNoLem: "python", "sbml", "matlab" or "latex"."""
        from lanolem.model.export import exported

        return exported(self._state, format)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Each present term with its standard error, interval and evidence in bits.

        What the estimator does not work out is NaN.
        """
        from lanolem.model.summaries import coefficient_table

        return coefficient_table(self._state, level)

    def parameters(self, level: float = 0.95) -> "pd.DataFrame":
        """Each fitted number by name, with its `value`, `std_error`, `lower` and `upper`.

        For a parameter per run, the row K is the typical value, spread(K) the standard deviation
        between runs, and K[run] each run's own. A found coefficient is named as in x'[x y].
        """
        from lanolem.model.summaries import parameter_table

        return parameter_table(self._state, level)

    def rivals(self, n: int = 5) -> "pd.DataFrame":
        """The `n` best other models, and how many more bits each one takes."""
        from lanolem.model.summaries import rival_table

        return rival_table(self._state, check_count("n", n))

    def path(self) -> "pd.DataFrame":
        """The best model of each number of terms, in the form of `rivals`."""
        from lanolem.model.summaries import path_table

        return path_table(self._state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `lanolem.load`."""
        file.write(self._stored(), path)

    @property
    def mdl_(self) -> float:
        """The description length in bits."""
        return self._result.mdl

    @property
    def mdl_items_(self) -> dict[str, float]:
        """The parts of the description length by name, in bits. They sum to `mdl_`."""
        return dict(self._result.mdl_items) or {"total": self.mdl_}

    @property
    def powers_(self) -> Ints:
        """(terms, k + m) exponents, in the order of scikit-learn's `PolynomialFeatures`."""
        powers = self._result.model.expansion.powers
        if powers is None:
            raise NotPolynomialError(
                "This model is no polynomial, so it has no powers_. Evaluate it with "
                "derivatives(x), or read coefficients() beside get_feature_names()."
            )
        return powers.copy()

    @property
    def state_names_(self) -> list[str]:
        """The column names where measured directly, else s1, s2, ...; hidden ones h1, h2, ..."""
        return list(self._result.state_names)

    @property
    def feature_names_in_(self) -> Any:
        """(d,) the names of the columns."""
        return np.array(self._layout.names, dtype=object)

    @property
    def n_features_in_(self) -> int:
        """The number of columns, d."""
        return len(self._layout.names)

    @property
    def input_names_(self) -> list[str]:
        """The names of the inputs."""
        return list(self._layout.input_names)

    @property
    def loadings_(self) -> Floats:
        """(d, k) the matrix C in columns = C @ states + offset."""
        return self._result.model.loadings.copy()

    @property
    def offset_(self) -> Floats:
        """(d,) the offset in columns = C @ states + offset."""
        return self._result.model.offset.copy()

    @property
    def noise_std_(self) -> Floats:
        """(d,) the standard deviation of each column's measurement noise, at a typical cell."""
        return np.sqrt(np.diag(self._result.model.noise_cov))

    @property
    def noise_law_(self) -> list[str]:
        """Each column's noise law, as the setting `noise` names it."""
        return [law.name for law in self._result.model.noise_laws]

    @property
    def interpolation_(self) -> str:
        """How the inputs run between their samples."""
        model = self._result.model
        return model.interpolation if model.kind == "flow" else "hold"

    @property
    def law_(self) -> str | None:
        """The name of the law that was found, if the equations are one."""
        return self._result.law

    @property
    def outliers_(self) -> "pd.DataFrame":
        """The cells that were discounted: `run`, `row`, `column`, `value` and `expected`."""
        from lanolem.model.summaries import outlier_table

        return outlier_table(self._state)

    @property
    def warnings_(self) -> list[str]:
        """The warnings that `fit` raised."""
        return list(self._result.warnings)

    @property
    def notes_(self) -> list[str]:
        """Facts about the model that are no cause for doubt."""
        return list(self._result.notes)

    @property
    def findings_(self) -> list[Finding]:
        """The warnings and notes as data: each has a `code`, a `text`, `is_warning` and `data`."""
        return list(self._result.findings)

    @property
    def candidates_(self) -> "pd.DataFrame":
        """The models that the search kept: settings, size, score, and why any failed."""
        from lanolem.model.summaries import candidate_table

        return candidate_table(self._result)

    def __getstate__(self) -> dict[str, Any]:
        """A fit is pickled as the content of its model file, which names no inner class."""
        state = dict(vars(self))
        if state.pop("_fitted", None):
            state["_document"] = file.sealed(self._stored()._replace(settings={}))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._defaults() | state)
        if document := vars(self).pop("_document", None):
            self._fitted = file.opened(document, "The pickled model").fitted

    def _lines(self, precision: int = 3) -> list[str]:
        return self._state.lines(Text(self._state.names, check_count("precision", precision)))

    def _stored(self) -> Stored:
        kind = next(base for base in type(self).__mro__ if base.__name__ in ESTIMATORS)
        return Stored(kind.__name__, self.get_params(), self._state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def _repr_latex_(self) -> str | None:
        if not self.__sklearn_is_fitted__():
            return None
        lines = self._state.lines(Latex(self._state.names))
        aligned = r" \\ ".join(" &= ".join(line.rsplit(" = ", 1)) for line in lines)
        return rf"$$\begin{{aligned}} {aligned} \end{{aligned}}$$"

    def _repr_html_(self) -> str:
        lines = [repr(self)]
        if self.__sklearn_is_fitted__():
            lines += self._lines()
            lines += [f"Warning: {text}" for text in self.warnings_]
        text = html.escape("\n".join(lines), quote=False)
        return f'<pre style="white-space: pre-wrap">{text}</pre>'

    @property
    def _state(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fitted

    @property
    def _result(self) -> Result:
        return self._state.result

    @property
    def _layout(self) -> Layout:
        return self._state.layout

    def _states(self, given: Any, what: str, single: bool) -> Floats:
        """(n, k) checked states, matched by name where they have names."""
        states = self._result.state_names
        if single:
            by_name = is_pandas(given, "Series") and set(states) <= set(given.index)
            row = np.asarray(given[list(states)] if by_name else given, dtype=object)
            points = as_cells(row.reshape(1, -1), what).values
        else:
            points = as_cells(given, what, states).values
        if points.shape[1] != len(states) or np.isnan(points).any():
            found = repr(given) if single else f"its shape is {points.shape}, or a cell is missing"
            raise InputError(
                f"{what} needs one value for each of the states {listed(states)}: {found}."
            )
        return points

    def _labelled(self, estimate: Estimate) -> Estimate:
        return replace(estimate, times=self._layout.clock.to_labels(estimate.times))
