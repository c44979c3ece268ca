"""What the commands write, what they refuse to write, and how much they say."""

import subprocess
import sys

import numpy as np
import openpyxl
import pytest

from lanolem import read_table
from lanolem.common.atomic import atomic_path

DECAY = 10 * np.exp(-np.arange(20) / 8) + 0.01 * np.random.default_rng(0).standard_normal(20)


def decay(path, top="t,x,site\n", row="{t},{x},lab\n", cells=(), comma=False):
    spelled = {t: f"{x:.3f}" for t, x in enumerate(DECAY)} | dict(cells)
    text = "".join(
        row.format(t=t, x=x.replace(".", ",") if comma else x) for t, x in spelled.items()
    )
    path.write_text(top + text, "utf-8")
    return path


def test_impute_leaves_each_measured_cell_as_it_was(lanolem, tmp_path):
    cells = {0: "10", 2: "7.80*", 4: "", 19: "<1.9", 1: ">8.8"}
    source = decay(tmp_path / "in.csv", "t,x,site\nh,g/L,\n", "{t},{x},Zürich\n", cells)
    for name in ("out.csv", "out.xlsx"):
        lanolem("impute", source, "--flag", "*", "--degree", 1, "-o", tmp_path / name)
    text = (tmp_path / "out.csv").read_text("utf-8")
    assert text.startswith("\ufefft,x,site,x_filled,x_std\nh,g/L,,,g/L\n")
    pairs = zip(source.read_text("utf-8").splitlines()[2:], text.splitlines()[2:], strict=True)
    assert [t for t, (old, new) in enumerate(pairs) if new != old + ",0,"] == [4]
    assert read_table(tmp_path / "out.csv", flag="*")["x"][4] == pytest.approx(DECAY[4], abs=0.2)
    column = [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active["B"]]
    assert (column[:5], column[-1]) == (["x", "g/L", 10, ">8.8", "7.80*"], "<1.9")


def test_impute_keeps_signs_and_labels_with_one_decimal_mark(lanolem, tmp_path):
    source = decay(tmp_path / "in.csv", "when;x\n", "Day {t};{x}%\n", {19: "<1.9"}, comma=True)
    source.write_text(source.read_text().replace(f"{DECAY[4]:.3f}%".replace(".", ","), ""))
    lines = lanolem("impute", source, "--degree", 1).stdout.splitlines()
    assert (lines[1], lines[-1]) == (f"Day 0,{DECAY[0]:.3f}%,0,", "Day 19,<1.9%,0,")
    assert float(lines[5].split(",")[1].removesuffix("%")) == pytest.approx(DECAY[4], abs=0.1)


def test_several_files_quietly_without_a_column(lanolem, tmp_path):
    paths = [decay(tmp_path / name, "t,x,twin\n", "{t},{x},{x}\n") for name in ("a.csv", "b.csv")]
    result = lanolem("fit", *paths, "--exclude", "twin", "--degree", 1, "--quiet")
    assert result.stdout.startswith("x' = -0.12") and len(result.stdout.splitlines()) == 1
    assert all(line.startswith("Warning: ") for line in result.stderr.splitlines())
    said = lanolem("fit", *paths, "--exclude", "twin", "--degree", 1).stderr
    assert "2 runs by 'file'" in said and "'twin': in --exclude" in said


def test_a_warning_of_the_reader_is_said_even_if_quiet(lanolem, tmp_path):
    source = decay(tmp_path / "in.csv", cells={7: "-999"})
    assert "Warning: line 9, column 'x': -999" in lanolem("fit", source, "-q", "--degree", 1).stderr


def test_the_units_are_in_the_report(lanolem, tmp_path):
    lanolem(
        "fit", decay(tmp_path / "in.csv", "t,x,site\nh,mmol/L,\n"), "--degree", 1, "-o", tmp_path
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "in mmol/L" in page and "rate of change per h" in page


@pytest.mark.parametrize(
    ("command", "name"), [("impute", "f.png"), ("impute", "f.csv.gz"), ("fit", "model.json")]
)
def test_a_name_that_promises_another_format_is_refused(lanolem, pond, tmp_path, command, name):
    assert name.rpartition(".")[2] in lanolem(command, pond, "-o", tmp_path / name, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_read_only_file_is_not_replaced(lanolem, pond, tmp_path):
    target = tmp_path / "smoothed.csv"
    target.write_text("kept")
    target.chmod(0o444)
    for command, output in (("fit", tmp_path), ("impute", target)):
        assert "read-only" in lanolem(command, pond, "-o", output, status=2).stderr
    with pytest.raises(PermissionError), atomic_path(target) as temporary:
        temporary.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


WRITER = """
import sys
from lanolem.common.atomic import atomic_path
with atomic_path(sys.argv[1]) as path:
    path.write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


def test_partial_files_go_once_their_writer_is_dead(tmp_path):
    def contents_after_a_write():
        with atomic_path(tmp_path / "b.csv") as temporary:
            temporary.write_text("whole")
        return sorted(path.read_text() for path in tmp_path.iterdir())

    command = [sys.executable, "-c", WRITER, tmp_path / "a.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        assert "half" in contents_after_a_write()
        writer.kill()
    assert contents_after_a_write() == ["whole"]
