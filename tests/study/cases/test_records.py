"""The real records, on simulated stand-ins for their files."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner

from lanolem import InputError
from lanolem.cli import cli
from lanolem.formulas.declarations import read_declarations
from lanolem.formulas.knowledge import parse_knowledge
from lanolem.formulas.laws import built_in_laws
from lanolem.study.cases import catalog, methods, records
from lanolem.study.cases.record_files import cut_table
from lanolem.study.cases.tasks import run_task, scored_row

ROOT = Path(__file__).parents[3]
RECORDS = catalog.listed("records")


def test_every_record_s_law_can_be_read_and_is_on_its_page():
    page, laws = (
        (ROOT / "docs/record-sources.md").read_text(),
        {law.name for law in built_in_laws()},
    )
    for name, record in RECORDS.items():
        assert {record.get("law")} <= laws | {None}
        assert f"cases/records/{name}.md)" in page
        for table in catalog.record_tables(name).values():
            assert [
                w
                for w in (table["file"], *table["columns"], *table["keep"])
                if f"`{w}`" not in page
            ] == []
        if "known" in record:
            columns = [column for column in record["columns"] if not column.endswith("_sd")]
            inputs, is_map = record["read"].get("inputs", []), "method" in record
            declared = read_declarations(record["known"], columns, inputs, is_map=is_map)
            assert parse_knowledge(declared, declared.n_states, 1).open_equations == (), name


def test_the_schema_offers_what_the_catalog_has():
    cases = yaml.safe_load((ROOT / "config/schema.yaml").read_text())["properties"]["cases"]
    offered = {
        ("records", "names"): RECORDS,
        ("hard_noise", "kinds"): catalog.KINDS,
        ("hard_noise", "methods"): catalog.HARD_NOISE_METHODS,
        ("odebench", "methods"): catalog.ODEBENCH_METHODS,
    }
    for (study, key), names in offered.items():
        assert cases["properties"][study]["properties"][key]["items"]["enum"] == list(names)
    assert cases["properties"].keys() == set(catalog.TARGETS)


def test_a_table_keeps_the_chosen_rows_as_they_were_spelled(tmp_path):
    path = tmp_path / "file.csv"
    path.write_text("t,note,glucose,insulin\n6,a,251,85\n8,b,240.0,51\n\n10,c,,49\n12,d,2e2,\n")
    table = cut_table(path, catalog.record_tables("glucose")["glucose"])
    assert table.to_csv(index=False) == "t,glucose,insulin\n8,240.0,51\n10,,49\n12,2e2,49\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"t,ball,height\n0,baseball,47\n", "has no column 'drop'. docs/record-sources.md"),
        (b"t,ball,drop,height\n\n0,golf,1,high\n", "line 3, column 'height': 'high' is not a"),
        (b"t,ball,drop,height\n0,golf,1,47\n", "has no rows with ball = baseball"),
        (b"t,ball,drop,height\n", "has no rows"),
        (b"", "is not a CSV file"),
        (b"t,ball\n\xff\xfe,1\n", "is not a CSV file in UTF-8"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    (path := tmp_path / "balls.csv").write_bytes(content)
    with pytest.raises(InputError) as raised:
        cut_table(path, catalog.record_tables("baseball")["baseball"])
    assert str(raised.value).startswith(str(path)) and message in str(raised.value)


def decay(path, n_rows, rate):
    times = np.linspace(0, 4, n_rows)
    values = 5 * np.exp(-rate * times) + np.random.default_rng(0).normal(0, 0.01, n_rows)
    pd.DataFrame({"t": times, "y": values}).to_csv(path, index=False)
    return times, values


@pytest.mark.parametrize("n_rows", [60, 1500])
def test_a_row_has_the_closed_form_s_errors_and_its_command_gives_its_numbers(
    tmp_path, monkeypatch, n_rows
):
    monkeypatch.chdir(tmp_path)
    decay("decay.csv", 40, rate=0.5)
    times, values = decay("decay-later.csv", n_rows, rate=0.5)
    # The last quarter of the test is 1 too high, and its first half is not scored.
    values[-n_rows // 4 :] += 1
    pd.DataFrame({"t": times, "y": values}).to_csv("decay-later.csv", index=False)
    read, settings = {"time": "t"}, {"known": ["parameters k > 0", "y' = -k*y"]}
    task = records.open_task({"system": "decay", "read": read}, ["decay.csv", "decay-later.csv"])
    fit = run_task(methods.records_stated, task, 60, settings) | {"commit": ""}
    row = scored_row(fit, task, records.score, {"law": "", "unscored": [n_rows // 2]})
    errors = yaml.safe_load(row["free_runs"])
    assert errors["fitted"]["y"] == pytest.approx(0.01, rel=0.3)
    assert errors["later"]["y"] == pytest.approx(np.sqrt(0.5), rel=0.1)
    assert row["parameters"].startswith(("k = 0.49", "k = 0.50"))
    _, *arguments = shlex.split(records.command("decay", read | settings).replace("\\\n", ""))
    printed = CliRunner().invoke(cli, [*arguments, "--precision", "4"]).stdout
    assert re.findall(r"0\.\d+", printed) == re.findall(r"0\.\d+", row["parameters"])
