"""The architecture's rules, read from the source."""

import ast

import pytest

from tests.helpers import ROOT

LAYERS = ["feeder", "batch", "search", "studies", "theses", "views"]
FILES = sorted(path.relative_to(ROOT / "workbench") for path in ROOT.glob("workbench/**/*.py"))


def imports(path):
    for node in ast.walk(ast.parse((ROOT / "workbench" / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def importers(prefix):
    return {path for path in FILES if any(name.startswith(prefix) for name in imports(path))}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_layers_only(layer):
    users = {path.parts[0] for path in importers(f"workbench.{layer}")}
    assert users.isdisjoint(LAYERS[: LAYERS.index(layer)])


def test_search_knows_no_electricity():
    users = importers("workbench.feeder") | importers("workbench.batch")
    assert "search" not in {path.parts[0] for path in users}


def test_one_file_imports_opendss_and_only_views_know_widgets():
    assert [path.as_posix() for path in importers("opendssdirect")] == ["feeder/_opendss/engine.py"]
    assert {path.parts[0] for path in importers("ipywidgets")} == {"views"}


def test_no_study_can_read_a_published_value():
    assert {path.as_posix() for path in importers("workbench._paths.DATA")} == {
        "files/_sources.py",  # which reads data/feeders alone
        "theses/_ledger.py",
    }
    assert "published" not in (ROOT / "workbench/files/_sources.py").read_text(encoding="utf-8")
