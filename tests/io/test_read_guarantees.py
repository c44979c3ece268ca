"""What holds for any table: no number is lost or doubled, and the advice can be followed."""

import io
import re
import shlex
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lanolem
from lanolem.cli import cli
from lanolem.errors import InputError
from lanolem.io.options import ReadOptions
from lanolem.io.reading import load_table


def record(seed):
    """Two runs of two variables. All measurements differ, so that each can be traced."""
    random = np.random.default_rng(seed)
    n = int(random.integers(14, 30))
    times = np.cumsum(random.choice([2, 3, 5], n)) - 2
    frame = pd.DataFrame({"flask": np.repeat([1, 2], n), "t": np.tile(times, 2)})
    for level, name in ((30, "a"), (70, "b")):
        course = level + 9 * np.sin(frame["t"] / 15 + level) + 0.1 * random.standard_normal(2 * n)
        frame[name] = np.round(course.round(2) + 1e-5 * (2 * np.arange(2 * n) + 1), 5)
    return frame


def one(frame):
    return frame[frame["flask"] == 1].drop(columns="flask")


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def beside(frame, columns):
    """The first run, and next to it these columns of the second."""
    return pd.concat(
        [one(frame), frame[frame["flask"] == 2][columns].reset_index(drop=True)], axis=1
    )


LAYOUTS = {
    "plain": lambda f: csv(one(f)),
    "runs side by side": lambda f: csv(beside(f, ["t", "a", "b"])),
    "runs with one time": lambda f: csv(beside(f, ["a", "b"])),
    "one name repeats": lambda f: csv(beside(f, ["a"])),
    "the header repeats": lambda f: csv(one(f)) + csv(f[f["flask"] == 2].drop(columns="flask")),
    "two times": lambda f: csv(one(f).assign(u=f["t"] + 1)[["t", "a", "u", "b"]]).replace("u", "t"),
    "long": lambda f: csv(one(f).melt("t")),
    "long, with more": lambda f: csv(one(f).melt("t", "a").assign(b=one(f)["b"])),
    "across": lambda f: one(f).T.to_csv(header=False),
    "errors": lambda f: csv(one(f).rename(columns={"b": "a_sd"})),
    "wells": lambda f: csv(f.assign(t=f.groupby("t").ngroup()).rename(columns={"t": "Cycle"})),
    "doses": lambda f: csv(f.set_axis(["ID", "TIME", "DV", "WT"], axis=1).assign(AMT=0)),
    "pairs": lambda f: "".join(f"t={t:g} a={a} b={b}\n" for t, a, b in one(f).to_numpy()),
}
OPTIONS = [{}, {"std": "auto"}, {"run": "auto"}, {"run": 1}, {"dt": 2}, {"replicates": True}]
OPTIONS += [{"exclude": "b"}, {"columns": "a"}, {"sort": True}]


def traced(text):
    return Counter(re.findall(r"\b\d\d\.\d{5}\b", text))


@pytest.mark.parametrize("kind", LAYOUTS)
def test_each_number_is_used_once_or_named_as_left_out(kind):
    read = 0
    for seed, options in enumerate(OPTIONS):
        text = LAYOUTS[kind](record(seed))
        with suppress(InputError):
            table, read = load_table(io.StringIO(text), ReadOptions(**options)), read + 1
            used = traced(str(table.values.to_numpy().tolist()))
            assert set(used.values()) <= {1} and list(table.others) == list(table.left_out)
            named = traced(str(table.others.to_numpy().tolist()))
            if table.runs is not None:
                named += traced(str(table.runs.tolist()))
            assert set(used | named) == set(traced(text)), options
    assert read >= 4


def with_cell(frame, random, cell):
    """The first run with one measurement written anew, and that run with a gap in its place."""
    spelled, row = one(frame).astype({"a": str}), int(random.integers(2, 10))
    spelled.loc[row, "a"] = cell.format(spelled["a"][row])
    return csv(spelled), one(frame).assign(a=frame["a"].mask(frame.index == row))


def dated(frame, pattern):
    days = pd.Timestamp("2024-03-01") + pd.to_timedelta(one(frame).index[:12], "D")
    return csv(one(frame)[:12].assign(t=days.strftime(pattern))), one(frame)[:12].assign(t=days)


