"""The manual's examples run, and what is public stays so."""

import inspect
import re
import tomllib
import zipfile

import pytest

import workbench as wb
from tests.helpers import ROOT
from workbench import course, lessons, search, views

PAGES = [*sorted(ROOT.glob("README*.md")), *sorted(ROOT.glob("docs/*.md"))]


def public_calls(modules=(wb, search, views)):
    """Each public function, class and method, with its arguments by name."""
    for module in modules:
        for name in module.__all__:
            item = getattr(module, name)
            members = vars(item).items() if inspect.isclass(item) else ()
            methods = {
                f"{name}.{n}": getattr(item, n)
                for n, m in members
                if n[0] != "_"
                and (inspect.isfunction(m) or isinstance(m, classmethod | staticmethod))
            }
            for title, call in ({name: item} | methods).items():
                opaque = inspect.isclass(call) and (
                    issubclass(call, Exception) or call is wb.Feeder
                )
                takes = {} if opaque else inspect.signature(call).parameters
                listed = {n: one for n, one in takes.items() if n[0] != "_" and n != "self"}
                yield f"{module.__name__}.{title}", listed, call


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(example, names)
    links = re.findall(r"\]\(([^)#]+)", text)
    assert not [link for link in links if not (page.parent / link).exists()]


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = (name for module in (wb, search, views) for name in module.__all__)
    assert not [name for name in names if f"{name}`" not in text]


def as_listed(argument):
    if argument.default is argument.empty:
        return argument.name
    return f"{argument.name}={argument.default!r}".replace(" ", "")


def test_no_released_name_argument_or_default_has_changed():
    calls = public_calls((wb, search, views, lessons, course))
    now = {name: set(map(as_listed, own.values())) for name, own, _ in calls}
    released = [line.split() for line in (ROOT / "tests/data/api.txt").read_text().splitlines()]
    assert {name for name, *_ in released} == set(now)
    assert not [(name, a) for name, *arguments in released for a in arguments if a not in now[name]]


def test_the_version_is_past_those_in_released_files():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for path in ROOT.glob("tests/data/format*.zip"):
        stored = zipfile.ZipFile(path).read("plain.json").decode()
        assert f'["feeder-workbench","{project["version"]}"]' not in stored
        assert '["feeder-workbench",' in stored


def test_every_public_argument_is_in_its_docstring():
    missing = [
        (name, argument)
        for name, arguments, call in public_calls()
        for argument in arguments
        if call not in (wb.Flow, wb.Result, wb.Simulation)  # which users read, and do not make
        and not re.search(rf"(^|\. |, ) *{argument}(, \w+)*:", inspect.getdoc(call) or "", re.M)
    ]
    assert not missing
