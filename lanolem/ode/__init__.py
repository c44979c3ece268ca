"""The estimators that search among formulas."""

from lanolem.ode.estimator import LaNoLemMap, LaNoLemODE

__all__ = ["LaNoLemMap", "LaNoLemODE"]
