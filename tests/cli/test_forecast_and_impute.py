import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lanolem import LaNoLemODE, load, read_table

STATES = ["x", "v"]


def printed(result, **options):
    return pd.read_csv(io.StringIO(result.stdout), float_precision="round_trip", **options)


def test_a_forecast_continues_the_dates_and_its_band_holds_the_truth(lanolem, pond_fit, pond_truth):
    result = lanolem("forecast", pond_fit[1] / "model.json", "--steps", 30)
    table, truth = printed(result, index_col="date", parse_dates=True), pond_truth.iloc[365:]
    assert table.index.equals(truth.index)
    expected = load(pond_fit[1] / "model.json").forecast(30)
    np.testing.assert_array_equal(table[truth.columns], expected.mean)
    for column, name in enumerate(truth):
        assert truth[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).all()
        width = table[f"{name}_upper"] - table[f"{name}_lower"]
        np.testing.assert_allclose(width, 2 * 1.96 * expected.measurement_std[:, column], 1e-4)


@pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
def test_a_forecast_continues_calendar_months(lanolem, measured_spring, tmp_path):
    months = pd.date_range("2000-01-01", periods=60, freq="MS", name="month")
    data = measured_spring[STATES].iloc[:60].set_axis(months)
    LaNoLemODE(degree=1).fit(data).save(tmp_path / "model.json")
    table = printed(lanolem("forecast", tmp_path, "--steps", 3))
    assert table["month"].tolist() == ["2005-01-01", "2005-02-01", "2005-03-01"]


@pytest.fixture(scope="module")
def driven(measured_spring, tmp_path_factory):
    path = tmp_path_factory.mktemp("driven") / "model.json"
    LaNoLemODE(degree=1).fit(measured_spring[STATES], u=measured_spring[["force"]]).save(path)
    return path


@pytest.mark.parametrize(("first_row", "with_times"), [(200, False), (200, True), (0, True)])
def test_future_inputs_by_row_or_by_time(lanolem, driven, spring, tmp_path, first_row, with_times):
    plan = spring[["force"]].iloc[first_row:].rename(columns=str.upper)
    plan.to_csv(tmp_path / "plan.csv", index=with_times)
    table = printed(lanolem("forecast", driven, "--inputs", tmp_path / "plan.csv"), index_col="t")
    assert table.index.tolist() == spring.index[200:].tolist()
    np.testing.assert_allclose(table[STATES], spring[STATES].iloc[200:], atol=0.05)


def test_future_inputs_that_fall_short(lanolem, driven, spring, tmp_path):
    plan = tmp_path / "plan.csv"
    assert "--inputs FILE" in lanolem("forecast", driven, "--steps", 5, status=2).stderr
    for with_times, phrase in ((True, "needs inputs from 20 to 20.4"), (False, "has 3 rows")):
        spring[["force"]].iloc[:3].to_csv(plan, index=with_times)
        result = lanolem("forecast", driven, "--steps", 5, "--inputs", plan, status=2)
        assert phrase in result.stderr


def test_a_forecast_needs_a_model_and_spares_it(lanolem, pond, driven):
    assert pond.name in lanolem("forecast", pond, "--steps", 5, status=2).stderr
    assert "overwrite" in lanolem("forecast", driven, "--steps", 5, "-o", driven, status=2).stderr


def test_impute_keeps_measured_values_and_marks_the_others(lanolem, pond, pond_truth):
    table, data = printed(lanolem("impute", pond)), pd.read_csv(pond, float_precision="round_trip")
    assert table["date"].equals(data["date"])
    for name in ("algae", "rotifers"):
        gaps = data[name].isna()
        assert table[f"{name}_filled"].astype(bool).equals(gaps)
        assert table[f"{name}_std"].notna().equals(gaps)
        assert table[name][~gaps].equals(data[name][~gaps])
        errors = (table[name] - pond_truth[name].to_numpy()[:365])[gaps]
        assert np.sqrt(np.mean(errors**2)) < 0.05 * data[name].std()


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_impute_adds_rows_and_keeps_text_as_text(
    lanolem, measured_spring, spring, tmp_path, suffix
):
    data = measured_spring.rename(columns={"x": "=1+1", "v": "Größe"}).assign(note="@home")
    data.drop(data.index[50:53]).to_csv(tmp_path / "in.csv")
    target = tmp_path / f"out{suffix}"
    options = ["--inputs", "force", "--degree", 1, "--add-rows"]
    lanolem("impute", tmp_path / "in.csv", "-o", target, *options)
    table = read_table(target)
    assert table.index.tolist() == data.index.tolist()
    assert np.flatnonzero(table["Größe_filled"]).tolist() == [50, 51, 52]
    np.testing.assert_allclose(table["=1+1"].iloc[50:53], spring["x"].iloc[50:53], atol=0.05)
    if suffix == ".xlsx":
        header, first = openpyxl.load_workbook(target).active[1:2]
        assert (header[1].value, header[1].data_type, first[4].value) == ("=1+1", "s", "@home")
    else:
        header, first = target.read_text("utf-8-sig").splitlines()[:2]
        assert "'=1+1" in header and "'@home" in first
