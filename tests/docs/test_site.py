"""The notebook runs, and the site has a place for every page and public name."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import lanolem

ROOT = Path(__file__).parents[2]


def test_the_notebook_runs_and_is_stored_without_outputs(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel shows its figures
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in cells for output in cell.outputs]
    assert sum("image/png" in data for data in shown) == 3
    assert any("predators' = " in data.get("text/html", "") for data in shown)


def test_the_reference_has_every_public_name():
    listed = re.findall(r":: lanolem\.(\w+)", (ROOT / "docs/reference.md").read_text())
    assert sorted(listed) == sorted([*lanolem.__all__, "plots"])
