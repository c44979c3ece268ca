"""What a file says about its own errors: standard deviations, and cells beyond a limit."""

import io

import numpy as np
import pandas as pd
import pytest

from lanolem import InputError, LaNoLemODE, read_table
from lanolem.io.dataset import load_dataset

T = np.arange(12.0)
TABLE = pd.DataFrame({"t": T, "x": np.cos(T) + 2, "y": np.sin(T) + 2})
ERRORS = 0.1 + 0.01 * (T % 3)


def loaded(table, **options):
    return load_dataset(io.StringIO(table.to_csv(index=False)), **options)


@pytest.mark.parametrize("name", ["y_sd", "Y std", "sd_y", "y.se (mM)"])
@pytest.mark.parametrize("columns", [None, "x,y"])
def test_a_column_is_known_by_its_name(name, columns):
    data = loaded(TABLE.assign(**{name: ERRORS}), columns=columns)
    assert list(data.X) == ["x", "y"]
    np.testing.assert_allclose(data.series.std, np.c_[np.nan * T, ERRORS])
    assert "standard deviation of 'y'" in dict(data.account())["left out"]


def test_the_name_alone_does_not_decide():
    table = TABLE.assign(y_sd=ERRORS)
    assert loaded(table, columns="y,y_sd").std is None
    assert loaded(table, exclude="y_sd").std is None
    assert loaded(table.assign(y_sd=ERRORS - 0.105)).std is None
    assert loaded(table.assign(y_filled=T % 2)).std is None


@pytest.mark.parametrize("std", ["dx,dy", "y=dy, X=dx"])
def test_columns_are_named_in_order_or_in_pairs(std):
    data = loaded(TABLE.assign(dx=ERRORS, dy=2 * ERRORS), std=std)
    np.testing.assert_allclose(data.series.std, np.c_[ERRORS, 2 * ERRORS])


@pytest.mark.parametrize(
    ("std", "message"),
    [
        ("dx", "Say which is for which"),
        ("x=dz", "no column 'dz'"),
        ("t=dx", "'t' is not a modelled column"),
        ("x=dx,y", "pairs such as"),
        ("x=dx,x=dy", "named twice"),
        ("y=dy", "line 2, column 'dy': a standard deviation cannot be negative"),
    ],
)
def test_a_faulty_std_is_named(std, message):
    with pytest.raises(InputError, match=message):
        loaded(TABLE.assign(dx=ERRORS, dy=-ERRORS), std=std)


def test_a_zero_is_not_known_and_runs_keep_their_own(tmp_path):
    TABLE.assign(x_sd=np.where(T > 0, ERRORS, 0)).to_csv(tmp_path / "a.csv", index=False)
    TABLE.to_csv(tmp_path / "b.csv", index=False)
    data = load_dataset([tmp_path / "a.csv", tmp_path / "b.csv"])
    np.testing.assert_allclose(data.series.std[:, 0], [np.nan, *ERRORS[1:], *np.nan * T])
    assert data.place(13) == "line 3 (file b, t 1)"


def test_a_long_table_names_no_line():
    data = loaded(TABLE.melt("t"), variable="variable")
    assert (data.line(3), data.place(3)) == (None, "t 3")


def test_a_measured_value_is_not_taken_for_a_bound():
    frame = read_table(io.StringIO("t,x\n0,25\n1,<50\n2,>25\n3,80\n"))
    (below, above), cells = frame.attrs["bounds"]["x"], frame["x"].tolist()
    assert (below, above) == ((cells[1], -1, 50), (cells[2], 1, 25))
    assert cells[0] == 25 and len(set(cells)) == 4


@pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
def test_a_fit_with_cells_below_a_limit_is_unbiased():
    times, found = np.tile(np.arange(0, 12, 0.5), 2), []
    for seed in range(6):
        clean = np.repeat([100, 70], 24) * np.exp(-0.4 * times)
        values = clean + np.random.default_rng(seed).normal(0, 2, 48)
        cells = np.where(values < 24, "<24", values.round(3).astype(str))
        table = pd.DataFrame({"batch": np.repeat(["a", "b"], 24), "t": times, "x": cells})
        frame = read_table(io.StringIO(table.to_csv(index=False)), run="batch")
        data, plain = loaded(table, run="batch"), frame.copy()
        plain.attrs = {}
        fits = [
            LaNoLemODE(known="x' = ? x", noise=noise).fit(X)
            for X, noise in ((frame, "auto"), (data.X, "auto"), (plain, "gaussian"))
        ]
        found.append([fit.summary()["coefficient"].item() for fit in fits])
    from_frame, from_dataset, as_values = np.mean(found, axis=0)
    assert [from_frame, from_dataset] == pytest.approx([-0.4, -0.4], rel=0.02)
    assert as_values != pytest.approx(-0.4, rel=0.04)
