"""The estimators in scikit-learn's pipelines and searches, and under its checks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from lanolem import InputError, LaNoLem, LaNoLemMap, LaNoLemODE

pytestmark = pytest.mark.filterwarnings("ignore::lanolem.FitWarning")

T = np.arange(120) / 4
U = np.sin(0.9 * T)
# x' = -0.5 x + 2 u
CLEAN = 2 * (0.5 * U - 0.9 * np.cos(0.9 * T)) / 1.06 + 4 * np.exp(-0.5 * T)
STD = np.where(np.arange(120) % 2, 0.01, 0.05)
X = (CLEAN + STD * np.random.default_rng(5).normal(size=120))[:, None]
RATES = [[0, -0.5, 2]]


def pipeline():
    return Pipeline([("same", FunctionTransformer()), ("model", LaNoLemODE(degree=1))])


@pytest.mark.parametrize(
    ("routing", "arguments", "keywords"),
    [
        (False, (X,), {"model__t": T, "model__u": U}),
        (False, (X, T), {"model__u": U}),
        (False, (pd.DataFrame({"t": T, "x": X[:, 0]}),), {"model__u": U}),
        (True, (X,), {"t": 0.25, "u": U, "std": STD}),
    ],
)
def test_a_pipeline_passes_the_times(routing, arguments, keywords):
    with config_context(enable_metadata_routing=routing):
        fitted = pipeline().fit(*arguments, **keywords)
        np.testing.assert_allclose(fitted[-1].coefficients(), RATES, atol=0.03)
        if routing:
            assert fitted.score(X, **keywords) == fitted[-1].score(X, **keywords)
            assert fitted.predict(X, t=T, u=U).shape == X.shape


def test_a_search_routes_inputs_and_deviations_to_fit_and_score():
    folds = TimeSeriesSplit(2)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(LaNoLemODE(degree=1), {"max_terms": [1, 2]}, cv=folds)
        search.fit(X, t=T, u=U, std=STD)
    assert search.best_params_ == {"max_terms": 2}
    train, test = next(folds.split(X))
    alone = clone(search.best_estimator_).fit(X[train], T[train], U[train], std=STD[train])
    expected = alone.score(X[test], T[test], U[test], std=STD[test])
    assert search.cv_results_["split0_test_score"][1] == expected
    assert expected != alone.score(X[test], T[test], U[test])
    with pytest.raises(InputError, match=r"set_config\(enable_metadata_routing=True\)"):
        alone.score(X[test])


def test_a_request_can_be_renamed_and_survives_cloning():
    estimator = clone(LaNoLemODE().set_fit_request(u="dose").set_score_request(std=False))
    routing = estimator.get_metadata_routing()
    assert routing.consumes("fit", ["u", "dose"]) == {"dose"}
    assert routing.consumes("score", ["u", "std"]) == {"u"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LaNoLemODE(degre=2), "^LaNoLemODE has no setting 'degre'. Did you mean 'degree'"),
        (lambda: LaNoLemMap(threshold=0.1), "^LaNoLemMap has .* pysindy's.*max_terms"),
        (lambda: LaNoLem().set_params(discrete_time=True), "use LaNoLemMap"),
        (lambda: LaNoLemODE(X), "^LaNoLemODE takes its settings by name"),
        (lambda: LaNoLemODE().fit(X, x_dot=X), "^LaNoLemODE.fit has no argument 'x_dot'"),
        (lambda: LaNoLemODE().fit(X, y=X), "no argument 'y'"),
    ],
)
def test_an_unknown_keyword_names_the_public_class(call, message):
    with pytest.raises(TypeError, match=message) as caught:
        call()
    assert isinstance(caught.value, InputError)


class WithoutTarget(LaNoLemODE):
    """The checks pass class labels after X, where `fit` takes the times."""

    def fit(self, X, y=None):
        return super().fit(X)

    def score(self, X, y=None):
        return super().score(X)


WORDING = "The data is refused, but the check wants scikit-learn's wording."
CANNOT_APPLY = {
    "check_methods_sample_order_invariance": "Rows are times, so their order is the data.",
    "check_methods_subset_invariance": "Each row is predicted from the rows before it.",
    "check_fit1d": "A 1-D array is one column, and no error.",
    "check_estimators_unfitted": "NotFittedError has the same bases, but scikit-learn is optional.",
    "check_dtype_object": "A cell that is no number is an InputError, and not a TypeError.",
    "check_estimators_empty_data_messages": WORDING,
    "check_fit2d_1sample": WORDING,
    "check_fit2d_predict1d": WORDING,
    "check_n_features_in_after_fitting": WORDING,
}
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Estimator .* does not inherit")
    each_check = parametrize_with_checks(
        [WithoutTarget(degree=1, noise="gaussian")],
        expected_failed_checks=lambda _: CANNOT_APPLY,
        xfail_strict=True,
    )


@each_check
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)
