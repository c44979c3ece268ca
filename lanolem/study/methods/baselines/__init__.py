"""The SINDy methods that the study compares against, one module each.

Each has `fit(values, times, inputs=None, **settings)`, which chooses among its settings from the
data alone, and returns a `BaselineFit` for each of its methods.
"""

from lanolem.study.methods.baselines.regression import BaselineFit

__all__ = ["BaselineFit"]
