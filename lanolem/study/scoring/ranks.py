"""Rank methods over systems: first places, mean ranks, and which differences are significant."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon
from statsmodels.stats.multitest import multipletests

SIGNIFICANCE = 0.05


def with_failures_last(runs: pd.DataFrame, metric: str) -> pd.Series:
    """An error metric, infinite where the fit failed."""
    return runs[metric].where(runs["status"] == "ok", np.inf)


def system_means(runs: pd.DataFrame, metric: str, methods: Sequence[str]) -> pd.DataFrame:
    """(systems, methods) the mean over the seeds of one noise level; one failure makes it inf."""
    errors = with_failures_last(runs, metric)
    # pandas' own grouped mean turns two infinities into NaN.
    grouped = errors.groupby([runs["system"], runs["method"]])
    means = grouped.mean().mask(grouped.max() == np.inf, np.inf)
    return means.unstack("method")[list(methods)]


def first_places(means: pd.DataFrame) -> pd.Series:
    """On how many systems each method is best. Tied methods share the place; a failure has none."""
    best = means.eq(means.min(axis=1), axis=0) & np.isfinite(means)
    return best.div(best.sum(axis=1).clip(lower=1), axis=0).sum()


def mean_ranks(means: pd.DataFrame) -> pd.Series:
    """Each method's mean rank, best first."""
    return means.rank(axis=1).mean().sort_values(kind="stable")


def indistinct_pairs(means: pd.DataFrame) -> set[frozenset[str]]:
    """The pairs that Wilcoxon's signed-rank test, with Holm's correction, does not tell apart.

    The test is on the logarithms of the errors, since the systems' units differ by many orders.
    """
    limits = np.finfo(float)
    logs = np.log(means.clip(limits.tiny, limits.max))
    pairs = list(combinations(means.columns, 2))
    differences = [(logs[first] - logs[second]).to_numpy() for first, second in pairs]
    p_values = [wilcoxon(gaps[gaps != 0]).pvalue if gaps.any() else 1.0 for gaps in differences]
    distinct = multipletests(p_values, SIGNIFICANCE, method="holm")[0]
    return {frozenset(pair) for pair, differs in zip(pairs, distinct, strict=True) if not differs}


def cliques(means: pd.DataFrame) -> list[list[str]]:
    """The longest runs of methods, in order of rank, within which no pair differs."""
    order, alike = list(mean_ranks(means).index), indistinct_pairs(means)
    found: list[list[str]] = []
    for start in range(len(order)):
        run = [order[start]]
        for method in order[start + 1 :]:
            if any(frozenset((method, member)) not in alike for member in run):
                break
            run.append(method)
        if len(run) > 1 and not (found and run[-1] == found[-1][-1]):
            found.append(run)
    return found
