"""Every example in the README and the docs runs, and prints what the page says it does.

A page's `python` and `console` blocks run in order, in one namespace, in a folder that holds only
`examples/`. In a console block, each shown line has to appear in the command's output, and in an
`output` block, in that of the Python before it. `...` stands for anything. Numbers may differ in
their last digits, as they do between processors.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import textwrap
from pathlib import Path

import matplotlib as mpl
import pandas as pd
import pytest
from click.testing import CliRunner

from lanolem.cli import cli
from lanolem.formulas.families import FAMILIES
from lanolem.formulas.laws import built_in_laws
from lanolem.formulas.operations import FUNCTIONS
from lanolem.ode.data.noise_laws import LAWS

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^ *```(python|console|output)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"\d+\.\d+(?:e[+-]\d+)?|\d+(?=%)|(?<= )\d{3}(?= |$)")


def name_of(page):
    return str(page.relative_to(ROOT))


def is_shown(line, output):
    """Whether some line of the output matches, with its decimals within 5%."""
    pattern = re.escape(NUMBER.sub("NUMBER", " ".join(line.split())))
    pattern = pattern.replace("NUMBER", r"([\d.e+-]+)").replace(re.escape("..."), ".*")
    expected = [float(number) for number in NUMBER.findall(line)]
    matches = (re.fullmatch(pattern, " ".join(found.split())) for found in output.splitlines())
    return any(
        [float(number) for number in match.groups()] == pytest.approx(expected, rel=0.05)
        for match in matches
        if match
    )


def run_console(block):
    for session in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *shown = session.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        if program == "lanolem":
            result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
            status, output = result.exit_code, result.output
        else:
            done = subprocess.run(command, shell=True, capture_output=True, text=True)
            status, output = done.returncode, done.stdout + done.stderr
        shows_error = any(line.startswith("Error:") for line in shown)
        assert status == (2 if shows_error else 0), f"{command}\n{output}"
        for line in filter(str.strip, shown):
            assert is_shown(line, output), f"{command}\ndid not print\n{line}\nbut\n{output}"


@pytest.mark.filterwarnings("ignore::lanolem.FitWarning", "ignore:.*non-interactive")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name_of
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    mpl.use("agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        source = textwrap.dedent(block[2])
        if block[1] == "console":
            run_console(source)
        elif block[1] == "output":
            printed = capsys.readouterr().out
            for line in source.splitlines():
                assert is_shown(line, printed), f"did not print\n{line}\nbut\n{printed}"
        else:
            capsys.readouterr()
            lines_above = "\n" * text.count("\n", 0, block.start(2))
            exec(compile(lines_above + source, page, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_headings(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), flags=re.MULTILINE)
        return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}

    links = re.findall(r"\]\((?!\w+:)([^)#]*)#([^)]+)\)", page.read_text("utf-8"))
    assert [(to, at) for to, at in links if at not in anchors(page.parent / (to or page))] == []


def test_the_example_files_are_what_their_script_writes(tmp_path):
    runpy.run_path(shutil.copy(ROOT / "examples/simulate.py", tmp_path), run_name="__main__")
    kept = sorted(ROOT.glob("examples/*.csv"))
    assert [path.name for path in kept] == sorted(path.name for path in tmp_path.glob("*.csv"))
    for path in kept:
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(tmp_path / path.name))


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("models.md", [f"`{name}`" for name in FUNCTIONS]),
        ("noise.md", [f"`{name}`" for name in LAWS]),
        ("terms.md", [f"`{name}`" for name in FAMILIES] + [law.parent for law in built_in_laws()]),
    ],
)
def test_all_that_is_on_offer_is_listed(page, words):
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert [word for word in words if word not in text] == []


def test_a_wrong_line_would_be_noticed():
    output = "x' = 0.151 x - 2.00 x y\n"
    assert is_shown("x' = 0.150 x - ...", output)
    assert not is_shown("x' = 0.170 x - ...", output)
    assert not is_shown("x' = 0.150 x + 2.00 x y", output)


def test_every_option_is_documented():
    manual = "".join(
        (ROOT / "docs" / name).read_text("utf-8") for name in ("command.md", "files.md")
    )
    flags = {
        flag for c in cli.commands.values() for p in c.params for flag in p.opts if "--" in flag
    }
    assert {flag for flag in flags if flag not in manual} == set()
