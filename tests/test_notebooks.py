"""The example notebooks are stored without outputs, and run in a real kernel."""

from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))
CHECKS = {
    "tour.ipynb": """
own = swept.runs[(swept.runs["strategies.trim.control.gain"] == 2) & (swept.runs.seed == 0)]
assert abs(own.loss.item() - result.table.loss["trim"]) < 1e-6
assert (swept.runs.status == "done").all()
assert tuned.trials.loss.nunique() == 4
"""
}
"""A last cell: what other processes made of the notebook's classes agrees with the kernel."""


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.name)
def test_a_notebook_is_stored_without_outputs(file):
    for cell in code_cells(nbformat.read(file, as_version=4)):
        assert (cell.outputs, cell.execution_count) == ([], None)


@pytest.mark.study
@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.name)
def test_a_notebook_runs_and_each_cell_shows_one_short_thing(file, tmp_path, monkeypatch):
    from nbclient import NotebookClient

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(file, as_version=4)
    examples = code_cells(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS.get(file.name, "")))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    for cell in examples:
        [output] = cell.outputs
        assert len(output.data["text/plain"]) < 3000
        assert ("image/png" in output.data) == (".plot(" in cell.source)
