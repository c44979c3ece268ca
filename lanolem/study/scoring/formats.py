"""Write a table as CSV for programs, and as Markdown, LaTeX and HTML for readers."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lanolem.common.atomic import atomic_path

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "–": "--",
}


@dataclass(frozen=True)
class ResultTable:
    """The same results twice: as tidy numbers, and laid out as text."""

    caption: str
    data: pd.DataFrame
    cells: pd.DataFrame  # of strings; the index is not shown
    bold: pd.DataFrame | None = None  # marks cells, in any of their columns
    n_labels: int = 1  # the leading columns, which are aligned left


def number(value: float) -> str:
    """Three significant digits, or a dash if there is no value."""
    if pd.isna(value):
        return "–"
    if np.isinf(value):
        return "inf"
    text = f"{value:#.3g}".rstrip(".")
    return re.sub(r"e\+?(-?)0*", r"e\1", text) if value else "0"


def percent(share: float) -> str:
    """A noise level as the paper names it."""
    return f"{100 * share:g}%"


def to_markdown(table: ResultTable) -> str:
    """The caption, and a pipe table."""
    cells = table.cells.map(lambda text: re.sub(r"([\\|*<`])", r"\\\1", " ".join(text.split())))
    cells = cells.mask(_bold(table), "**" + cells + "**")
    rule = [":--" if left else "--:" for left in _is_label(table)]
    rows = [list(cells.columns), rule, *cells.to_numpy().tolist()]
    return f"{table.caption}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def to_latex(table: ResultTable) -> str:
    """A table for the booktabs and longtable packages."""
    cells = table.cells.map(_escape)
    cells = cells.mask(_bold(table), r"\textbf{" + cells + "}")
    alignment = "".join("l" if left else "r" for left in _is_label(table))
    header, *rows = (
        " & ".join(row) + r" \\" for row in [map(_escape, cells.columns), *cells.to_numpy()]
    )
    lines = [
        rf"\begin{{longtable}}{{{alignment}}}",
        rf"\caption{{{_escape(table.caption)}}} \\",
        *(r"\toprule", header, r"\midrule", r"\endfirsthead"),
        *(r"\toprule", header, r"\midrule", r"\endhead"),
        *rows,
        *(r"\bottomrule", r"\end{longtable}", ""),
    ]
    return "\n".join(lines)


def to_html(table: ResultTable) -> str:
    """A table that carries its own style, so that it can stand alone or inside a page."""
    cells = table.cells.map(html.escape)
    cells = cells.mask(_bold(table), "<b>" + cells + "</b>")

    def row(tag: str, texts: Sequence[str]) -> str:
        sides = ("left" if left else "right" for left in _is_label(table))
        joined = "".join(
            f'<{tag} style="padding:2px 8px;text-align:{side}">{text}</{tag}>'
            for side, text in zip(sides, texts, strict=True)
        )
        return f'<tr style="border-bottom:1px solid #ccc">{joined}</tr>'

    lines = [
        '<table style="border-collapse:collapse;font:14px sans-serif">',
        f'<caption style="text-align:left;padding:8px">{html.escape(table.caption)}</caption>',
        row("th", [html.escape(name) for name in cells.columns]),
        *(row("td", texts) for texts in cells.to_numpy().tolist()),
        "</table>\n",
    ]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def write_table(table: ResultTable, stem: str | Path, with_html: bool = False) -> None:
    """Write STEM.csv, STEM.md and STEM.tex, and STEM.html on request."""
    texts = {
        "csv": table.data.to_csv(index=False, float_format="%.6g", lineterminator="\n"),
        "md": to_markdown(table),
        "tex": to_latex(table),
        **({"html": to_html(table)} if with_html else {}),
    }
    for suffix, text in texts.items():
        with atomic_path(f"{stem}.{suffix}") as temporary:
            temporary.write_text(text, encoding="utf-8")


def _bold(table: ResultTable) -> pd.DataFrame:
    marks = pd.DataFrame() if table.bold is None else table.bold
    return marks.reindex(index=table.cells.index, columns=table.cells.columns).eq(True)


def _is_label(table: ResultTable) -> list[bool]:
    return [column < table.n_labels for column in range(table.cells.shape[1])]


def _escape(text: str) -> str:
    return " ".join(text.split()).translate(str.maketrans(_LATEX))
