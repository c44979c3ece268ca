"""Draw docs/pond.png, the README's picture, from examples/pond.csv."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lanolem import LaNoLemODE, plots, read_table
from lanolem.report.drawing import COLOURS, DATA, FORECAST, GAP

DOCS = Path(__file__).parent
FORECAST_DAYS = 110


def main() -> None:
    data = read_table(DOCS.parent / "examples" / "pond.csv")
    estimator = LaNoLemODE().fit(data)
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    figure, axes = plt.subplots(2, sharex=True, figsize=(9, 3.9), layout="constrained")
    for ax, column, equation in zip(axes, data.columns, estimator.equations(), strict=True):
        plots.series(estimator, data, column=column, ax=ax)
        plots.forecast(estimator, FORECAST_DAYS, column=column, ax=ax)
        ax.set_title(equation, loc="left", family="monospace", fontsize=11)
    key = [
        Line2D([], [], color=DATA, marker="o", markersize=3, linestyle="", label="measured"),
        Patch(color=GAP, label="gap"),
        Line2D([], [], color=COLOURS[0], label="fit"),
        Line2D([], [], color=FORECAST, label="forecast, with its 95% band"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=len(key), frameon=False)
    figure.align_ylabels()
    figure.savefig(DOCS / "pond.png", dpi=150, metadata={"Software": None})


if __name__ == "__main__":
    main()
