"""The paper's estimator: EM with an elastic net, over a grid of candidates."""

from lanolem.em.estimator import LaNoLem, fit_penalties

__all__ = ["LaNoLem", "fit_penalties"]
