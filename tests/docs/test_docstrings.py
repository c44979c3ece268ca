"""Every public name explains its parameters and its result, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import lanolem
from lanolem import plots

ROOT = Path(__file__).parents[2]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def public():
    """Each public object by its name. A method that several classes share is listed once."""
    found = {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    for name in lanolem.__all__:
        found[name] = owner = getattr(lanolem, name)
        for member, value in inspect.getmembers(owner) if inspect.isclass(owner) else ():
            is_ours = inspect.isfunction(value) or isinstance(value, property)
            if is_ours and not member.startswith("_") and value not in found.values():
                found[f"{name}.{member}"] = value
    return found


PUBLIC = public()


def run(name, text, namespace):
    test = doctest.DocTestParser().get_doctest(text, namespace, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False)
    assert (failed, tried > 0) == (0, True)
    return test.globs


@pytest.fixture(scope="module")
def shared():
    """What the package's example leaves for the others."""
    return run("lanolem", lanolem.__doc__, {})


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, shared, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    run(name, inspect.getdoc(PUBLIC[name]), shared)
    pyplot.close("all")


def takes_arguments(value):
    return callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))


@pytest.mark.parametrize("name", [name for name in PUBLIC if takes_arguments(PUBLIC[name])])
def test_the_parameters_and_the_result_are_described(name):
    value = PUBLIC[name]
    sections, signature = NumpyDocString(inspect.getdoc(value)), inspect.signature(value)
    described = re.findall(r"\w+", " ".join(each.name for each in sections["Parameters"]))
    assert sorted(described) == sorted(set(signature.parameters) - {"self"})
    if not inspect.isclass(value):
        assert bool(sections["Returns"]) == (signature.return_annotation is not None)


def test_the_citation_has_the_package_s_version():
    assert f"\nversion: {lanolem.__version__}\n" in (ROOT / "CITATION.cff").read_text()
