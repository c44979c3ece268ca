"""Laws, terms, maps, noise and outliers, as the command takes and tells them."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from lanolem import load
from lanolem.cli.options import NOISE_CHOICES
from lanolem.io.statements import split_terms
from lanolem.ode.data.noise_laws import LAWS

T = np.arange(60) / 4
GROWTH = 80 / (1 + 39 * np.exp(-0.7 * T))
NOISE = np.random.default_rng(1).standard_normal(60)


def saved(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def mistyped(lanolem, tmp_path_factory):
    """Logistic growth with a wild cell on line 33, below a comment."""
    folder = tmp_path_factory.mktemp("growth")
    path = saved(folder / "in.csv", t=T, N=(GROWTH + NOISE) * np.where(T == 7.5, 10, 1))
    path.write_text("# flask 2\n" + path.read_text())
    return path, lanolem("fit", path, "-o", folder)


def test_the_law_and_the_outlier_are_told_once(lanolem, mistyped):
    path, result = mistyped
    assert result.stdout.splitlines() == load(path.with_name("model.json")).equations()
    for said in (result.stderr, lanolem("show", path.parent).stdout):
        assert said.count("logistic growth: r = 0.") == 1 and "N' = r*N*(1 - N/K)" in said
        assert said.count("outlier") == 1 and "at line 33 (t 7.5)" in said


def test_json_has_them_too(lanolem, mistyped):
    content = json.loads(lanolem("fit", mistyped[0], "--json").stdout)
    assert (content["law"], content["noise_law"]) == ("logistic growth", {"N": "constant"})
    wider = json.loads(lanolem("fit", mistyped[0], "--terms", "auto", "--json").stdout)
    assert wider["runner_up"]["extra_bits"] > 0
    (outlier,) = content["outliers"]
    assert (outlier["line"], outlier["row"], outlier["column"]) == (33, 30, "N")
    shown = json.loads(lanolem("show", mistyped[0].parent, "--json").stdout)
    assert shown == content | {"outliers": [outlier | {"line": None}]}


def test_gaussian_noise_discounts_nothing(lanolem, mistyped):
    options = ["--noise", "gaussian", "--degree", 2, "--json"]
    assert json.loads(lanolem("fit", mistyped[0], *options).stdout)["outliers"] == []


def test_a_jump_is_named_by_its_line(lanolem, tmp_path):
    t = np.arange(120) / 10
    x = 10 * np.exp(-0.3 * (t % 7)) + np.random.default_rng(0).normal(0, 0.05, 120)
    result = lanolem("fit", saved(tmp_path / "in.csv", t=t, x=x), "--degree", 1, "--json")
    assert json.loads(result.stdout)["jumps"] == [{"time": "7", "line": 72}]
    assert "line 72 (t 7)" in result.stderr


def test_a_map_is_fitted_and_forecast(lanolem, tmp_path):
    x = [0.3]
    while len(x) < 60:
        x.append(3.7 * x[-1] * (1 - x[-1]))
    path = saved(tmp_path / "in.csv", x=x + 0.002 * NOISE)
    assert lanolem("fit", path, "--method", "map", "-o", tmp_path).stdout.startswith("x[n+1] = 3.")
    ahead = pd.read_csv(io.StringIO(lanolem("forecast", tmp_path, "--steps", 1).stdout))
    assert ahead["x"].item() == pytest.approx(3.7 * x[-1] * (1 - x[-1]), abs=0.02)


def test_own_laws_and_candidates(lanolem, tmp_path):
    path = saved(tmp_path / "in.csv", t=T, h=(4 - 0.2 * T) ** 2 + 0.05 * NOISE)
    (laws := tmp_path / "my, laws.toml").write_text(
        '[[law]]\nname = "leak"\nsource = "notebook"\nmeasured = ["y"]\n'
        'statements = """\nparameters c > 0\ny\' = -c*sqrt(y)"""\n'
    )
    assert "leak: c = 0.4" in lanolem("fit", path, "--terms", f"@{laws}").stderr
    assert lanolem("fit", path, "--terms", "h, sqrt(h)").stdout.endswith(" sqrt(h)\n")


def test_commas_part_terms_only_outside_brackets_and_names():
    items = split_terms(["auto, min(x, ?),`a,b`^2", "@laws.toml"])
    assert items == ["auto", "min(x, ?)", "`a,b`^2", "@laws.toml"]


def test_the_interpolation_is_passed_on(lanolem, measured_spring, tmp_path):
    measured_spring.to_csv(tmp_path / "in.csv")
    options = ["--inputs", "force", "--degree", 1, "--interpolation", "cubic", "--json"]
    assert (
        json.loads(lanolem("fit", tmp_path / "in.csv", *options).stdout)["interpolation"] == "cubic"
    )


