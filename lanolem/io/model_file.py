"""Open a model file as the estimator that wrote it."""

import os

import lanolem
from lanolem.model import file
from lanolem.model.estimator import Estimator


def load(path: str | os.PathLike[str]) -> Estimator:
    """Read an estimator that `save` wrote. It predicts and forecasts exactly as that one did.

    Parameters
    ----------
    path : str or path
        The model file.

    Returns
    -------
    LaNoLemODE, LaNoLemMap or LaNoLem
        The fitted estimator.

    Examples
    --------
    >>> from lanolem import load
    >>> est.save("model.json")
    >>> load("model.json").state_names_
    ['x', 'y']
    """
    stored = file.read(path)
    estimator: Estimator = getattr(lanolem, stored.estimator)()
    defaults = estimator.get_params()
    for name, value in stored.settings.items():
        # A setting from a later release is skipped: only a refit would use it.
        if name in defaults:
            as_tuple = isinstance(value, list) and isinstance(defaults[name], tuple)
            setattr(estimator, name, tuple(value) if as_tuple else value)
    estimator._fitted = stored.fitted
    return estimator
