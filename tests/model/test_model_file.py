import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lanolem import InputError, LaNoLem, LaNoLemODE, load
from lanolem.common.findings import note, warning
from lanolem.data.clock import Clock
from lanolem.data.series import Layout
from lanolem.formulas.polynomial import monomial_powers
from lanolem.model.estimate import LastState
from lanolem.model.result import Candidate, Fitted, Result
from lanolem.model.state_space import polynomial_model

KEPT = Path(__file__).parents[1] / "released" / "data"
CLOCKS = [
    Clock(),
    Clock("when", "month", "date", "2020-01-31T00:00:00", "Europe/Paris", day=31),
    Clock("t", "month", "period", "2020-01-01T00:00:00", frequency="Q-DEC"),
    Clock("t", "second", "duration"),
]


@st.composite
def estimators(draw):
    k, d, m = (draw(st.integers(low, 3)) for low in (1, 1, 0))
    finite = st.floats(allow_nan=False, allow_infinity=False).map(lambda value: value + 0.0)

    def numbers(*shape, elements=finite):
        return draw(arrays(float, shape, elements=elements))

    def texts(count):
        return tuple(draw(st.lists(st.text(), min_size=count, max_size=count)))

    powers = monomial_powers(k + m, draw(st.integers(1, 2)))
    rates, step = numbers(k, len(powers)), draw(st.floats(1e-9, 1e9))
    present = int(np.count_nonzero(rates))
    model = polynomial_model(
        draw(st.sampled_from(["map", "flow"])),
        *(powers, rates, step, numbers(d, k), numbers(d), numbers(k, k), numbers(d, d)),
        *(numbers(k), numbers(k, k), numbers(present, present) if draw(st.booleans()) else None),
    )
    candidates = (
        Candidate(draw(finite), 2, {"l1": draw(finite), "degree": 2}, numbers(*rates.shape)),
        Candidate(np.inf, 0, {}, None, draw(st.text())),
    )
    evidence = numbers(*rates.shape, elements=st.floats()) if draw(st.booleans()) else None
    findings = (warning(*texts(2), rows=[3, 4]), note(*texts(2)))
    items = {"data": draw(finite), "terms": draw(finite)}
    result = Result(model, texts(k), draw(finite), candidates, evidence, findings, items)
    flags = (draw(st.booleans()) for _ in range(3))
    layout = Layout(texts(d), texts(m), draw(st.sampled_from(CLOCKS)), step, *flags)
    settings = [(LaNoLem, {"degree": (2, 3)}), (LaNoLemODE, {"known": ["x' = y"], "max_terms": 4})]
    kind, options = draw(st.sampled_from(settings))
    estimator = kind(**options)
    last_state = LastState(draw(finite), numbers(k), numbers(k, k), numbers(m))
    estimator._fitted = Fitted(result, layout, last_state)
    return estimator


@given(estimator=estimators())
def test_any_model_comes_back_exactly_from_strict_json(tmp_path_factory, estimator):
    path = tmp_path_factory.mktemp("models") / "model.json"
    estimator.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = load(path)
    assert repr(loaded) == repr(estimator)
    np.testing.assert_equal(asdict(loaded._fitted), asdict(estimator._fitted))


@pytest.mark.parametrize(
    ("name", "kind"), [("lanolem-v1.json", LaNoLem), ("lanolem-ode-v1.json", LaNoLemODE)]
)
def test_version_1_files_open_for_good(name, kind):
    """Both were fitted to 200 days of prey = 2 + cos(t / 5), predator = 3 + sin(t / 5)."""
    estimator, stored = load(KEPT / name), json.loads((KEPT / name).read_text())
    assert type(estimator) is kind
    assert estimator.equations() == stored["equations"]
    days = np.arange(200, 210)
    ahead = estimator.forecast(10)
    assert list(ahead.times) == list(pd.date_range("2024-01-01", periods=210)[200:])
    np.testing.assert_allclose(
        ahead.mean, [2, 3] + np.c_[np.cos(days / 5), np.sin(days / 5)], 0, 0.1
    )


@pytest.fixture
def edited(tmp_path):
    def edit(change):
        document = json.loads((KEPT / "lanolem-ode-v1.json").read_text())
        change(document)
        (tmp_path / "model.json").write_text(json.dumps(document, indent=4, sort_keys=True))
        return tmp_path / "model.json"

    return edit


def test_layout_of_the_text_does_not_matter(edited):
    path = edited(lambda document: document["model"].update(step=1))
    assert load(path).mdl_ == load(KEPT / "lanolem-ode-v1.json").mdl_


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(format_version=99), "version 99, and is from a newer"),
        (lambda d: d.update(format_version="1"), "damaged: its format version is '1'"),
        (lambda d: d.pop("format"), "not a model file"),
        (lambda d: d.pop("last_state"), "damaged: it lacks 'last_state'"),
        (lambda d: d.update(estimator="load"), "unknown estimator"),
        (lambda d: d.update(candidates=3), "damaged"),
        (lambda d: d["data"].update(columns=[1, 2]), "'columns' is not a list of text"),
        (lambda d: d["model"]["rates"].pop(), "'rates' has shape"),
        (lambda d: d["model"]["rates"][0].pop(), "'rates' is not an array of numbers"),
        (lambda d: d["model"].update(offset=[0, None]), "'offset' is not finite"),
        (lambda d: d["model"].update(step=-1), "'step' is not positive"),
        (lambda d: d["model"].update(offset=[0, 1e-9]), "does not match its checksum"),
    ],
)
def test_a_changed_file_gets_a_clear_error(edited, change, message):
    with pytest.raises(InputError, match=message):
        load(edited(change))


@given(data=st.data())
def test_a_damaged_byte_never_gives_another_model(tmp_path_factory, data):
    content = bytearray((KEPT / "lanolem-ode-v1.json").read_bytes())
    place = data.draw(st.integers(0, len(content) - 3))
    if data.draw(st.booleans()):
        del content[place:]
    else:
        content[place] ^= 1 << data.draw(st.integers(0, 7))
    path = tmp_path_factory.mktemp("models") / "model.json"
    path.write_bytes(content)
    try:
        loaded = load(path)
    except InputError as error:
        assert str(path) in str(error)
    else:  # The last of 17 digits can change and still spell the same number.
        original = load(KEPT / "lanolem-ode-v1.json")
        np.testing.assert_equal(asdict(loaded._fitted), asdict(original._fitted))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "absent.json")
