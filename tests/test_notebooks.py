import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
NOT_LESSONS = ("00_index", "panels")
each = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each
@pytest.mark.notebooks
def test_it_runs_from_any_folder_and_so_do_its_answers(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    answers = re.findall(r"<details>.*?```python\n(.*?)```", prose, re.S)
    assert all("assert " in answer for answer in answers)
    assert len(answers) >= 2 or path.stem in NOT_LESSONS
    notebook.cells += map(nbformat.v4.new_code_cell, answers)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [o.text for o in outputs if "Warning" in o.get("text", "")]
    assert "⚠" not in str(notebook.metadata.get("widgets"))  # a panel's error


@each
def test_it_is_saved_with_static_outputs_alone(path):
    text = path.read_text(encoding="utf-8")
    assert "jupyter.widget" not in text
    assert "image/png" in text or path.stem in NOT_LESSONS
    assert not re.search(r'"output_type": "error"|"name": "stderr"|/tmp/|/home/', text)
