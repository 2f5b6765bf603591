"""The page that a manager reads."""

import re
from functools import cache
from html import unescape

import pytest

import workbench as wb
from tests.results import MAKERS, result
from tests.works.villages import GROWTH, LIMITS, WORKS, village

ENGLISH = re.compile(r"\b(the|of|is|are|and|with|at|to|that|from|not|cost|loss|voltage)\b", re.I)


@cache
def three():
    feeder = wb.from_dss(village())
    plan = wb.reinforce(feeder, works=WORKS, limits=LIMITS, budget=130_000, **GROWTH)
    return [feeder.simulate(), plan, wb.connect(feeder, "c1", pv_kw=45)]


def text_of(path):
    page = re.sub(r"<(style|script).*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.S)
    return unescape(re.sub(r"<[^>]+>", " ", page))


def test_it_has_its_title_the_answer_first_and_the_assumptions_last(tmp_path):
    path = wb.report(three(), tmp_path / "report.html", title="Works at <Vila> & co")
    page, text = path.read_text(encoding="utf-8"), text_of(path)
    assert "<h1>Works at &lt;Vila&gt; &amp; co</h1>" in page
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *("The answer", "Map", "What to build, and its price", "Before and after", "Assumptions")
    ]
    assert all(one.summary.split(". ")[0] in text for one in three())
    assert f"In all: {three()[1].cost:,.0f}." in text and "indicative" in text
    assert "The load grows by 3 % a year" in text
    assert not re.search(r"\b[a-z]+_[a-z]+\b", text)
    assert "<script" not in page and "http:" not in page and "https:" not in page
    assert len(page) < 2e6


def test_in_portuguese_no_english_is_left(tmp_path):
    text = text_of(wb.report(three(), tmp_path / "relatorio.html", lang="pt"))
    assert "Relatório de planejamento" in text and "Premissas" in text
    assert not ENGLISH.findall(text)
    assert "The answer" in text_of(wb.report(three()[0], tmp_path / "after.html"))


@pytest.mark.parametrize("kind", MAKERS)
def test_a_single_result_gets_the_same_page(kind, tmp_path):
    page = result(kind).export(tmp_path / "one.html", lang="pt").read_text(encoding="utf-8")
    assert type(result(kind)).__name__ not in re.search("<h1>(.*?)</h1>", page)[1]
    headings = re.findall("<(?:h1|h2|th|summary)(?: [^>]*)?>(.*?)</", page)
    assert len(headings) > 30
    assert not [one for one in headings if "_" in one or ENGLISH.search(one)]


def test_bad_input_is_refused_and_nothing_is_overwritten(tmp_path):
    path = wb.report(three()[0], tmp_path / "day.html", live=True)
    assert path.read_text(encoding="utf-8").count("<script") == 2
    for arguments, options, said in [
        ((three(), path), {}, "exists already"),
        (([], tmp_path / "a.html"), {}, "needs results"),
        ((["text"], tmp_path / "a.html"), {}, "needs results"),
        ((three(), tmp_path / "a.pdf"), {}, "End it in .html"),
        ((three(), tmp_path / "a.html"), {"lang": "fr"}, "lang='fr' is unknown"),
    ]:
        with pytest.raises(wb.InputError, match=said):
            wb.report(*arguments, **options)
    assert list(tmp_path.iterdir()) == [path]
