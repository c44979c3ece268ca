"""A frame whose index only counts its rows has its time in a column."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lanolem import InputError, LaNoLemODE, read_table
from lanolem.data.series import as_series

EXAMPLES = Path(__file__).parents[2] / "examples"
VALUES = np.random.default_rng(3).normal(size=(12, 2))
FRAME = pd.DataFrame(VALUES, columns=["hare", "lynx"])
EVEN, UNEVEN = np.arange(12) / 4, np.arange(12) ** 1.5
DAYS = pd.date_range("2031-02-01", periods=12, freq="2D")


def found(X, t=None):
    return as_series(X, t, find_time=True)


def led_by(**columns):
    return pd.DataFrame(columns).join(FRAME)


@pytest.mark.parametrize(
    ("frame", "name", "times"),
    [
        (led_by(t=UNEVEN), "t", UNEVEN),
        (FRAME.assign(**{"Time (min)": UNEVEN}), "Time (min)", UNEVEN),
        (FRAME.assign(elapsed_hours=UNEVEN), "elapsed_hours", UNEVEN),
        (led_by(Zeit=np.repeat(np.arange(6), 2)), "Zeit", np.repeat(np.arange(6), 2)),
        (led_by(position=EVEN), "position", EVEN),
        (FRAME.assign(when=DAYS), "when", 2 * np.arange(12)),
        (led_by(date=DAYS.strftime("%Y-%m-%d")), "date", 2 * np.arange(12)),
        (led_by(t=UNEVEN).set_axis(np.arange(5, 41, 3)), "t", UNEVEN),
        (pd.read_csv(io.StringIO(led_by(t=EVEN).to_csv())), "t", EVEN),
        (led_by(cycle=np.arange(12), t=UNEVEN), "t", UNEVEN),
        (led_by(time=UNEVEN, minutes=UNEVEN / 60), "time", UNEVEN),
        (led_by(day=np.arange(12), date=DAYS), "date", 2 * np.arange(12)),
    ],
)
def test_the_time_is_found_and_named(frame, name, times):
    before, series = frame.copy(), found(frame)
    np.testing.assert_allclose(series.times, times)
    np.testing.assert_allclose(series.values, VALUES)
    ((code, data),) = [(finding.code, finding.data) for finding in series.findings]
    assert (code, data["column"], series.clock.name) == ("time-column", name, name)
    assert {name, *data["left_out"], *series.names} == set(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("frame", "t"),
    [
        (led_by(cells=UNEVEN), None),
        (led_by(T=UNEVEN), None),
        (FRAME.assign(ramp=EVEN), None),
        (led_by(t=UNEVEN), 0.5),
        (led_by(hours=UNEVEN).set_axis(DAYS), None),
        (pd.DataFrame(led_by(t=EVEN).to_numpy()), None),
    ],
)
def test_a_measurement_is_not_taken_for_the_time(frame, t):
    series = found(frame, t)
    assert (len(series.names), series.findings) == (3, ())


def test_a_time_that_does_not_rise_is_a_warning():
    (finding,) = found(led_by(time=np.resize([3.0, 1, 2, 0], 12))).findings
    assert (finding.code, finding.is_warning) == ("unsorted-time-column", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((led_by(t=np.tile(np.arange(6), 2)),), "backwards from 5 at row 6.*runs as a list"),
        ((led_by(t=-EVEN),), "sort the rows"),
        ((led_by(t=np.where(EVEN == 1, np.nan, EVEN)),), "time at row 4"),
        ((led_by(date=DAYS.strftime("%d.%m.%Y")),), "'01.02.2031'.*read_table"),
        ((led_by(year=np.repeat([1, 2, 3], 4), quarter=np.tile([1, 2, 3, 4], 3)),), "spread over"),
        (([led_by(t=EVEN), FRAME],), "no column 't'"),
        ((led_by(t=EVEN), "T"), "no column 'T' of times. Did you mean 't'"),
    ],
)
def test_a_faulty_time_is_refused_and_not_modelled(arguments, message):
    with pytest.raises(InputError, match=message):
        found(*arguments)


def test_t_can_name_the_column():
    series = found(FRAME.assign(depth=UNEVEN), "depth")
    assert (series.times.tolist(), series.findings) == (UNEVEN.tolist(), ())


def test_each_run_has_the_column():
    runs = {"a": led_by(t=EVEN), "b": led_by(t=UNEVEN)[:7]}
    for X in (list(runs.values()), pd.concat(runs)):
        np.testing.assert_array_equal(found(X).times, [*EVEN, *UNEVEN[:7]])


def test_new_data_has_its_times_in_the_same_column():
    for layout in (found(led_by(t=EVEN)).layout, as_series(led_by(t=EVEN).set_index("t")).layout):
        np.testing.assert_array_equal(
            as_series(led_by(t=UNEVEN)[3:], like=layout).times, UNEVEN[3:]
        )
        np.testing.assert_array_equal(as_series(FRAME, like=layout).times, EVEN)
    overridden = found(FRAME, 0.1).layout
    assert as_series(led_by(t=UNEVEN), like=overridden).step == 0.1


@pytest.mark.parametrize(
    "name", ["ferment", "heater", "moths", "outbreak", "pond", "swing", "yeast"]
)
def test_the_reader_finds_the_same(name):
    path = EXAMPLES / f"{name}.csv"
    ours, theirs = found(pd.read_csv(path)), as_series(read_table(path))
    np.testing.assert_allclose(ours.times, theirs.times)
    assert (ours.names, ours.clock) == (theirs.names, theirs.clock)


def test_the_rates_are_per_unit_of_that_time():
    t = np.arange(80) / 50
    level = 9 * np.exp(-2.5 * t) + np.random.default_rng(0).normal(0, 0.03, 80)
    frame = pd.DataFrame({"level": level, "seconds": t})
    fitted = LaNoLemODE(degree=1).fit(frame)
    np.testing.assert_allclose(fitted.coefficients(), [[0, -2.5]], atol=0.05)
    assert fitted.findings_[0].code == "time-column"
    np.testing.assert_allclose(fitted.smooth(frame[::7]).times, t[::7])