# A text that the reader may have to ask about, and the frame that it means.
FAULTS = {
    "runs with labels": lambda f, _: (csv(f), f),
    "runs in turn": lambda f, _: (csv(f.sort_values("t", kind="stable")), f),
    "runs without labels": lambda f, _: (csv(f.drop(columns="flask")), f),
    "long runs": lambda f, _: (csv(f.melt(["flask", "t"])), f),
    "shuffled": lambda f, r: (csv(one(f).sample(frac=1, random_state=r)), one(f)),
    "an unknown name": lambda f, _: (csv(one(f)).replace("t,", "x,", 1), one(f)),
    "labels of variables": lambda f, _: (csv(one(f).melt("t", None, "what", "level")), one(f)),
    "a stray word": lambda f, r: with_cell(f, r, "lost"),
    "a flag": lambda f, r: with_cell(f, r, "{}*"),
    "a code": lambda f, r: with_cell(f, r, "-999"),
    "an infinity": lambda f, r: with_cell(f, r, "-inf"),
    "day first": lambda f, _: dated(f, "%d/%m/%Y"),
    "month first": lambda f, _: dated(f, "%m/%d/%Y"),
    "decimal commas": lambda f, _: (csv(one(f)).replace(".", ","), one(f)),
    "two tables": lambda f, _: (csv(one(f)) + "\nt,c,d\n" + csv(one(f), header=False), one(f)),
}
_REMEDY = re.compile(r"(?:--[a-z-]+(?:[ =](?:'[^']*'|auto|%\S*[a-zA-Z]|-?[\d.]*\d))? ?)+")


def remedies(text):
    """The command's options for each piece of advice that is complete, as keywords."""
    try:
        message = " ".join(load_table(io.StringIO(text), ReadOptions()).warnings)
    except InputError as error:
        message = str(error)
    for remedy in _REMEDY.findall(message) if message else [""]:
        with suppress(click.UsageError):  # such as "--exclude", which needs the user's choice
            given = cli.commands["fit"].make_context("fit", ["-", *shlex.split(remedy)]).params
            yield {field.name: given[field.name] for field in fields(ReadOptions)}


@pytest.mark.parametrize("kind", FAULTS)
def test_all_advice_can_be_followed_and_some_gives_the_record(kind):
    for seed in range(4):
        text, meant = FAULTS[kind](record(seed), np.random.default_rng(seed))
        tables = [load_table(io.StringIO(text), ReadOptions(**given)) for given in remedies(text)]
        for table in tables:
            used = traced(str(table.values.to_numpy().tolist()))
            assert used <= traced(text.replace(",", ".") + text) and not table.warnings
        assert any(
            np.array_equal(table.values, meant[["a", "b"]], equal_nan=True)
            and list(table.values.index) == list(meant["t"])
            for table in tables
        )


def flags_of(command):
    return {
        flag
        for option in cli.commands[command].params
        for flag in option.opts + option.secondary_opts
    }


def test_the_reader_names_only_options_that_fit_and_impute_have():
    sources = (Path(lanolem.__file__).parent / "io").rglob("*.py")
    named = set(re.findall(r"--[a-z][a-z-]+", "".join(path.read_text("utf-8") for path in sources)))
    assert len(named) > 15 and named <= flags_of("fit") & flags_of("impute")


@pytest.mark.parametrize("command", ["forecast", "simulate"])
def test_advice_on_a_table_of_inputs_names_only_options_of_the_command(command, tmp_path):
    t = np.arange(40) / 4
    frame = pd.DataFrame({"x": np.cos(t) + 2}, t)
    with warnings.catch_warnings(action="ignore"):
        model = lanolem.LaNoLemODE(known="x' = ? a").fit(frame, u=pd.DataFrame({"a": np.sin(t)}, t))
    model.save(tmp_path / "model.json")
    named = set()
    for seed, fault in enumerate(FAULTS.values()):
        text, _ = fault(record(seed), np.random.default_rng(seed))
        (tmp_path / "plan.csv").write_text(text)
        arguments = [command, str(tmp_path / "model.json"), "--inputs", str(tmp_path / "plan.csv")]
        arguments += ["--set", "x=1"] * (command == "simulate")
        named |= set(re.findall(r"--[a-z][a-z-]+", CliRunner().invoke(cli, arguments).stderr))
    assert {"--time", "--sort", "--na"} <= named <= flags_of(command)
