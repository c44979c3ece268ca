"""The public interface that both estimators share. A subclass supplies only the search."""

import html
import os
import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lanolem.common.arrays import Floats, Ints
from lanolem.common.wording import listed
from lanolem.data import limits
from lanolem.data.cells import as_cells, is_pandas
from lanolem.data.series import Layout, Series, as_inputs, as_series
from lanolem.errors import FitWarning, InputError, NotFittedError
from lanolem.formulas import printing
from lanolem.model import file
from lanolem.model.result import Fitted, Result
from lanolem.model.settings import Configurable, check_count
from lanolem.model.state_space import Estimate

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

    def fit(self, X: Any, t: Any = None, u: Any = None) -> Self:
        """Find the equations. Doubts about them are raised as `FitWarning`.

        Parameters
        ----------
        X : (n, d) array or DataFrame, or a list of them for several runs
            NaN is a missing cell. A 1-D array is one column.
        t : step, (n,) times or dates, or a list with one of those for each run
            By default the DataFrame's index, else 1.
        u : (n, m) array or DataFrame, or a list of them
            Known inputs, which drive the states and are not modelled.
        """
        series = as_series(X, t, u)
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

    def smooth(self, X: Any, t: Any = None, u: Any = None) -> Estimate:
        """The signal without its noise and with its gaps filled, from the arguments of `predict`.

        The record has `mean` and `std` (n, d), `states` (n, k) and `times`.
        """
        return self._labelled(self._result.model.smooth(as_series(X, t, u, self._layout)))

    def forecast(self, steps: int, u: Any = None) -> Estimate:
        """The record of `smooth`, for the steps after the last run of the training data.

        `u` (steps, m) holds the inputs at those times. `mean` is the free run, and `std` covers
        the uncertain start, coefficients and process noise. `measurement_std` adds the
        measurement noise, and is the one to set beside new measurements.
        """
        steps = check_count("steps", steps)
        if steps > limits.MAX_ROWS:
            raise InputError(f"steps is {steps:,}, and the limit is {limits.MAX_ROWS:,}.")
        inputs, _ = as_inputs(u, [steps], self._layout)
        estimate = self._result.model.forecast(self._state.last_state, steps, inputs)
        self._warn_of_blow_up(estimate.states, estimate.times)
        return self._labelled(estimate)

    def simulate(self, x0: Any, t: Any, u: Any = None) -> Floats:
        """(len(t), k) the noise-free run from the state `x0` at the first of the times `t`.

        `u` is (len(t), m), or a function of time that is read at those times. Rows from a
        blow-up on are NaN, with a warning.
        """
        model, states = self._result.model, self._result.state_names
        if np.ndim(t) != 1 or len(t) == 0:
            raise InputError("t must be the times of the run, such as np.arange(0, 10, 0.01).")
        by_name = is_pandas(x0, "Series") and set(states) <= set(x0.index)
        start = x0[list(states)] if by_name else x0
        start = as_cells(np.ravel(np.asarray(start, dtype=object)), "x0").values[:, 0]
        if len(start) != len(states) or np.isnan(start).any():
            raise InputError(f"x0 needs one value for each of the states {listed(states)}: {x0!r}.")
        inputs = np.array([u(time) for time in t]) if callable(u) else u
        unmeasured = np.full((len(t), len(model.loadings)), np.nan)
        series = as_series(unmeasured, t, inputs, self._layout)
        if model.kind == "map":
            series.check_whole_steps(model.step)
        run = model.simulate(start, series.times, series.inputs)
        self._warn_of_blow_up(run, series.times)
        return run

    def coefficients(self) -> Floats:
        """(k, terms) rates per unit of time, in the data's units. Absent terms are exactly 0."""
        return self._result.model.rates.copy()

    def get_feature_names(self) -> list[str]:
        """The term of each column of `coefficients()`: "1", "x", "x y", "x^2" and so on."""
        return printing.term_names(self.powers_, self._variables)

    def equations(self, precision: int = 3) -> list[str]:
        """One line for each state, with `precision` significant digits."""
        precision = check_count("precision", precision)
        return printing.as_text(self.coefficients(), self.powers_, self._variables, precision)

    def print(self, precision: int = 3) -> None:
        """Print the equations."""
        print("\n".join(self.equations(precision)))

    def to_sympy(self) -> "list[sympy.Expr]":
        """Each state's rate of change, in the symbols `sympy.Symbol(name)`."""
        return printing.as_sympy(self.coefficients(), self.powers_, self._variables)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Each present term with its standard error, interval and evidence in bits.

        What the estimator does not work out is NaN.
        """
        from lanolem.model.summaries import coefficient_table

        return coefficient_table(self._result, self._variables, level)

    def rivals(self, n: int = 5) -> "pd.DataFrame":
        """The `n` best other models, and how many more bits each one takes."""
        from lanolem.model.summaries import rival_table

        return rival_table(self._result, self._variables, check_count("n", n))

    def path(self) -> "pd.DataFrame":
        """The best model of each number of terms, in the form of `rivals`."""
        from lanolem.model.summaries import path_table

        return path_table(self._result, self._variables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `lanolem.load`."""
        kind = next(base for base in type(self).__mro__ if base.__name__ in file.ESTIMATORS)
        file.write(file.Stored(kind.__name__, self.get_params(), self._state), path)

    @property
    def mdl_(self) -> float:
        """The description length in bits."""
        return self._result.mdl

    @property
    def powers_(self) -> Ints:
        """(terms, k + m) exponents, in the order of scikit-learn's `PolynomialFeatures`."""
        return self._result.model.powers.copy()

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
        """(d,) the standard deviation of each column's measurement noise."""
        return np.sqrt(np.diag(self._result.model.noise_cov))

    @property
    def warnings_(self) -> list[str]:
        """The warnings that `fit` raised."""
        return list(self._result.warnings)

    @property
    def notes_(self) -> list[str]:
        """Facts about the model that are no cause for doubt."""
        return list(self._result.notes)

    @property
    def candidates_(self) -> "pd.DataFrame":
        """The models that the search kept: settings, size, score, and why any failed."""
        from lanolem.model.summaries import candidate_table

        return candidate_table(self._result)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def _repr_latex_(self) -> str | None:
        if not self.__sklearn_is_fitted__():
            return None
        lines = printing.as_latex(self.coefficients(), self.powers_, self._variables)
        aligned = r" \\ ".join("' &= ".join(line.rsplit("' = ", 1)) for line in lines)
        return rf"$$\begin{{aligned}} {aligned} \end{{aligned}}$$"

    def _repr_html_(self) -> str:
        lines = [repr(self)]
        if self.__sklearn_is_fitted__():
            lines += [*self.equations(), *(f"Warning: {text}" for text in self.warnings_)]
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

    @property
    def _variables(self) -> tuple[str, ...]:
        return self._result.state_names + self._layout.input_names

    def _labelled(self, estimate: Estimate) -> Estimate:
        return replace(estimate, times=self._layout.clock.to_labels(estimate.times))

    def _warn_of_blow_up(self, states: Floats, times: Floats) -> None:
        lost = np.isnan(states).any(axis=1)
        if lost.any():
            when = self._layout.clock.describe(times[np.argmax(lost)])
            warnings.warn(
                f"The free run blows up by time {when}, and is NaN from there. The equations "
                "hold only near the data: look less far ahead, or fit a lower degree.",
                FitWarning,
                stacklevel=3,
            )
