"""Plots as SVG images inside the page, sized so that their text is legible on a phone."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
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
_LINE_HEIGHT = 1.2 * _FONT_SIZE
_SLANT = 0.65  # the sine of a slanted label's 40 degrees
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
    "axes.formatter.limits": (-3, 6),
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


def _letters(labels: Sequence[str]) -> int:
    """The length of the longest line."""
    return max((len(line) for label in labels for line in label.splitlines()), default=0)


def _depth(label: str, first_line: float) -> float:
    """The points that a label takes across its lines."""
    return first_line + _LINE_HEIGHT * label.count("\n") if label else 0


def _save(figure: Figure, ax: Axes, width: float, height: float) -> str:
    # Margins follow from the labels' lengths: a layout engine would draw each figure twice.
    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    left = 10 + _LETTER_WIDTH * max(5, _letters(ticks)) + _depth(ax.get_ylabel(), 18)
    bottom = 22 + _depth(ax.get_xlabel(), 18) if ax.get_xlabel() or not ax.lines else 34
    if any(tick.label1.get_rotation() for tick in ax.xaxis.majorTicks[:1]):
        slanted = [label.get_text() for label in ax.get_xticklabels()]
        reach = _SLANT * _LETTER_WIDTH * _letters(slanted) + max(_depth(s, 18) for s in slanted)
        left, bottom, height = max(left, reach), reach + 4, height + reach - 18
    height += len(ticks) * max((_depth(tick, 0) for tick in ticks), default=0)
    figure.set_size_inches(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH)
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
