import tomllib

import pytest

from tests import browser
from tests.helpers import ROOT
from workbench import cli
from workbench.theses import _pereyra1998


def test_solve_prints_the_flow_and_the_findings(capsys):
    assert cli.main(["solve", "ieee13"]) == 0
    printed = capsys.readouterr().out
    assert "112.39 kW" in printed
    assert "Existing overvoltage" in printed


@pytest.mark.parametrize("arguments", [["solve", "ieee14"], ["reproduce", "pereira"]])
def test_bad_input_is_one_line_and_status_2(capsys, arguments):
    assert cli.main(arguments) == 2
    assert "Nearest: " in capsys.readouterr().err


def test_reproduce_prints_the_ledger_and_fails_when_a_row_should_match(capsys, monkeypatch):
    cells = _pereyra1998.published("pereyra1998").query("table == 'Figure 5.5'").copy()
    monkeypatch.setattr(_pereyra1998, "published", lambda name: cells)
    assert cli.main(["reproduce", "pereyra1998"]) == 0
    assert "matches" in capsys.readouterr().out
    cells.loc[cells.quantity == "loss_kw", "published"] = "49.10"
    assert cli.main(["reproduce", "pereyra1998"]) == 1
    assert "Should match, and does not" in capsys.readouterr().err


def test_lab_copies_the_notebooks_and_never_over_an_edit(tmp_path, monkeypatch, capsys):
    served = []
    monkeypatch.setattr(cli, "compile_meanwhile", lambda: None)
    monkeypatch.setattr(cli, "_serve", lambda command, *_: served.append(command) or 0)
    assert cli.main(["lab", str(tmp_path / "work")]) == 0
    *_, first, second = copies = sorted((tmp_path / "work").rglob("*.*"))
    assert [c.relative_to(tmp_path / "work") for c in copies] == sorted(
        p.relative_to(ROOT / "notebooks") for p in ROOT.glob("notebooks/**/*.ipynb")
    )
    first.write_text("mine")
    second.unlink()
    cli.main(["lab", str(tmp_path / "work")])
    assert first.read_text() == "mine"
    assert second.exists()
    assert "Kept your" in capsys.readouterr().out
    assert "--ServerApp.ip=127.0.0.1" in served[0]


def test_lab_in_portuguese_has_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(cli, "compile_meanwhile", lambda: None)
    monkeypatch.setattr(cli, "_serve", lambda *_: 0)
    monkeypatch.chdir(tmp_path)
    assert cli.main(["lab"]) == cli.main(["lab", "--lang", "pt"]) == 0
    english, portuguese = (
        (folder / "04_1_santos2015_method.ipynb").read_text(encoding="utf-8")
        for folder in sorted(tmp_path.iterdir())
    )
    assert "## The chromosome" in english and "## O cromossomo" in portuguese


def test_lab_says_why_it_keeps_another_language_and_prints_an_address(
    tmp_path, monkeypatch, capsys
):
    served = []
    monkeypatch.setattr(cli, "compile_meanwhile", lambda: None)
    monkeypatch.setattr(cli, "_serve", lambda *all: served.append(all) or 0)
    cli.main(["lab", str(tmp_path)])
    english = (tmp_path / "12_a_day.ipynb").read_bytes()
    cli.main(["lab", str(tmp_path), "--lang", "pt", "--no-browser"])
    said, (command, _, environment) = capsys.readouterr().out, served[-1]
    assert "estão em inglês, e foram mantidos" in said and "Kept your" not in said
    assert (tmp_path / "12_a_day.ipynb").read_bytes() == english
    port, token = command[-1].removeprefix("--port="), environment["JUPYTER_TOKEN"]
    assert f"http://127.0.0.1:{port}/?token={token}" in said and token not in " ".join(command)


@pytest.mark.thorough
def test_the_app_starts_with_what_the_readme_installs(tmp_path):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert any(name.startswith("voila") for name in needed)
    with browser.served(tmp_path, "--app") as (address, token):
        page = browser.fetched(f"{address}/?token={token}").read().decode()
    assert "application/vnd.jupyter.widget-view+json" in page and "Traceback" not in page
