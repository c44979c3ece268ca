import pytest

from lanolem.study.jobs.fingerprint import fingerprint, reachable
from lanolem.study.methods.catalog import METHODS

SOURCES = {
    "__init__.py": "",
    "entry.py": '''
from pack import steps
from pack.shapes import Solver

def fit(x: int) -> int:
    """Fit."""
    from .late import finish
    if x < 0:
        raise ValueError("negative")
    return finish(steps.double(Solver().solve(x)))  # all of it

def plot(x):
    from pack.drawing import draw
    return draw(x)
''',
    "steps.py": "FACTOR = 2\nUNUSED = 7\ndef double(x): return FACTOR * x\ndef triple(x): return 3",
    "shapes.py": """
import numpy as np
class Base:
    def __init__(self): self.shift = 10
    def solve(self, x): return self._step(x)
    def describe(self): return "a solver"
class Solver(Base):
    def _step(self, x): return x + self.shift + 20
    grid = Grid
class Grid(np.ndarray):
    def called_by_numpy(self): return 30
TABLE = {}
TABLE["set on import"] = 40
""",
    "late.py": "def finish(x): return x - 50",
    "drawing.py": "def draw(x): return 60",
}


def hashed(folder, old="", new=""):
    (folder / "pack").mkdir(parents=True)
    for name, text in SOURCES.items():
        (folder / "pack" / name).write_text(text.replace(old, new))
    return fingerprint("pack.entry.fit", root=folder)


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        ("FACTOR = 2", "FACTOR = 4", True),
        ("shift = 10", "shift = 11", True),
        ("+ 20", "+ 21", True),
        ("return 30", "return 31", True),
        ("= 40", "= 41", True),
        ("- 50", "- 51", True),
        ("x < 0", "x <= 0", True),
        ("UNUSED = 7", "UNUSED = 8", False),
        ("return 3", "return  3", False),
        ("triple(x): return 3", "triple(x): return 4", False),
        ("a solver", "the solver", False),
        ("return 60", "return 61", False),
        ("Fit.", "Fit well.", False),
        ("# all of it", "", False),
        ("x: int", "x: float", False),
        ("negative", "below zero", False),
    ],
)
def test_only_code_that_the_entry_reaches_counts(tmp_path, old, new, stale):
    assert any(old in text for text in SOURCES.values())
    assert (hashed(tmp_path / "before") != hashed(tmp_path / "after", old, new)) == stale


def test_an_entry_that_does_not_exist_is_an_error():
    with pytest.raises(LookupError, match="no_such_fitter"):
        fingerprint("lanolem.study.methods.fitters.no_such_fitter")


def test_each_fitter_depends_on_its_own_method_and_on_no_plot_reader_or_command():
    own = {"lanolem": "lanolem.em", "lanolem_ode": "lanolem.ode", "oracle": "lanolem.ode"}
    homes = {
        m.fitter: f"lanolem.study.methods.baselines.{m.fitter}" for m in METHODS.values()
    } | own
    for fitter, home in homes.items():
        modules = {module for module, _ in reachable([f"lanolem.study.methods.fitters.{fitter}"])}
        others = [other for other in homes.values() if other != home]
        others += ["lanolem.io", "lanolem.report", "lanolem.plots", "lanolem.cli", "matplotlib"]
        assert "numpy" in modules
        assert any(module.startswith(home) for module in modules)
        inside = tuple(f"{other}." for other in others)
        # `fit` judges a frame's column names with the reader's tests.
        others = set(modules) - {"lanolem.io.names", "lanolem.io.options"}
        assert not [module for module in others if f"{module}.".startswith(inside)]
