"""The architecture's rules, read from the source."""

import ast

import pytest

from tests.helpers import ROOT

LAYERS = ["files", "feeder", "search", "engine", "planning", "studies", "theses", "views"]
FILES = sorted(path.relative_to(ROOT / "workbench") for path in ROOT.glob("workbench/**/*.py"))


def nodes(path):
    return ast.walk(ast.parse((ROOT / "workbench" / path).read_text(encoding="utf-8")))


def imports(path):
    for node in nodes(path):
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


@pytest.mark.parametrize("layer", LAYERS)
def test_other_folders_import_only_what_a_folder_names(layer):
    front = ROOT / "workbench" / layer / "__init__.py"
    named = {f"workbench.{layer}.{name.rpartition('.')[2]}" for name in imports(front)}
    used = {
        (path.as_posix(), name)
        for path in FILES
        for name in imports(path)
        if path.parts[0] != layer and name.startswith(f"workbench.{layer}.") and name not in named
    }
    assert used <= {("_record.py", "workbench.views._show")}  # how a result shows itself


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_touches_no_private_attribute_but_its_own(layer):
    own, touched = {"_replace", "_fields", "_asdict", "_exit"}, set()  # NamedTuple's, and os's
    own |= {"_api_util"} if layer == "feeder" else set()  # DSS-Python's, whose version is bounded
    for node in (node for path in FILES if path.parts[0] == layer for node in nodes(path)):
        if isinstance(node, ast.Attribute):
            (own if isinstance(node.ctx, ast.Store) else touched).add(node.attr)
        elif isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
    assert not {name for name in touched - own if name[0] == "_" and name[1] != "_"}


def test_options_never_travel_as_locals():
    assert not [p for p in FILES for n in nodes(p) if isinstance(n, ast.Name) and n.id == "locals"]


def test_search_knows_no_electricity():
    users = importers("workbench.feeder") | importers("workbench.engine.batch")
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
