from pathlib import Path

import pytest

from lanolem import LaNoLemODE
from lanolem.io.dataset import load_dataset

POND = Path(__file__).parents[2] / "examples" / "pond.csv"


@pytest.fixture(scope="session")
def awkward_pond(tmp_path_factory):
    """The example fitted under names that mean something in HTML, LaTeX and matplotlib."""
    names = ["<img src=x onerror=alert(1)>", "_$\\frac{ 藻 & 100%$"]
    path = tmp_path_factory.mktemp("report") / "<b>pond.csv"
    path.write_text(POND.read_text().replace("algae,rotifers", ",".join(names)), "utf-8")
    data = load_dataset(path)
    assert list(data.X) == names
    return LaNoLemODE(degree=2).fit(data.X), data
