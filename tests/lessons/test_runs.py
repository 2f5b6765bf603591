"""A lesson survives its student. It runs in Portuguese, since the code is the same."""

import json
import os
import re
import tomllib
from pathlib import Path

import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

from tests.lessons.helpers import FOLDER, NOTEBOOKS, answers_of, cells, each
from workbench.views._language import catalogue

CLAIMS = tomllib.loads(Path(__file__).with_name("claims.toml").read_text(encoding="utf-8"))
RECORD_TRANSLATIONS = """
from workbench.views import _language
_translation, _untranslated, _translated = _language.translation, set(), set()

def _recorded(text):
    found = _translation(text)
    _untranslated.add(text) if found is None else _translated.add(found)
    return found

_language.translation = _recorded
"""
MOVE_SLIDERS = """
for _box in list(Out.values()):
    if "wb-sliders" in getattr(_box, "_dom_classes", ()):
        _row, _error, _picture = _box.children
        for _slider in [one for one in _row.children if "Slider" in type(one).__name__]:
            for _end in (_slider.min, _slider.max):
                _slider.value = _end
                assert not _error.value, (_slider.description, _end, _error.value)
"""
LIST_UNTRANSLATED = "display({'application/json': sorted(_untranslated - _translated)}, raw=True)"


def drawn(cell):
    data = [output.data for output in cell.outputs if "data" in output]
    return [one.get("image/png") or one.get("text/html") for one in data]


def is_figure(cell):
    tags = " ".join(cell.metadata.get("tags", ()))
    return "Figure" in tags or re.search(r"sliders\(|played\(", cell.source)


def in_place(answer, code):
    """Where an answer rewrites a lesson's function, the cells after that one run again."""
    for at, cell in enumerate(code):
        if any(name in cell.source for name in re.findall(r"^def \w+\(", answer, re.M)):
            return [answer, *(later.source for later in code[at + 1 :])]
    return [answer]


def words(text):
    return set(re.findall(r"(?<![\w./])[^\W\d_]{2,}(?![\w/])", text.lower()))


def english_only():
    english = " ".join([*catalogue(), *(c.source for p in NOTEBOOKS for c in cells(p, "markdown"))])
    portuguese = [path.read_text(encoding="utf-8") for path in FOLDER.glob("*.pt.md")]
    prose = re.sub(r"`[^`]*`|\]\([^)]*\)|^- [A-Z]\. .*", " ", "\n".join(portuguese), flags=re.M)
    return words(english) - words(" ".join([prose, *catalogue().values()]))


@each
@pytest.mark.notebooks
def test_it_runs_and_so_do_its_figures_again_its_sliders_and_its_answers(
    path, tmp_path, monkeypatch
):
    monkeypatch.setenv("WORKBENCH_LANG", "pt")
    code, claims = cells(path, "code"), CLAIMS.get(path.stem, {})
    run = [new_code_cell(RECORD_TRANSLATIONS)]
    for cell in code:
        run += [cell, new_code_cell(claims.get(cell.id, ""))]
    figures = [cell for cell in code if is_figure(cell)]
    again = [new_code_cell(cell.source) for cell in figures]
    run += [new_code_cell(MOVE_SLIDERS), *again]
    answers = [new_code_cell(one) for answer in answers_of(path) for one in in_place(answer, code)]
    notebook = new_notebook(cells=[*run, *answers, new_code_cell(LIST_UNTRANSLATED)])
    where = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, timeout=900, allow_errors=True, resources=where).execute()

    outputs = [(cell, output) for cell in notebook.cells for output in cell.outputs]
    untranslated = outputs.pop()[1].data["application/json"]
    if record := os.environ.get("UNTRANSLATED"):
        Path(record, f"{path.stem}.json").write_text(json.dumps(untranslated))
    assert not [f"{o.ename}: {o.evalue} in {cell.source}" for cell, o in outputs if "ename" in o]
    assert not [o.text for _, o in outputs if o.get("name") == "stderr"]
    assert "⚠" not in str(notebook.metadata.get("widgets"))  # a panel's error
    assert not list(tmp_path.iterdir())
    changed = [a.id for a, b in zip(figures, again, strict=True) if drawn(a) != drawn(b)]
    assert not changed
    verdicts = "".join(output.get("text", "") for cell in answers for output in cell.outputs)
    assert verdicts.count("Certo.") == len(answers_of(path)), verdicts
    english = english_only()
    assert not [text for text in untranslated if words(text) & english]


def test_every_claim_has_its_cell():
    for name, claims in CLAIMS.items():
        assert set(claims) <= {cell.id for cell in cells(f"{name}.ipynb", "code")}
