"""Plots as SVG images inside the page, sized so that their text is legible on a phone."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Sizes are in points, which the page shows as about one pixel each.
TILE, WIDE = 340, 860
_POINTS_PER_INCH = 72
_FONT_SIZE = 11
_LETTER_WIDTH = 0.58 * _FONT_SIZE
_MOST_MARKERS = 50  # beyond which dots are drawn as one path
_STYLE: dict[Any, Any] = {
    "font.size": _FONT_SIZE,
    "path.simplify": False,  # it would drop the strokes that stand for dots
    "svg.fonttype": "none",  # the browser sets the text, so names in any script show
    "svg.hashsalt": "lanolem",  # the same data gives the same file
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3ae",
    "axes.labelcolor": "#3c4450",
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.offset_threshold": 6,
    "xtick.color": "#9aa3ae",
    "ytick.color": "#9aa3ae",
    "xtick.labelcolor": "#3c4450",
    "ytick.labelcolor": "#3c4450",
}


@dataclass(frozen=True)
class Image:
    """A plot's data URIs: one as wide as a phone, and perhaps one as wide as the page."""

    title: str
    tile: str
    wide: str | None = None


@contextmanager
def report_style() -> Iterator[None]:
    """The report's look, whatever the user's own matplotlib settings are."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def render(
    title: str,
    draw: Callable[[Axes], None],
    *,
    height: float = 250,
    wide: bool = False,
    labelled: bool = True,
) -> Image:
    """Draw a plot. Unless it is `labelled`, its title on the page replaces the y label."""
    figure = Figure()
    ax = figure.add_axes((0, 0, 1, 1))
    draw(ax)
    if not labelled:
        ax.set_ylabel("")
    for line in ax.lines:
        is_dots = line.get_linestyle() == "None" and line.get_marker() in ("o", ".")
        if is_dots and np.size(line.get_xdata()) > _MOST_MARKERS:
            _as_one_path(line)
    tile = _save(figure, ax, TILE, height)
    return Image(title, tile, _save(figure, ax, WIDE, height) if wide else None)


def _as_one_path(dots: Line2D) -> None:
    """Redraw markers as round-ended strokes of no length, which take an eighth of the bytes."""
    points = np.repeat(np.asarray(dots.get_xydata()), 3, axis=0)
    points[2::3] = np.nan
    dots.set_data(points.T)
    dots.set(marker="", linestyle="-", linewidth=dots.get_markersize(), solid_capstyle="round")
    dots.set_snap(False)


def _compact(path: re.Match[str]) -> str:
    """A path's data to a tenth of a point, without repeated commands."""
    data = re.sub(r"(\.\d\d)\d+", r"\1", re.sub(r"(\d\d\.\d)\d+", r"\1", path[0]))
    data = re.sub(r"M (\S+ \S+) L \1 (?=M|$)", r"M\1h0", data)
    if "C" not in data:
        data = data.replace(" L ", " ")
    return re.sub(r"(?<=\d) (?=[-\d])", ",", data).replace(" ", "")


def _save(figure: Figure, ax: Axes, width: float, height: float) -> str:
    # Margins follow from the labels' lengths: a layout engine would draw each figure twice.
    figure.set_size_inches(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH)
    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    letters = max(5, *map(len, ticks))
    left = 10 + _LETTER_WIDTH * letters + (18 if ax.get_ylabel() else 0)
    slanted = any(tick.label1.get_rotation() for tick in ax.xaxis.majorTicks[:1])
    bottom = 70 if slanted else 40 if ax.get_xlabel() else 34 if ax.lines else 22
    ax.set_position(
        (left / width, bottom / height, 1 - (left + 14) / width, 1 - (bottom + 16) / height)
    )
    text = io.StringIO()
    empty = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=empty)
    svg = text.getvalue()
    svg = re.sub(r'(?<= d=")[^"]*', _compact, " ".join(svg[svg.index("<svg") :].split()))
    svg = re.sub(r"'DejaVu Sans'[^;\"]*", "system-ui, sans-serif", svg)
    return "data:image/svg+xml," + quote(svg, safe="/:=;,()+")
