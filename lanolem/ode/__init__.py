"""The continuous-time estimator: trajectory fit, noise levels and term search."""

from lanolem.ode.estimator import LaNoLemODE

__all__ = ["LaNoLemODE"]
