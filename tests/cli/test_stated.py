"""A user's own model through the command."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lanolem import load
from lanolem.cli import cli

MODEL = """# elimination after a dose
parameters k > 0 per run
parameters V > 0
hidden A
A' = -k*A
`level <b>` = A/V
A(0) = dose
"""


def lanolem(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def files(tmp_path):
    t, random = np.arange(12.0), np.random.default_rng(0)
    runs = [
        pd.DataFrame({"t": t, "who": who, "dose": dose, "level <b>": dose / 4 * np.exp(-k * t)})
        for who, dose, k in [("a", 8, 0.2), ("b", 12, 0.3), ("c", 10, 0.25)]
    ]
    table = pd.concat(runs)
    table["level <b>"] += random.normal(0, 0.01, len(table))
    table.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "model.txt").write_text(MODEL, encoding="utf-8-sig")
    return tmp_path


def test_statements_from_a_file_give_parameters_a_report_and_a_forecast(files):
    options = ["--run", "who", "--inputs", "dose", "--known", f"@{files / 'model.txt'}"]
    lines = lanolem("fit", files / "data.csv", *options, "-o", files).stdout.splitlines()
    assert lines[:3] == ["A' = -k*A", "`level <b>` = A/V", "A(0) = dose"]
    table = {line.split()[0]: line.split()[1:] for line in lines[5:]}
    for name, truth in {"V": 4, "k[a]": 0.2, "k[b]": 0.3}.items():
        value, lower, _, upper = table[name]
        assert float(lower) < float(value) < float(upper)
        assert float(value) == pytest.approx(truth, rel=0.02)
    page = (files / "report.html").read_text()
    assert "<i>A</i></bdi></span><span><bdi><i>V</i>" in page
    assert "level <b>" not in page
    assert load(files / "model.json").state_names_ == ["A"]
    assert len(lanolem("forecast", files, "--steps", 3).stdout.splitlines()) == 4


def test_a_missing_file_of_statements_is_named(files):
    result = lanolem("fit", files / "data.csv", "--known", "@absent.txt")
    assert result.exit_code == 2
    assert "absent.txt: No such file" in result.output
