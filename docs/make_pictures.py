"""Draw the manual's pictures from the files that `examples/simulate.py` writes."""

import contextlib
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from lanolem import FitWarning, LaNoLemODE, plots, read_table
from lanolem.report.drawing import COLOURS, DATA, FORECAST, GAP

DOCS = Path(__file__).parent
EXAMPLES = DOCS.parent / "examples"
MEASURED = Line2D([], [], color=DATA, marker="o", markersize=3, linestyle="", label="measured")
FIT = Line2D([], [], color=COLOURS[0], label="fit")
AHEAD = Line2D([], [], color=FORECAST, label="forecast, with its 95% band")
EQUATION = {"loc": "left", "family": "monospace", "fontsize": 11}


def with_forecast(name: str, steps: int, height: float, *key: Patch) -> Figure:
    """Each column with its equation, its fit and a forecast."""
    data = read_table(EXAMPLES / f"{name}.csv")
    estimator = LaNoLemODE(terms="auto").fit(data)
    figure, axes = plt.subplots(data.shape[1], sharex=True, figsize=(9, height), squeeze=False)
    for ax, column, equation in zip(axes[:, 0], data.columns, estimator.equations(), strict=True):
        plots.series(estimator, data, column=column, ax=ax)
        plots.forecast(estimator, steps, column=column, ax=ax)
        ax.set_title(equation, **EQUATION)
        ax.label_outer()
    handles = [MEASURED, *key, FIT, AHEAD]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.align_ylabels()
    return figure


def ferment() -> Figure:
    """A stated model's run, without the term that it lacks and with it."""
    data, monod = read_table(EXAMPLES / "ferment.csv"), (EXAMPLES / "monod.txt").read_text()
    opened = monod.replace("sugar)\n", "sugar) + ...\n", 1)
    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 2.9))
    for ax, known, title in zip(axes, (monod, opened), ("as stated", "with + ..."), strict=True):
        estimator = LaNoLemODE(known=known).fit(data)
        run = estimator.simulate(estimator.smooth(data).states[0], np.asarray(data.index))
        for column, curve, colour in zip(data.columns, run.T, COLOURS, strict=False):
            ax.plot(data[column], "o", color=colour, markersize=3, alpha=0.5)
            ax.plot(data.index, curve, color=colour, label=column)
        ax.set_title(title, **EQUATION)
        ax.set_xlabel(data.index.name)
    axes[1].legend(frameon=False)
    return figure


def gallery() -> None:
    """Run each example of the gallery, and save its figure under the name that the page shows."""
    page, namespace = (DOCS / "gallery.md").read_text("utf-8"), {}
    for code, picture in re.findall(r"(?s)```python\n(.*?)```|\]\((gallery/\w+)\.png\)", page):
        if picture:
            save(plt.gcf(), picture)
            continue
        with contextlib.chdir(DOCS.parent), plt.rc_context({"figure.figsize": (7, 2.8)}):
            exec(code, namespace)


def save(figure: Figure, name: str) -> None:
    """With a palette, which makes the file much smaller."""
    path = DOCS / f"{name}.png"
    figure.savefig(path, dpi=120)
    palette = Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    palette.save(path, optimize=True)


def main() -> None:
    warnings.simplefilter("ignore", FitWarning)  # one model is wrong on purpose
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    plt.rcParams["figure.constrained_layout.use"] = True
    save(with_forecast("swing", 80, 3.9), "swing")
    save(with_forecast("yeast", 8, 3.0), "yeast")
    save(with_forecast("pond", 110, 3.9, Patch(color=GAP, label="gap")), "pond")
    save(ferment(), "ferment")
    gallery()


if __name__ == "__main__":
    main()
