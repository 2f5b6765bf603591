"""The lessons cover their theses, leave their checks to the tests, and are translated."""

import json
import re

import nbformat
import pytest

from tests.helpers import rows_of, shared
from tests.lessons.helpers import FOLDER, NOT_LESSONS, NOTEBOOKS, answers_of, cells, each
from workbench._notebooks import fingerprint, in_language, notebooks, translation

# Each thesis's tables and figures of results, less its screens and diagrams.
RESULTS = {
    "pereyra1998: Table 5.": range(1, 5),
    "pereyra1998: Figure 5.": [1, 5, 6, 8, *range(10, 15), *range(17, 21), *range(23, 28)],
    "magalhaes2022: Table 4.": range(1, 7),
    "magalhaes2022: Figure 4.": range(1, 10),
    "santos2015: Table 3.": range(1, 38),
    "santos2015: Figure 3.": [1, 2, 3, 5, 6, 7, 8, 10, *range(12, 26)],
    "santos2015: Table A.4.": [1],
    "santos2015: Figure A.4.": [1],
    "economic2023: Figure ": range(12, 40),
    "garcia2007: Table 3.": [1, 2],
    "garcia2007: Figure 3.": [3, 4, 6, 7, 8, 9, 11, 13, 14],
}
TAGS = {f"{start}{number}" for start, numbers in RESULTS.items() for number in numbers}


def shows(cell, kind):
    return any(kind in output.get("data", ()) for output in cell.outputs)


@each
def test_no_bare_assert_can_stop_a_student_and_each_answer_is_checked_in_words(path):
    answers = answers_of(path)
    assert answers or path.stem.startswith(NOT_LESSONS)
    assert all("lessons.check(" in answer for answer in answers)
    sources = [*answers, *(cell.source for cell in cells(path, "code"))]
    assert not [source for source in sources if re.search(r"^\s*assert\b", source, re.M)]


@each
def test_it_is_saved_with_a_picture_for_each_widget(path):
    text = (FOLDER / path).read_text(encoding="utf-8")
    assert not re.search(
        r'jupyter.widget|"output_type": "error"|"name": "stderr"|/tmp/|/home/', text
    )
    for cell in cells(path, "code"):
        assert cell.execution_count
        assert shows(cell, "image/png") or not re.search(
            r"sliders\(|_panel\(|played\(", cell.source
        )


def test_the_stored_outputs_are_small():
    assert sum(path.stat().st_size for path in notebooks()) < 15e6


def test_every_table_and_figure_is_shown_and_indexed():
    index = "\n".join(cell.source for cell in cells("00_index.ipynb", "markdown"))
    found = set()
    for path in NOTEBOOKS:
        for cell in cells(path, "code"):
            for tag in cell.metadata.get("tags", ()):
                thesis, kind, number = tag.split()
                picture, table = shows(cell, "image/png"), shows(cell, "text/html")
                assert table or (picture and kind == "Figure"), tag  # some figures are printouts
                assert thesis.removesuffix(":") in path.name
                assert (
                    f"[{number}]({path.name}#cell-id={cell.id.removesuffix('-ours')})" in index
                ), tag
                assert re.search(r"captioned\(|draw_case\(", cell.source), tag
                found.add(tag)
    assert found == TAGS


@pytest.mark.shared
def test_that_list_is_the_whole_one():
    rows = rows_of(shared("findings", "coverage.csv"))
    assert {f"{row['thesis']}: {row['item']}" for row in rows} == TAGS


@each
def test_each_english_cell_has_its_translation(path):
    english = {fingerprint(cell.source): cell.source for cell in cells(path, "markdown")}
    portuguese = translation(FOLDER / path, "pt")
    changed = [f"<!-- cell {key} -->\n{english[key]}" for key in english if key not in portuguese]
    assert not changed, f"Translate in {path.with_suffix('.pt.md')}:\n" + "\n".join(changed)
    assert list(portuguese) == list(english)
    for key, text in portuguese.items():
        assert "```" not in text
        assert text.count("<!-- code -->") == english[key].count("```python")
        links = [re.findall(r"\]\(([^)#]+)", one) for one in (text, english[key])]
        assert links[0] == links[1]
        assert all((FOLDER / path.parent / link).exists() for link in links[0])


@each
def test_the_portuguese_notebook_has_the_same_code(path):
    both = [json.loads(in_language(FOLDER / path, language)) for language in ("en", "pt")]
    nbformat.validate(both[1])
    for english, portuguese in zip(both[0]["cells"], both[1]["cells"], strict=True):
        texts = ["".join(cell["source"]) for cell in (english, portuguese)]
        assert (english == portuguese) == (english["cell_type"] == "code")
        assert len({tuple(re.findall(r"```.*?```", text, re.S)) for text in texts}) == 1
