"""Runs the example notebook in a real kernel, with 3 draws at each of its 36 points."""

from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient", reason="needs nbclient and ipykernel")
nbformat = pytest.importorskip("nbformat")

NOTEBOOK = Path(__file__).resolve().parents[2] / "examples" / "figures.ipynb"


def test_the_notebook_shows_tables_progress_and_figures(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace('"draws": 20', '"draws": 3')
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    pages = [output.data.get("text/html", "") for output in outputs]
    assert sum("<table" in page for page in pages) == 4
    assert sum('<progress value="108" max="108">' in page for page in pages) == 1
    assert not any("failed" in page for page in pages)
    assert sum("image/png" in output.data for output in outputs) == 8
    assert len(list(tmp_path.glob("figures/*.csv"))) == 7
