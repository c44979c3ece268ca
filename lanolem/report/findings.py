"""A fit's notes and warnings, in the terms of the file that it came from."""

from dataclasses import replace

import numpy as np

from lanolem.common.findings import Finding
from lanolem.common.wording import counted
from lanolem.data.series import Series
from lanolem.formulas.printing import digits_for, format_number, quote
from lanolem.io.dataset import Dataset
from lanolem.model.result import Outlier, Result
from lanolem.ode.diagnostics.warnings import jump_warning

_MOST_NAMED = 5


def stacked_row(series: Series, outlier: Outlier) -> int:
    return int(series.bounds[outlier.run]) + outlier.row


def jump_rows(result: Result, series: Series) -> list[int]:
    """The rows before which the record was cut."""
    return [
        int(row)
        for time, *cells in result.model.jumps
        for row in np.flatnonzero(series.times == time)
        if np.array_equal(series.values[row], cells, equal_nan=True)
    ]


def located(result: Result, data: Dataset) -> Result:
    """The result of a fit to `data`, with its outliers and jumps named by the file's lines."""

    def by_line(finding: Finding) -> Finding:
        if finding.code == "jumps":
            return jump_warning(finding.data["rows"], data.place)
        if finding.code == "outliers":
            return replace(finding, text=_outlier_note(result, data))
        return finding

    return replace(result, findings=tuple(map(by_line, result.findings)))


def law_notes(result: Result) -> list[str]:
    """The notes that give the law with its parameters, and then the runner-up."""
    return [
        each.text for each in result.findings if result.law and each.code in ("law", "runner-up")
    ]


def other_notes(result: Result) -> list[str]:
    """The notes besides `law_notes`."""
    return [note for note in result.notes if note not in law_notes(result)]


def worst_outliers(result: Result, count: int) -> list[Outlier]:
    """Those furthest from what was expected, in the order of the rows."""
    noise = np.sqrt(np.diag(result.model.noise_cov))
    ranked = sorted(result.outliers, key=lambda o: -abs(o.value - o.expected) / noise[o.column])
    return sorted(ranked[:count])


def _outlier_note(result: Result, data: Dataset) -> str:
    count, series = len(result.outliers), data.series
    noise = np.sqrt(np.diag(result.model.noise_cov))
    cells = "; ".join(
        f"{quote(series.names[cell.column])} is {cell.value:g} at "
        f"{data.place(stacked_row(series, cell))}, where "
        f"{format_number(cell.expected, digits_for(cell.expected, noise[cell.column]))} "
        "was expected"
        for cell in worst_outliers(result, _MOST_NAMED)
    )
    what = "was discounted as an outlier" if count == 1 else "were discounted as outliers"
    return f"{counted(count, 'cell')} {what}{'. The worst' * (count > _MOST_NAMED)}: {cells}."
