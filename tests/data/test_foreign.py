"""Tables of polars, Arrow and xarray give the series that the same pandas frame gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from lanolem import InputError
from lanolem.data.series import as_series
from lanolem.data.units import unit_of

TIMES = np.arange(9) ** 1.5
VALUES = np.random.default_rng(4).normal(size=(9, 2))
VALUES[3, 1] = np.nan
COLUMNS = {"hare": VALUES[:, 0], "lynx": VALUES[:, 1]}
TIMED = {"time": TIMES} | COLUMNS
DATASET = xr.Dataset({name: ("time", cells) for name, cells in COLUMNS.items()}, {"time": TIMES})


def found(*arguments, **keywords):
    return as_series(*arguments, **keywords, find_time=True)


@pytest.mark.parametrize(
    "arguments",
    [
        (pl.DataFrame(TIMED, nan_to_null=True),),
        (pl.DataFrame(TIMED).lazy(),),
        (pl.DataFrame(COLUMNS), pl.Series(TIMES)),
        (pa.Table.from_pandas(pd.DataFrame(TIMED)),),
        (pa.table(COLUMNS), pa.chunked_array([TIMES])),
        (DATASET,),
        (DATASET.assign_coords(site="north", depth=("time", -TIMES)),),
        (DATASET.to_dataarray("species"),),
        (DATASET.to_dataarray("species").T,),
        (DATASET.swap_dims(time="sample"),),
        (DATASET.drop_vars("time"), DATASET.time),
    ],
)
def test_names_times_and_gaps_are_kept(arguments):
    series = found(*arguments)
    assert series.names == ("hare", "lynx")
    np.testing.assert_array_equal(series.values, VALUES)
    np.testing.assert_array_equal(series.times, TIMES)


@pytest.mark.parametrize("column", [pl.Series("hare", VALUES[:, 0]), DATASET.hare])
def test_one_column_keeps_its_name(column):
    assert found(column).names == ("hare",)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_dates_keep_their_zone(convert):
    days = pd.date_range("2030-03-26", periods=9, tz="Europe/Rome")
    frame = pd.DataFrame({"day": days} | COLUMNS)
    assert found(convert(frame)).clock == as_series(frame.set_index("day")).clock


@pytest.mark.parametrize(
    "runs",
    [
        [pl.DataFrame(TIMED)] * 2,
        [DATASET] * 2,
        xr.concat([DATASET] * 2, pd.Index(["0", "1"], name="pond")).transpose("time", "pond"),
        xr.concat([DATASET] * 2, "pond").to_dataarray("species").transpose("pond", ..., "species"),
    ],
)
def test_several_runs(runs):
    series = found(runs)
    np.testing.assert_array_equal(series.values, np.vstack([VALUES] * 2))
    np.testing.assert_array_equal(series.times, np.tile(TIMES, 2))
    assert series.run_name(1) == "1"


@pytest.mark.parametrize(
    "u",
    [
        pl.DataFrame({"rain": -TIMES}),
        xr.Dataset({"rain": ("time", -TIMES)}),
        {"rain": pl.Series(-TIMES)},
    ],
)
def test_inputs_and_deviations(u):
    series = found(DATASET, u=u, std=pl.DataFrame({"lynx": 1 + TIMES}))
    assert (series.input_names, series.inputs[:, 0].tolist()) == (("rain",), (-TIMES).tolist())
    np.testing.assert_array_equal(series.std, np.c_[np.nan * TIMES, 1 + TIMES])


def test_xarray_s_units_are_noted():
    data = DATASET.copy(deep=True)
    data.hare.attrs["units"], data.time.attrs["units"] = "kg", "weeks"
    findings = found(data).findings
    assert [unit_of(name, findings) for name in TIMED] == ["weeks", "kg", ""]


def test_too_many_dimensions():
    with pytest.raises(InputError, match="'lat', 'lon' besides its time"):
        found(DATASET.expand_dims(lat=2, lon=2))


@pytest.mark.parametrize("X", [pd.DataFrame(COLUMNS).assign(lynx=1j * TIMES), DATASET * 1j])
def test_a_complex_column_should_be_split(X):
    with pytest.raises(InputError, match=r"row 0, column '\w+'. Split the column in two"):
        found(X)
