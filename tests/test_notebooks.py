"""The tutorials run from top to bottom, and draw their pictures."""

import json
import runpy
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
NOTEBOOKS = sorted((TESTS.parent / "notebooks").glob("*.ipynb"))
VARIABLE = "DIPY_XST_SCAN"

# The fixture of the synthetic head, which stands in for a real scan.
head = runpy.run_path(str(TESTS / "pipelines" / "bundles" / "conftest.py"))["head"]


@pytest.fixture
def scan(request):
    try:
        return request.getfixturevalue("shared_data") / "rescan_prisma" / "ortho" / "dwi.nii.gz"
    except pytest.skip.Exception:
        return request.getfixturevalue("head").dwi


def test_the_notebooks_are_stored_without_output():
    cells = [cell for path in NOTEBOOKS for cell in json.loads(path.read_bytes())["cells"]]
    assert cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, scan, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv(VARIABLE, str(scan))
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    nbformat.write(notebook, tmp_path / path.name)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert pictures == cell.source.count("viz.plot_") + cell.source.count("plt.subplots")
        printed = "".join(output.get("text", "") for output in cell.outputs)
        assert "RuntimeWarning" not in printed and "DeprecationWarning" not in printed
