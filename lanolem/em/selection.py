"""From finished candidates to the result: the shortest description, in the user's units."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from lanolem.common.arrays import Floats
from lanolem.common.findings import Finding, warning
from lanolem.common.wording import listed
from lanolem.data.names import state_names
from lanolem.data.series import Series
from lanolem.em.iteration import Block, Trial, pardon_overflows
from lanolem.errors import FitError
from lanolem.formulas.polynomial import monomial_powers
from lanolem.model.result import Candidate, Result
from lanolem.model.state_space import Model, polynomial_model

# EM starts from Γ = R = I and at best halves them each iteration, so it cannot reach the noise of
# a column much smaller than this. The penalties, too, are meant for numbers near 1.
_SMALLEST_SPREAD, _LARGEST_SPREAD = 1e-2, 1e3
# A column is mostly noise if the one-step errors keep this share of its variance.
_UNEXPLAINED = 0.8
_VALUES_PER_TERM = 5
_UNSTABLE = warning(
    "blow-up",
    "A free run of the equations blows up, as does that of every other candidate. Use them only to "
    "smooth and to predict one step ahead, or use LaNoLemODE (--method ode).",
)


def select(series: Series, trials: Sequence[Trial], notes: Sequence[Finding]) -> Result:
    """Choose the first candidate with the lowest description length."""
    unstable = [_UNSTABLE] if pardon_overflows(trials) else []
    best = min(trials, key=lambda trial: trial.mdl)
    if best.failure:
        reasons = Counter(_better(pair).failure for pair in _by_setting(trials))
        raise FitError(
            f"All {reasons.total()} candidates diverged: "
            + ", and ".join(f"{reason} in {count}" for reason, count in reasons.items())
            + ". Scale the columns to about 1, try a lower degree or a stronger penalty, "
            "or use LaNoLemODE (--method ode)."
        )
    model = _model(best, series)
    return Result(
        model=model,
        state_names=state_names(series.names, series.input_names, best.problem.k),
        mdl=best.mdl,
        candidates=tuple(_candidate(_better(pair), best, model) for pair in _by_setting(trials)),
        findings=(*unstable, *_doubts(series, best, model), *notes),
        mdl_items={"data": best.data_bits, "parameters": best.model_bits},
    )


def _by_setting(trials: Sequence[Trial]) -> list[list[Trial]]:
    """Each point of the grid has a trial with b and one without."""
    groups: dict[tuple[float, ...], list[Trial]] = {}
    for trial in trials:
        groups.setdefault((trial.problem.k, trial.degree, trial.l1, trial.l2), []).append(trial)
    return list(groups.values())


def _better(pair: Sequence[Trial]) -> Trial:
    return min(pair, key=lambda trial: trial.mdl)


def _model(trial: Trial, series: Series) -> Model:
    problem, parameters = trial.problem, trial.parameters()
    mean, variance = _state_spread(trial)
    return polynomial_model(
        kind="map",
        powers=monomial_powers(problem.k + len(series.input_names), trial.degree),
        rates=parameters.change / series.step + 0.0,  # Adding zero turns −0 into 0.
        step=series.step,
        loadings=problem.scale[:, None] * parameters.loadings,
        offset=problem.centre + problem.scale * parameters.offset,
        process_cov=parameters.process_cov / series.step,
        noise_cov=block_diag(*parameters.noise_cov) * np.outer(problem.scale, problem.scale),
        initial_mean=mean,
        initial_cov=np.diag(variance),
    )


def _state_spread(trial: Trial) -> tuple[Floats, Floats]:
    """The states' mean and variance: the prior for new data, which may start anywhere."""
    data = trial.problem.data
    if trial.problem.direct:
        return np.nanmean(data.values, axis=0), np.nanvar(data.values, axis=0)
    block = Block(trial.problem, trial.degree)
    block.current[:, 0] = trial.best
    block.infer()
    products, covs = block.moments.state_products[-1, ..., 0], block.moments.state_covs[-1, ..., 0]
    mean = products[-1, :-1] / products[-1, -1]
    return mean, np.diag(products[:-1, :-1] + covs) / products[-1, -1] - mean**2


def _candidate(trial: Trial, best: Trial, model: Model) -> Candidate:
    settings = {
        "n_states": trial.problem.k,
        "degree": trial.degree,
        "l1": trial.l1,
        "l2": trial.l2,
        "constant": int(trial.has_constant),
        "iterations": trial.iterations,
        "dropped": int(trial.dropped),
    }
    if trial.change is None:
        return Candidate(trial.mdl, 0, settings, failure=trial.failure)
    rates, width = None, len(model.listed)
    # Each candidate with learned loadings has states of its own.
    same_states = trial is best or (trial.problem.direct and best.problem.direct)
    if same_states and not trial.change[:, width:].any():
        rates = np.zeros_like(model.rates)
        rates[:, : trial.change.shape[1]] += trial.change[:, :width] / model.step
    return Candidate(trial.mdl, int(np.count_nonzero(trial.change)), settings, rates, trial.failure)


def _doubts(series: Series, best: Trial, model: Model) -> list[Finding]:
    problem, names, doubts = best.problem, np.array(series.names), []
    spread = np.nanstd(problem.data.values, axis=0)
    if (odd := (spread < _SMALLEST_SPREAD) | (spread > _LARGEST_SPREAD)).any():
        doubts.append(
            warning(
                "odd-scale",
                f"The spread of {listed(names[odd].tolist())} is far from 1, and this method's "
                "start and penalties depend on the units. Rescale, or use LaNoLemODE "
                "(--method ode).",
                columns=names[odd].tolist(),
            )
        )
    elif (noisy := best.squared_errors / problem.data.counts > _UNEXPLAINED * spread**2).any():
        doubts.append(
            warning(
                "mostly-noise",
                f"The model predicts {listed(names[noisy].tolist())} hardly better than the mean "
                "does, so its equations say little there. Sample more finely, or leave such "
                "columns out.",
                columns=names[noisy].tolist(),
            )
        )
    n_terms, n_values = int(np.count_nonzero(model.rates)), int(problem.data.counts.sum())
    if n_values < _VALUES_PER_TERM * max(n_terms, problem.k * (problem.k + 1)):
        doubts.append(
            warning(
                "short-record",
                f"{n_values} values are too few to pin down the equations of {problem.k} states. "
                "Use a longer record, or fewer states.",
                values=n_values,
            )
        )
    return doubts
