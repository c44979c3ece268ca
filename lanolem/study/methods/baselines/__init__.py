"""The SINDy methods that the study compares against, one module each: stlsq, ssr, miosr, weak.

Each has `fit(values, times, inputs=None, **settings) -> BaselineFit`, and chooses among its
settings from the data alone.
"""

from lanolem.study.methods.baselines.regression import BaselineFit

__all__ = ["BaselineFit"]
