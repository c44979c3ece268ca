"""What the package raises and warns."""


class InputError(ValueError):
    """Data, a file or a setting cannot be used.

    The message names the cause and the place, counting rows and runs from 0.

    Examples
    --------
    >>> from lanolem import InputError, LaNoLemODE
    >>> try:
    ...     LaNoLemODE().fit([1.0, 2.0, 4.0])
    ... except InputError as error:
    ...     print(error)
    Too few rows: there are 3, and a fit needs at least 5.
    """


class ArgumentError(InputError, TypeError):
    """A call has a setting or an argument that does not exist, as Python's `TypeError` says."""


class FitError(RuntimeError):
    """Valid data gave no usable model.

    Examples
    --------
    >>> from lanolem import FitError
    >>> try:
    ...     fitted = LaNoLemODE(degree=1).fit(data)
    ... except FitError as error:
    ...     print("No model:", error)
    """


class FitWarning(UserWarning):
    """The data cannot support the fitted model in some way. The message gives a remedy.

    Examples
    --------
    >>> import warnings
    >>> from lanolem import FitWarning
    >>> with warnings.catch_warnings(action="error", category=FitWarning):  # to stop at any doubt
    ...     fitted = LaNoLemODE(degree=1).fit(data)
    """


class NotFittedError(ValueError, AttributeError):
    """An estimator was used before `fit`. It has the same bases as scikit-learn's.

    Examples
    --------
    >>> from lanolem import LaNoLemODE, NotFittedError
    >>> try:
    ...     LaNoLemODE().equations()
    ... except NotFittedError as error:
    ...     print(error)
    This LaNoLemODE is not fitted yet. Call fit first.
    """


class NotPolynomialError(InputError, AttributeError):
    """`powers_` was asked of a model that has none, so `hasattr` tells the two kinds apart."""
