"""A user's work outlives the kernel."""

import shutil
import zipfile
from pathlib import Path

import pytest

import workbench as wb
from tests.helpers import ROOT, SMALL
from tests.views.panels import clicked, ran, strip_of, told, uploaded
from workbench import views

TABLE = b"from,to,R,X,km,kW,kvar,kV\n1,2,0.4,0.3,5,1200,600,13.8\n"


def shown(page, title=None):
    if title:
        page.children[0].value = title
    assert page.children[1].wait(300)
    return page.children[1]


def corrected(panel):
    columns = panel._chooser.columns
    columns.rows[2][2].value = columns.rows[3][2].value = "ohm/km"
    columns.button.click()
    assert panel.wait(60)
    return panel


def test_uploads_corrections_plans_pins_and_answers_come_back(new_kernel, tmp_path, monkeypatch):
    (first := tmp_path / "first").mkdir()
    monkeypatch.chdir(first)
    page = views.every_panel()
    panel = corrected(uploaded(shown(page), "lines.csv", TABLE))
    told(clicked(told(clicked(panel, "2"), "carry"), "2", tool=1), "pin")
    rows = strip_of(ran(panel, load_scale=1.5))
    searched = ran(shown(page, "Your own problem"), generators=1, evaluations=1000).result

    new_kernel()
    monkeypatch.chdir(first.rename(tmp_path / "moved"))
    monkeypatch.setattr(wb.Problem, "solve", None)  # the answer is not searched for again
    page = views.every_panel()
    assert shown(page).result.summary == searched.summary
    assert not shown(page)._answer.is_old
    panel = shown(page, "Power flow")
    assert strip_of(panel) == rows
    assert panel._chooser.menu.options[:2] == ("lines.csv", "lines.csv + power flow")
    assert eval(panel.code, {"wb": wb}).loss_kw == panel.result.loss_kw


def test_a_lessons_panel_starts_as_its_cell_says_and_writes_nothing_unasked():
    ran(views.flow_panel("baranwu33"), load_scale=1.5)
    assert not list(Path().iterdir())
    ran(shown(views.every_panel()), load_scale=1.5)
    assert views.flow_panel().controls["load_scale"].value == 1


def test_a_correction_replaces_the_misread_feeder_and_comes_back_with_it():
    panel = uploaded(views.flow_panel(), "lines.csv", TABLE)
    misread_kw, doubts = panel.result.loss_kw, panel._parts.remarks.value
    assert doubts
    panel._chooser.menu.value = "ieee13"
    assert not panel._parts.remarks.value and not panel._chooser.columns.rows
    panel._chooser.menu.value = "lines.csv"
    assert panel._parts.remarks.value == doubts
    assert corrected(panel).result.loss_kw == pytest.approx(5 * misread_kw, rel=0.05)
    assert [name for name in panel._chooser.menu.options if name not in wb.feeders()] == [
        "lines.csv"
    ]
    assert "ohm/km" in uploaded(panel, "lines.csv", TABLE).code


def test_each_upload_has_its_own_name(tmp_path):
    panel = views.flow_panel()
    for name, script in (("north.zip", SMALL), ("south.zip", SMALL), ("north.zip", SMALL + "\n")):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("Master.dss", script)
        uploaded(panel, name, (tmp_path / name).read_bytes())
    assert panel._chooser.menu.options[:3] == ("north.zip", "north.zip 2", "south.zip")


def test_a_plan_on_a_file_that_has_changed_says_so(new_kernel):
    Path("mine.dss").write_text(SMALL)
    panel = views.flow_panel()
    panel._chooser.path.entered("mine.dss")
    told(ran(panel, kvar=100), "carry")
    new_kernel()
    Path("mine.dss").write_text(SMALL + "\nSet LoadMult=0.5")
    panel = views.flow_panel()
    panel._chooser.menu.value = "mine.dss + power flow"
    assert "earlier version of mine.dss" in panel._parts.remarks.value


def test_a_file_that_is_gone_or_damaged_is_told_and_nothing_is_overwritten(new_kernel):
    Path("mine.dss").write_text(SMALL)
    panel = shown(views.every_panel())
    panel._chooser.path.entered("mine.dss")
    told(ran(panel, kvar=100), "pin")
    new_kernel()
    Path("mine.dss").unlink()
    panel = shown(views.every_panel())
    assert "mine.dss" in panel._error.value and "what_if" not in panel.code
    next(Path("panel-work/pins").iterdir()).write_text("{half")
    Path("mine.dss").write_text(SMALL)
    panel = shown(views.every_panel())
    assert "set aside" in panel._error.value and "kvar_per_phase" in panel.code
    told(panel, "pin")
    assert next(Path("panel-work/pins").glob("*.unread")).read_text() == "{half"


def test_a_folder_that_cannot_be_written_is_told_and_the_panel_works():
    Path("panel-work").write_text("a file in the way")
    panel = told(clicked(views.flow_panel("baranwu33"), "30"), "carry")
    assert "cannot be kept" in panel._parts.remarks.value
    assert panel.result.loss_kw < 202


def test_changing_the_feeder_keeps_the_settings_that_still_apply():
    panel = ran(views.compensation_panel("baranwu69"), target=0.94, at="30", target_bus="65")
    panel._chooser.menu.value = "baranwu33"
    assert [panel.controls[name].value for name in ("target", "at", "target_bus")] == [
        0.94,
        "30",
        "",
    ]


def test_a_fourth_pin_is_refused_until_one_is_taken_away():
    panel = views.flow_panel("baranwu33")
    for load_scale in (0.5, 0.6, 0.7, 0.8):
        told(ran(panel, load_scale=load_scale), "pin")
    assert "room for 3" in panel._error.value
    rows = strip_of(told(told(panel, "unpin", number=2), "pin"))
    pinned = {title: row["Load (× nominal)"] for title, row in rows.items() if "Pin" in title}
    assert pinned == {"Pinned 1": "0.5", "Pinned 3": "0.7", "Pinned 4": "0.8"}


def test_work_of_format_1_opens():
    shutil.unpack_archive(ROOT / "tests/data/panel-work-format1.zip")
    page = views.every_panel()
    assert list(strip_of(shown(page))) == ["Base case", "Before", "Pinned 1", "Now"]
    searched = shown(page, "Your own problem")
    assert searched.code.startswith("wb.Problem(wb.views.panel_feeder('lines.csv + power flow')")
