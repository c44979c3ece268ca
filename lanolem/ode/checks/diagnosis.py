"""Say when the data cannot support the model, and what would help."""

from collections.abc import Iterator

import numpy as np

from lanolem.common.arrays import Bools
from lanolem.common.wording import joined
from lanolem.data.series import Series
from lanolem.formulas.printing import Text, quote
from lanolem.model.state_space import Model
from lanolem.ode.checks.parameters import stated_warnings
from lanolem.ode.search.misfit import correlation_times
from lanolem.ode.search.outcome import BITS
from lanolem.ode.search.selection import Selection

_FEWEST_ROWS, _CELLS_PER_TERM = 50, 10
_FEWEST_TURNS = 2.0  # of the typical oscillation, over all runs
_MOSTLY = 0.5  # of a column's variance
# A rival is too close within this many bits, if it drops a term or puts others in its place.
_DROP_BITS, _SWAP_BITS = 4.0, 8.0
_EXACTLY = 1e-6  # columns that agree this closely were computed from each other
_FREE_RUN_ROWS = 1_000
_ESCAPE = 20.0  # times the largest state: a free run beyond it has left the data


class Diagnosis:
    """The checks on one chosen model."""

    def __init__(self, selection: Selection, model: Model, series: Series) -> None:
        self._selection, self._model, self._series = selection, model, series
        self._problem, self._fit = selection.problem, selection.calibrated
        self._text = Text(selection.states.knowledge.names)
        self._states = self._text.names.states
        self._noise_share = self._fit.noise / np.nanvar(self._problem.record.values, axis=0)

    def warnings(self) -> tuple[str, ...]:
        """Each doubt, with its remedy."""
        data = (*self._short(), *self._noisy(), *self._copies(), *self._empty())
        stated = stated_warnings(self._selection, self._model)
        return (*stated, *data, *self._tied(), *self._coloured(), *self._signs(), *self._unstable())

    def notes(self) -> Iterator[str]:
        """What else the reader of the equations should know."""
        states, columns = self._selection.states, self._series.names
        if len(states.unnamed):
            yield (
                f"Nothing measures {joined([self._states[i] for i in states.unnamed])}. A hidden "
                "state is defined only up to a change of variable, so compare models by their "
                "forecasts or eigenvalues. Unless a known coefficient sets its scale, it has a "
                "root mean square of 1, and the first coefficient that carries its sign is "
                "positive."
            )
        if len(self._problem.mixed):
            pairs = zip(self._states, states.anchors, strict=True)
            meanings = joined([f"{state} is {quote(columns[c])}" for state, c in pairs])
            yield f"Without their noise, {meanings}. The other columns are linear in these."
        used = {own.index for own in self._model.system.symbols if own.op in ("input", "delayed")}
        for column, (name, cells) in enumerate(
            zip(self._series.input_names, self._series.inputs.T, strict=True)
        ):
            if np.ptp(cells) == 0 and column not in used:
                yield (
                    f"The input {quote(name)} is always {cells[0]:g}, so its effect is part of the "
                    "other coefficients, and the equations hold only at that level. To tell it "
                    "apart, add a run at another level, or state where it acts."
                )
        searched, fitted = self._selection.search.problem.record, self._problem.record
        whole = states.prepared.record.cells.sum()
        if searched.cells.sum() < whole:
            yield (
                f"The terms were chosen on {searched.cells.sum():,} of the {whole:,} values, "
                f"and their coefficients fitted to {fitted.cells.sum():,}."
            )

    def _short(self) -> Iterator[str]:
        prepared, library = self._selection.states.prepared, self._problem.library
        cells = prepared.record.cells
        turns = prepared.frequency * prepared.record.steps.sum() / (2 * np.pi)
        if library.required.all():  # there was nothing to choose, and the intervals tell the rest
            return
        if cells.max() < _FEWEST_ROWS or cells.sum() < _CELLS_PER_TERM * self._selection.n_terms:
            reason = f"it has only {cells.sum()} values"
        elif turns < _FEWEST_TURNS and self._fit.size:
            reason = f"it covers only about {turns:.1f} cycles of its own motion"
        else:
            return
        yield (
            f"The record is too short to choose the terms with confidence: {reason}. Look at the "
            "rival models. Record for longer, add runs from other starts, or state what is known."
        )

    def _copies(self) -> Iterator[str]:
        values = self._selection.search.problem.record.values
        complete = values[np.isfinite(values).all(axis=1)]
        if len(complete) > 2 * values.shape[1] > 2:
            _, sizes, directions = np.linalg.svd(complete - complete.mean(0), full_matrices=False)
            if sizes[-1] < _EXACTLY * sizes[0]:
                involved = np.flatnonzero(np.abs(directions[-1]) > _EXACTLY**0.5)
                yield (
                    f"{joined([quote(self._series.names[c]) for c in involved])} are linear in "
                    "each other, noise and all, so their terms cannot be told apart. Leave one out."
                )

    def _empty(self) -> Iterator[str]:
        if not self._model.rates.any() and len(self._fit.rates):
            yield (
                "No term is worth its bits: the best model is a random walk with noise. If the "
                "data clearly moves by a rule, try a hidden state (more states than columns), "
                "an input, or finer sampling."
            )

    def _noisy(self) -> Iterator[str]:
        noisy = np.flatnonzero(self._noise_share > _MOSTLY)
        if len(noisy):
            shares = [
                f"{quote(self._series.names[c])} ({min(self._noise_share[c], 1):.0%})"
                for c in noisy
            ]
            yield (
                f"Mostly noise, by share of the variance: {joined(shares)}. Terms that involve "
                "such a column may be wrong or missing. Measure it better, or leave it out."
            )

    def _tied(self) -> Iterator[str]:
        chosen, search = self._selection.chosen, self._selection.search
        for rival in search.ranked:
            extra = BITS * (rival.cost - chosen.cost)
            lacking, added = chosen.support & ~rival.support, rival.support & ~chosen.support
            # A change of the hidden variables gives other terms and just the same fit.
            disguise = len(self._selection.states.unnamed) and abs(rival.misfit - chosen.misfit) < 2
            if (
                not disguise
                and lacking.any()
                and 0 <= extra < (_SWAP_BITS if added.any() else _DROP_BITS)
            ):
                change = f"without {self._named(lacking)}"
                change += f", and with {self._named(added)} instead," if added.any() else ""
                yield (
                    f"Some terms cannot be told apart on this trajectory: a model {change} takes "
                    f"only {extra:.1f} more bits. Look at the rival models. Add runs from other "
                    "starts, or state what is known."
                )
                return

    def _coloured(self) -> Iterator[str]:
        times = correlation_times(self._problem, self._fit)
        if times.max() > 1 and not self._selection.shortfall:
            columns = joined([quote(self._series.names[c]) for c in np.flatnonzero(times > 1)])
            yield (
                f"The residuals of {columns} are not white: they stay correlated for about "
                f"{times.max():.0f} rows, so the equations are only an approximation. Try a hidden "
                "state (more states than columns) or an input, or use data that was not smoothed."
            )

    def _signs(self) -> Iterator[str]:
        library = self._problem.library
        pressed = library.sign != 0
        pressed[pressed] = self._model.rates[library.equation[pressed], library.shape[pressed]] == 0
        if pressed.any():
            yield (
                f"The data prefers the other sign for {self._named(pressed)}, so the best "
                "coefficient of the stated sign is 0. Check the statement and the column's sign."
            )

    def _unstable(self) -> Iterator[str]:
        record, states = self._problem.record, self._selection.states
        path = self._selection.fit.states * states.scale[:, None]
        ends = np.flatnonzero(record.steps == 0)
        longest = np.argmax(np.diff(ends, prepend=-1))
        first = ends[longest - 1] + 1 if longest else 0
        nodes = np.arange(first, min(ends[longest] + 1, first + _FREE_RUN_ROWS))
        times, k = record.times[nodes], states.count
        inputs = record.inputs[:, nodes].T * states.prepared.input_scale
        run = self._model.simulate(path[:, first], times, inputs)
        largest = np.abs(self._fit.states).max(axis=1) + np.sqrt(self._problem.first_variance)
        lost = ~(np.abs(run) < _ESCAPE * (largest * states.scale)[:k]).all(axis=1)
        if not lost.any() and not inputs.size:  # and onward from the end, where growth is no fault
            run = self._model.simulate(path[:, -1], times - times[0] + record.times[-1], inputs)
            lost = np.isnan(run).any(axis=1)
        if lost.any():
            steps = (times[np.argmax(lost)] - times[0]) / self._series.step
            yield (
                f"A free run of the equations blows up within {steps:.0f} steps. Trust them only "
                "near the data and for short forecasts, or lower the degree."
            )

    def _named(self, terms: Bools) -> str:
        library = self._problem.library
        pairs, text = zip(library.equation[terms], library.shape[terms], strict=True), self._text
        return joined([f"{text.left(i)}[{text(library.shapes.formulas[j])}]" for i, j in pairs])
