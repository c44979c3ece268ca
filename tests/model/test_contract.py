"""What both estimators promise, on a driven oscillator whose equations are known."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.integrate import solve_ivp
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.validation import check_is_fitted

import lanolem
from lanolem import FitWarning, InputError, LaNoLem, LaNoLemODE

pytestmark = pytest.mark.filterwarnings("ignore::lanolem.FitWarning")

STEP, NOISE, N = 0.05, 0.03, 500
TIMES = STEP * np.arange(N + 40)
NAMES = ["x", "speed (m/s)"]


def force(t):
    return np.sin(0.7 * t) + np.sin(1.9 * t)


def velocity(t, s):
    return [s[1], -s[0] - 0.3 * s[1] - 0.5 * s[0] ** 3 + force(t)]


CLEAN = solve_ivp(velocity, TIMES[[0, -1]], [2, 0], t_eval=TIMES, rtol=1e-9, atol=1e-9).y.T
NOISY = CLEAN + NOISE * np.random.default_rng(0).normal(size=CLEAN.shape)
DATA = pd.DataFrame(NOISY, TIMES, NAMES).iloc[:N]
U = force(TIMES)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.fixture(scope="module", params=[LaNoLem, LaNoLemODE])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def fitted(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return kind(degree=3).fit(DATA, u=U[:N])


def test_coefficients_are_rates_over_scikit_learns_terms(fitted):
    features = PolynomialFeatures(3).fit(np.ones((1, 3)))
    np.testing.assert_array_equal(fitted.powers_, features.powers_)
    rates = features.transform(np.c_[CLEAN, U]) @ fitted.coefficients().T
    true = np.array(velocity(TIMES, CLEAN.T)).T
    assert rms(rates - true) < 0.15 * rms(true)
    assert (fitted.coefficients() == 0).any()
    assert fitted.mdl_ == fitted.candidates_["mdl"].min()
    np.testing.assert_allclose(fitted.noise_std_, NOISE, rtol=0.3)


def test_every_form_of_the_equations_has_the_same_numbers(fitted, capsys):
    rates, point = fitted.coefficients(), [0.3, -0.7, 1.1]
    function = sympy.lambdify([*map(sympy.Symbol, [*NAMES, "u"])], fitted.to_sympy())
    np.testing.assert_allclose(function(*point), rates @ np.prod(point**fitted.powers_, axis=1))
    summary = fitted.summary()
    np.testing.assert_array_equal(summary["coefficient"], rates[rates != 0])
    assert summary["term"].tolist() == [fitted.get_feature_names()[t] for t in rates.nonzero()[1]]
    fitted.print()
    assert capsys.readouterr().out.splitlines() == fitted.equations()
    assert fitted.equations()[1].startswith("`speed (m/s)`' = ")
    assert fitted.equations()[0] in fitted._repr_html_()
    assert fitted._repr_latex_().count("&=") == 2


def test_rivals_and_path_are_ordered(fitted):
    rivals, path = fitted.rivals(3), fitted.path()
    assert rivals["extra_bits"].is_monotonic_increasing
    assert rivals["extra_bits"].iloc[0] > 0
    assert path["n_terms"].is_monotonic_increasing
    assert path.loc[path["mdl"].idxmin(), "equations"].splitlines() == fitted.equations()


def test_prediction_beats_the_noise_and_looks_only_back(fitted):
    predicted = fitted.predict(NOISY, u=U)
    assert rms((predicted - CLEAN)[N:]) < NOISE
    changed = NOISY.copy()
    changed[300:] = 0
    np.testing.assert_array_equal(fitted.predict(changed, u=U)[:301], predicted[:301])


def test_data_is_matched_by_name_and_takes_the_training_step(fitted):
    expected = fitted.predict(DATA, u=U[:N])
    for same in (DATA[NAMES[::-1]], DATA.reset_index(drop=True), DATA.to_numpy()):
        np.testing.assert_allclose(fitted.predict(same, u=U[:N]), expected, atol=1e-9)


def test_smoothing_fills_a_gap_and_knows_it(fitted):
    holed = DATA.copy()
    holed.iloc[200:230] = np.nan
    estimate = fitted.smooth(holed, u=U[:N])
    assert rms(estimate.mean - CLEAN[:N]) < 0.7 * NOISE
    assert (estimate.std[215] > fitted.smooth(DATA, u=U[:N]).std[215]).all()
    np.testing.assert_allclose(estimate.states @ fitted.loadings_.T + fitted.offset_, estimate.mean)


def test_forecast_continues_the_data_as_a_free_run(fitted):
    ahead = fitted.forecast(40, u=U[N:])
    np.testing.assert_allclose(ahead.times, TIMES[N:])
    assert rms(ahead.mean - CLEAN[N:]) < 0.1 * CLEAN.std()
    assert np.mean(np.abs(ahead.mean - NOISY[N:]) < 3 * ahead.measurement_std) > 0.9
    np.testing.assert_allclose(fitted.simulate(ahead.states[0], TIMES[N:], force), ahead.states)


def test_a_blow_up_is_announced(fitted):
    with pytest.warns(FitWarning, match="blows up by time"):
        run = fitted.simulate([1e100, 1e100], TIMES[:50], U[:50])
    assert np.isnan(run[-1]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.predict(NOISY[:, :1], u=U), "fitted on 2 columns"),
        (lambda e: e.predict(DATA.rename(columns={"x": "X"}), u=U[:N]), "Did you mean 'X'"),
        (lambda e: e.predict(DATA), "driven by the inputs 'u'"),
        (lambda e: e.smooth(DATA), "driven by the inputs 'u'"),
        (lambda e: e.forecast(5), "with 5 rows"),
        (lambda e: e.forecast(5, U[:4]), "has 4 rows, but needs 5"),
        (lambda e: e.forecast(2.5), "whole number"),
        (lambda e: e.simulate([1, 0], TIMES), "driven by the inputs 'u'"),
        (lambda e: e.simulate([1], TIMES, U), "one value for each of the states"),
        (lambda e: e.simulate([1, 0], 10), "times of the run"),
        (lambda e: e.summary(95), "between 0 and 1"),
        (lambda e: clone(e).set_params(degre=2), "Did you mean 'degree'"),
        (lambda e: clone(e).set_params(n_states=0).fit(DATA), "n_states must be"),
        (lambda e: clone(e).set_params(degree="two").fit(DATA), "degree must be"),
        (lambda e: clone(e).fit(np.random.default_rng(0).random((9, 200))), "--states 3"),
        (lambda e: clone(e).fit(DATA.assign(x=1.0)), "'x' is constant"),
    ],
)
def test_misuse_gets_one_clear_error(fitted, call, message):
    with pytest.raises(InputError, match=message):
        call(fitted)


def test_scikit_learn_conventions(fitted, kind):
    fresh = clone(fitted)
    assert fresh.get_params() == fitted.get_params()
    assert repr(fresh) == f"{kind.__name__}(degree=3)"
    check_is_fitted(fitted)
    with pytest.raises(NotFittedError):
        check_is_fitted(fresh)
    with pytest.raises(lanolem.NotFittedError, match="Call fit first"):
        fresh.predict(DATA)
    assert not hasattr(fresh, "mdl_")
    with pytest.raises(TypeError):
        kind(2)


def test_a_refit_on_threads_is_identical_and_leaves_the_data_alone(fitted):
    data = DATA.copy()
    again = clone(fitted).set_params(n_jobs=2).fit(data, u=U[:N])
    np.testing.assert_array_equal(again.coefficients(), fitted.coefficients())
    pd.testing.assert_frame_equal(data, DATA)


def test_pickled_and_saved_copies_behave_identically(fitted, tmp_path):
    fitted.save(tmp_path / "model.json")
    for copy in (pickle.loads(pickle.dumps(fitted)), lanolem.load(tmp_path / "model.json")):
        assert (type(copy), copy.get_params()) == (type(fitted), fitted.get_params())
        np.testing.assert_array_equal(copy.predict(NOISY, u=U), fitted.predict(NOISY, u=U))
        np.testing.assert_array_equal(copy.forecast(9, U[:9]).std, fitted.forecast(9, U[:9]).std)
        pd.testing.assert_frame_equal(copy.rivals(), fitted.rivals())
        pd.testing.assert_frame_equal(copy.summary(), fitted.summary())


def test_monthly_runs_with_missing_cells_and_shared_states(kind):
    months = pd.date_range("2001-01-01", periods=123, freq="MS")
    phase = 2 * np.pi * np.arange(123) / 12
    random = np.random.default_rng(1)
    clean = 5 + np.c_[np.sin(phase), np.cos(phase)] @ random.normal(size=(2, 4))
    noisy = clean + 0.05 * random.normal(size=clean.shape)
    frame = pd.DataFrame(noisy, months, list("abcd")).mask(random.random(clean.shape) < 0.1)
    estimator = kind(n_states=2, degree=2).fit([frame[:50], frame[57:120]])
    ahead = estimator.forecast(3)
    assert estimator.state_names_ == ["s1", "s2"]
    assert list(ahead.times) == list(months[120:])
    assert rms(ahead.mean - clean[120:]) < 0.1
