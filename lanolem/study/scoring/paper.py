"""Our first-place counts beside those of the paper (Fujiwara, Matsubara and Sakurai, 2025)."""

from collections.abc import Iterator

import pandas as pd

from lanolem.study.methods.catalog import COMPARISONS
from lanolem.study.scoring.formats import ResultTable
from lanolem.study.scoring.tables import first_place

N_SYSTEMS = 71
NOISE = (0.05, 0.25, 0.5)
METRICS = ("coefficient_error_as_published", "mse")
# For each method, the counts at each noise level by each metric: Table 1, and the ablation table.
COUNTS = {
    "baselines": {
        "stlsq": ((6, 4, 3), (4, 0, 0)),
        "ssr": ((6, 5, 0), (0, 0, 0)),
        "miosr": ((33, 25, 26), (1, 0, 0)),
        "lanolem": ((26, 37, 42), (66, 71, 71)),
    },
    "ablation": {
        "lanolem_n": ((16, 4, 4), (43, 21, 16)),
        "lanolem_l": ((27, 33, 40), (17, 21, 21)),
        "lanolem": ((28, 34, 27), (11, 29, 34)),
    },
}


def paper_tables(runs: pd.DataFrame) -> Iterator[tuple[str, ResultTable]]:
    """Each of the paper's tables that these runs repeat in full."""
    if runs["system"].nunique() != N_SYSTEMS or set(runs["noise"]) != set(NOISE):
        return
    for name, theirs in COUNTS.items():
        if set(theirs) <= set(runs["method"]):
            yield f"paper_{name}", _side_by_side(runs, name)


def _side_by_side(runs: pd.DataFrame, comparison: str) -> ResultTable:
    ours = first_place(runs, COMPARISONS[comparison], METRICS)
    data = ours.data.copy()
    for index, metric in enumerate(METRICS):
        data[f"{metric}_in_paper"] = [
            COUNTS[comparison][method][index][NOISE.index(noise)]
            for method, noise in zip(data["method"], data["noise"], strict=True)
        ]
    brackets = {
        method: ["", *(f" ({value})" for by_level in counts for value in by_level)]
        for method, counts in COUNTS[comparison].items()
    }
    cells = ours.cells + pd.DataFrame(brackets, index=ours.cells.columns).T
    return ResultTable(f"{ours.caption} The paper's count is in brackets.", data, cells, ours.bold)
