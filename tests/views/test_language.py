"""Every summary and note is made of whole sentences, and each of those has its Portuguese."""

import ast

import pytest

from tests.helpers import ROOT
from workbench.views import _language

FOR_PROGRAMMERS = {
    *("Std.", "dev."),  # of a LaTeX table
    "That was raised by the objective {}.",
    "That was raised within the method {}.",
    'Write it as {"single": {25: 3}, "three": {50: 1}}: kvar a phase, and how many.',
}
FOLDERS = ("files", "feeder", "engine", "planning", "decisions", "studies")


def texts_in(node):
    """Each text, with {} for what is put into it. Docstrings and errors are left out."""
    if isinstance(node, ast.Raise) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(one.value if isinstance(one, ast.Constant) else "{}" for one in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts_in(child)


def sentences_in_the_source():
    for folder in FOLDERS:
        for path in sorted((ROOT / "workbench" / folder).rglob("*.py")):
            for text in texts_in(ast.parse(path.read_text(encoding="utf-8"))):
                if text[:1].isupper() and " " in text and text.endswith((".", ". {}")):
                    yield from _language.sentences(text.removesuffix(" {}"))


def test_every_sentence_has_its_translation():
    assert len(found := set(sentences_in_the_source())) > 150
    assert sorted(found - _language.catalogue().keys() - FOR_PROGRAMMERS) == []


@pytest.mark.parametrize(
    ("english", "portuguese"),
    [
        (
            "The loss goes from 1,202.68 to 85.91 kW. The plan adds PV: 846 kW at bus 13.",
            "As perdas vão de 1\u202f202.68 a 85.91 kW. "
            "A solução acrescenta FV: 846 kW na barra 13.",
        ),
        ("No bank is placed. This sentence is new.", None),
        ("There is no proof, because of some new obstacle.", None),
    ],
)
def test_a_message_is_translated_whole_or_not_at_all(english, portuguese, monkeypatch):
    monkeypatch.setenv("WORKBENCH_LANG", "pt")
    assert _language.say(english) == (portuguese or english)
