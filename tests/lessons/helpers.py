"""The notebooks, and their cells."""

import re

import nbformat
import pytest

from tests.helpers import ROOT
from workbench._notebooks import notebooks

FOLDER = ROOT / "notebooks"
NOTEBOOKS = [path.relative_to(FOLDER) for path in notebooks()]
NOT_LESSONS = ("00_index", "ledger", "panels", "assignment")
each = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [c for c in nbformat.read(FOLDER / path, as_version=4).cells if c.cell_type == kind]


def answers_of(path):
    prose = "\n".join(cell.source for cell in cells(path, "markdown"))
    return re.findall(r"<summary>Answer.*?```python\n(.*?)```", prose, re.S)
