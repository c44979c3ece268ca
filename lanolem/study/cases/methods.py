"""How each method of a case study is called. It sees measured training values, and nothing else.

Each returns its `estimate` of the scored rows, and imports its own method, so that a job goes
stale with nothing else.
"""

from typing import TYPE_CHECKING

from lanolem.common.arrays import Floats
from lanolem.study.methods.fitters import MethodFit

if TYPE_CHECKING:
    from lanolem.model.estimator import Estimator


def gap_lanolem_ode(values: Floats, step: float) -> MethodFit:
    """Smooth with the continuous-time estimator."""
    from lanolem.ode import LaNoLemODE

    estimator = LaNoLemODE().fit(values, step)
    return _described(estimator, estimator.smooth(values).mean)


def gap_lanolem(values: Floats, step: float) -> MethodFit:
    """Smooth with the paper's estimator."""
    from lanolem.em import LaNoLem

    estimator = LaNoLem().fit(values, step)
    return _described(estimator, estimator.smooth(values).mean)


def gap_linear(values: Floats, step: float) -> MethodFit:
    """Smooth with a regularised linear dynamical system."""
    from lanolem.study.cases.linear import fill

    estimate, chosen = fill(values)
    return {"estimate": estimate, "chosen": chosen}


def hidden_lanolem_ode(values: Floats, step: float, steps: int) -> MethodFit:
    """Forecast with one more state than there are columns."""
    from lanolem.ode import LaNoLemODE

    estimator = LaNoLemODE(n_states=values.shape[1] + 1).fit(values, step)
    return _described(estimator, estimator.forecast(steps).mean)


def hidden_linear(values: Floats, step: float, steps: int) -> MethodFit:
    """Forecast with a linear state-space model."""
    from lanolem.study.cases.linear import forecast

    estimate, chosen = forecast(values, steps)
    return {"estimate": estimate, "chosen": chosen}


def hidden_delays(values: Floats, step: float, steps: int) -> MethodFit:
    """Forecast with pysindy on delay coordinates."""
    from lanolem.study.cases.delays import forecast

    estimate, chosen = forecast(values, steps)
    return {"estimate": estimate, "chosen": chosen}


def _described(estimator: "Estimator", estimate: Floats) -> MethodFit:
    return {
        "estimate": estimate,
        "rates": estimator.coefficients(),
        "powers": estimator.powers_,
        "equations": estimator.equations(),
        "warnings": estimator.warnings_,
    }