def test_a_count_s_band_stays_above_zero(lanolem, tmp_path):
    counts = np.random.default_rng(0).poisson(200 * np.exp(-0.4 * T))
    path = saved(tmp_path / "in.csv", t=T, n=counts)
    result = lanolem("fit", path, "--noise", "counts", "--degree", 1, "-o", tmp_path)
    assert "as that of counts does" in result.stderr
    ahead = pd.read_csv(io.StringIO(lanolem("forecast", tmp_path, "--steps", 5).stdout))
    assert (ahead["n_lower"] == 0).all() and (ahead["n_upper"] > ahead["n"]).all()


def test_standard_deviations_weigh_the_fit_and_the_filling(lanolem, tmp_path):
    std, clean = np.where(np.arange(60) % 2, 3.0, 0.01), 10 * np.exp(-0.2 * T)
    x = np.where(T == 5, np.nan, clean + std * NOISE)
    path = saved(tmp_path / "in.csv", t=T, x=x, dx=std)
    options = ["--std", "dx", "--degree", 1]
    lanolem("fit", path, *options, "-o", tmp_path)
    assert load(tmp_path / "model.json").derivatives([1.0]) == pytest.approx(-0.2, rel=0.005)
    assert np.abs(pd.read_csv(tmp_path / "smoothed.csv")["x"] - clean).max() < 0.02
    filled = pd.read_csv(io.StringIO(lanolem("impute", path, *options).stdout))
    assert filled["x"][20] == pytest.approx(clean[20], abs=0.01)
    np.testing.assert_array_equal(filled["dx"], std)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--terms", "saturatng"], "saturating"),
        (["--terms", "sin(z)"], "sin(z)"),
        (["--terms", "@absent.toml"], "absent.toml"),
        (["--terms", ","], "terms must be"),
        (["--noise", "poisson"], "counts"),
        (["--method", "em", "--terms", "auto"], "--terms works only with"),
        (["--method", "map", "--interpolation", "cubic"], "holds its inputs"),
    ],
)
def test_a_faulty_setting_gets_one_error(lanolem, pond, options, message):
    said = lanolem("fit", pond, *options, status=2).stderr
    assert said.count("Error") == 1 and message in said


def test_the_command_offers_every_noise_law():
    assert set(NOISE_CHOICES) == {"auto", "gaussian", *LAWS}


def test_an_undecided_verdict_comes_first_with_its_rivals_and_a_field_decides(lanolem, tmp_path):
    hours = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12])
    level = 6 * np.exp(-1.2 * hours) + 4 * np.exp(-0.2 * hours) + 0.12 * NOISE[:9]
    options = [saved(tmp_path / "in.csv", t=hours, c=level), "--terms", "auto", "--states", "auto"]
    result = lanolem("fit", *options, "-o", tmp_path / "out")
    verdict, *rivals = result.stderr.partition("Verdict: ")[2].split("\n\n")[0].splitlines()
    assert verdict.startswith("undecided")
    assert sum("%" in line for line in rivals) > 1
    assert "Verdict" not in result.stdout
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.index("Verdict: undecided") < page.index("two compartments") < page.index("<h2>")
    told = lanolem("fit", *options, "--field", "pharmacokinetics", "--effort", 0.5, "--json")
    assert json.loads(told.stdout)["law"] == "two compartments"


def test_a_forecast_takes_times_and_a_run(lanolem, tmp_path):
    x = np.append(5 * np.exp(-0.2 * T), 9 * np.exp(-0.2 * T)) + 0.002 * np.tile(NOISE, 2)
    path = saved(tmp_path / "in.csv", t=np.tile(T, 2), x=x, run=np.repeat(["a", "b"], 60))
    lanolem("fit", path, "--run", "run", "--known", "x' = ? x", "-o", out := tmp_path / "out")
    ahead = pd.read_csv(io.StringIO(lanolem("forecast", out, "--at", "16, 20", "--run", 1).stdout))
    np.testing.assert_allclose(ahead.x, 5 * np.exp(-0.2 * np.array([16, 20])), rtol=0.01)
    for options, cause in (
        (["--at", "soon"], "takes numbers"),
        (["--at", "3"], "must rise from the end"),
        (["--at", "20", "--steps", 2], "takes the place"),
        (["--steps", 2, "--run", 3], "holds 2 runs"),
    ):
        assert cause in lanolem("forecast", out, *options, status=2).stderr
