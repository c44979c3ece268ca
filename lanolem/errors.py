"""What the package raises and warns."""


class InputError(ValueError):
    """Data, a file or a setting cannot be used. The message names the cause and the place."""


class FitError(RuntimeError):
    """Valid data gave no usable model."""


class FitWarning(UserWarning):
    """The data cannot support the fitted model in some way. The message gives a remedy."""


class NotFittedError(ValueError, AttributeError):
    """An estimator was used before `fit`. It has the same bases as scikit-learn's."""


class NotPolynomialError(InputError, AttributeError):
    """`powers_` was asked of a model that has none, so `hasattr` tells the two kinds apart."""
