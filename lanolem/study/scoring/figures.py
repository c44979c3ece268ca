"""The study's figures, from the runs of one sampling."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lanolem.common.atomic import atomic_path
from lanolem.study.methods.catalog import ERRORS, FILE, METHODS, ORACLE, comparisons_among
from lanolem.study.scoring.formats import percent
from lanolem.study.scoring.ranks import (
    SIGNIFICANCE,
    cliques,
    mean_ranks,
    system_means,
    with_failures_last,
)

_DOTS_PER_INCH = 130
_MARKERS = dict(zip(METHODS, "v^DP*p<>sox", strict=False))


def write_figures(runs: pd.DataFrame, folder: str | Path, suffixes: Sequence[str]) -> None:
    """Write every figure that these runs allow, once for each suffix."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in all_figures(runs[runs["sampling"] != FILE]):
        for suffix in suffixes:
            with atomic_path(Path(folder, f"{name}.{suffix}")) as temporary:
                undated = {"CreationDate": None} if suffix == "pdf" else {"Software": None}
                figure.savefig(temporary, dpi=_DOTS_PER_INCH, metadata=undated)


def all_figures(runs: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file name."""
    present = set(runs["method"])
    for name, methods in comparisons_among(present).items():
        # Among all methods, the common filter separates better equations from mere filtering.
        metrics = ["coefficient_error", "mse_filtered" if name == "all" else "mse"]
        limit = [ORACLE] if name == "all" and ORACLE in present else []
        yield f"error_by_noise_{name}", error_by_noise(runs, methods + limit, metrics)
        yield f"critical_difference_{name}", critical_differences(runs, methods, metrics)


def error_by_noise(runs: pd.DataFrame, methods: Sequence[str], metrics: Sequence[str]) -> Figure:
    """The median and quartiles of each error, against the noise level."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    levels = sorted(set(runs["noise"]))
    for axes, metric in zip(figure.subplots(1, len(metrics)), metrics, strict=True):
        errors, title = with_failures_last(runs, metric), ERRORS[metric]
        if metric.startswith("mse"):
            # The systems' units differ by orders of magnitude; their noise is a common measure.
            errors = errors / runs["noise_variance"].where(runs["noise_variance"] > 0)
            title += " / noise variance"
        shifts = np.linspace(-0.022, 0.022, len(methods)) * len(methods)
        for method, shift in zip(methods, shifts, strict=True):
            mine = errors[runs["method"] == method].groupby(runs["noise"])
            # "nearest" does no arithmetic, which the infinities of failed fits would spoil.
            low, high = (mine.quantile(q, interpolation="nearest") for q in (0.25, 0.75))
            places, style = np.arange(len(levels)) + shift, METHODS[method]
            axes.vlines(places, low, high, color=style.colour, alpha=0.5)
            axes.plot(
                places,
                mine.median(),
                color=style.colour,
                marker=_MARKERS.get(method, "o"),
                linestyle=":" if method == ORACLE else "-",
                label=style.label,
            )
        axes.set_xticks(range(len(levels)), [percent(level) for level in levels])
        axes.set(xlabel="Noise level", title=title)
        if (errors[np.isfinite(errors)] > 0).any():
            axes.set_yscale("log")
        axes.grid(axis="y", alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    heading = f"Median and quartiles\nover {runs['system'].nunique()} systems"
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside right center", frameon=False, title=heading)
    return figure


def critical_differences(
    runs: pd.DataFrame, methods: Sequence[str], metrics: Sequence[str]
) -> Figure:
    """A critical-difference diagram for each noise level and error."""
    levels = runs.groupby("noise")
    height = 1.1 + 0.16 * len(methods)
    figure = Figure(figsize=(11, 0.4 + height * len(levels)), layout="constrained")
    grid = figure.subplots(len(levels), len(metrics), squeeze=False)
    for row, (_, level) in zip(grid, levels, strict=True):
        for axes, metric in zip(row, metrics, strict=True):
            _diagram(axes, system_means(level, metric, methods))
            axes.set_title(f"{ERRORS[metric]}, {percent(level['noise'].iloc[0])} noise", size=11)
    figure.supxlabel(
        f"Mean rank over {runs['system'].nunique()} systems; 1 is best. A bar joins methods that "
        f"do not differ (Wilcoxon signed-rank test, Holm's correction, level {SIGNIFICANCE}).",
        size=9,
    )
    return figure


def _diagram(axes: Axes, means: pd.DataFrame) -> None:
    ranks, groups = mean_ranks(means), cliques(means)
    last, half = len(ranks), (len(ranks) + 1) // 2
    span = last - 1
    first_label = 0.4 * max(len(groups), 1) + 0.7  # depths are in lines of text
    for place, (method, rank) in enumerate(ranks.items()):
        left, style = place < half, METHODS[str(method)]
        depth = first_label + (place if left else last - 1 - place)
        edge = 1 - 0.03 * span if left else last + 0.03 * span
        axes.plot([rank, rank, edge], [0, depth, depth], color=style.colour, linewidth=1.3)
        text = f"{style.label} ({rank:.2f}) " if left else f" ({rank:.2f}) {style.label}"
        axes.text(edge, depth, text, ha="right" if left else "left", va="center", size=9)
    for index, group in enumerate(groups):
        ends = [ranks[group[0]] - 0.01 * span, ranks[group[-1]] + 0.01 * span]
        axes.plot(ends, [0.4 * (index + 1)] * 2, color="black", linewidth=3)
    axes.set(xlim=(1 - 0.6 * span, last + 0.6 * span), ylim=(first_label + half - 0.2, 0))
    axes.set(xticks=range(1, last + 1), yticks=[])
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.spines["top"].set_bounds(1, last)
