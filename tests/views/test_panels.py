"""The panels, driven from Python. tests/test_browser.py drives them in a browser."""

import re
import threading
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pytest

import workbench as wb
from tests import results
from tests.helpers import SMALL, bundled, plain_loss_kw
from tests.views.panels import clicked, opened, ran, text_of, uploaded
from workbench import views
from workbench.views import _language
from workbench.views._panels import advice, controls, flow

# For each panel, a control and a value that changes the answer.
MOVES = {
    "flow_panel": ("kvar", 200),
    "compensation_panel": ("target", 0.955),
    "hosting_panel": ("export", "allowed"),
    "unbalance_panel": ("budget", 60_000),
    "economics_panel": ("price_per_kwh", 0.5),
    "reconfiguration_panel": ("operations", 2),
    "switching_panel": ("open", ("7", "34", "35", "36", "37")),
    "hosting_practice_panel": ("vmax_pu", 1.08),
    "day_panel": ("load_scale", 1.2),
    "reinforcement_panel": ("budget", 2000),
    "connection_panel": ("kw", 5.0),
    "problem_panel": ("generators", 1),
    "sweep_panel": ("first_values", "0.93 0,945"),
}


OVER_TIME = ("day_panel", "reinforcement_panel", "connection_panel")


def test_every_panel_is_tested():
    assert {name for name in views.__all__ if name.endswith("_panel")} == {*MOVES, "every_panel"}


@pytest.mark.parametrize("name", MOVES)
@pytest.mark.thorough
def test_a_control_changes_the_answer_and_the_line_of_python_repeats_it(name):
    panel = opened(name)
    panel._answer.view = "figures"
    first = ran(panel)._answer._pictures, panel._answer._page["blocks"]
    ran(panel, **dict([MOVES[name]]))
    assert not panel._error.value
    assert panel._answer._pictures != first[0]
    assert panel._answer._page["blocks"] != first[1]
    assert text_of(eval(panel.code, {"wb": wb})) == text_of(panel.result)
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", [name for name in MOVES if name not in OVER_TIME])
def test_each_takes_a_users_feeder_and_hands_out_its_work(name, tmp_path):
    panel = ran(opened(name, results.feeder()))
    assert not panel._error.value
    assert text_of(eval(panel.code, {"wb": wb})) == text_of(panel.result)
    files = {}
    for kind in ("html", "xlsx", "dss", "json"):
        file_name, content = panel._file(kind)
        (files.setdefault(kind, tmp_path / file_name)).write_bytes(content)
    saved = wb.open_result(files["json"])
    loss_kw = plain_loss_kw(results.feeder().to_dss(), files["dss"].read_text())
    assert loss_kw == pytest.approx(saved.after.loss_kw, rel=1e-6)
    assert "after_buses" in openpyxl.load_workbook(files["xlsx"]).sheetnames
    assert not re.search("<img src=x|<script>alert", files["html"].read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("hosting_panel", {"method": "swarm", "generations": 10}),
        ("unbalance_panel", {"method": "front", "row": 2}),
        ("unbalance_panel", {"method": "thesis", "supply": "stock", "generations": 10}),
        ("unbalance_panel", {"method": "hand"}),
        ("economics_panel", {"method": "thesis", "runs": 2, "generations": 10, "individuals": 10}),
        ("reconfiguration_panel", {"method": "depth_first_a", "formulation": 3, "power": 4}),
        ("hosting_practice_panel", {"study": "random rooftops", "scenarios": 10}),
        ("hosting_practice_panel", {"study": "one plant, through a day", "load_scale": 0.8}),
        ("problem_panel", {"span": "day", "generators": 0, "plants": 1, "batteries": 1}),
        ("sweep_panel", {"study": "reconfigure", "plot": "heat map", "seeds": 2}),
        ("sweep_panel", {"study": "hosting_capacity", "plot": "tornado"}),
    ],
)
@pytest.mark.thorough
def test_the_other_modes_run_and_repeat(name, values):
    panel = ran(opened(name), **values)
    assert not panel._error.value
    assert text_of(eval(panel.code, {"wb": wb})) == text_of(panel.result)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("economics_panel", {"hours": "12 8 3"}, "add up to 23"),
        ("economics_panel", {"sizes": ""}, "is empty"),
        ("unbalance_panel", {"supply": "stock", "single": "many"}, "Write as 50x2"),
        ("sweep_panel", {"held": "print(1)"}, "Cannot read"),
    ],
)
def test_an_error_is_a_sentence_and_no_old_answer_stays(name, values, message):
    panel = ran(opened(name), **values)
    assert message in panel._error.value
    assert panel.result is None


def test_a_long_run_leaves_the_kernel_free_and_stop_keeps_the_best_so_far():
    panel, drawn = views.unbalance_panel("santos123"), threading.Event()
    panel._answer.observe(lambda change: drawn.set(), "_searching")
    for name, value in {"method": "thesis", "generations": 1000, "runs": 10}.items():
        panel.controls[name].value = value
    panel.run()
    assert drawn.wait(300)  # the live convergence plot
    panel.stop()
    assert panel.wait(300)
    assert panel.result.stopped


def test_an_early_stop_offers_no_plan_that_loses_money():
    def stop_at_once(step):
        if len(step.history):
            raise KeyboardInterrupt

    for method in ("default", "thesis"):
        result = wb.allocate_capacitors(
            bundled("economic123"), method=method, seed=1, progress=stop_at_once
        )
        assert result.stopped
        assert result.net_value >= 0


@pytest.fixture
def held(monkeypatch):
    """Runs of the flow panel wait for `gate`, and are listed."""
    gate, started, scales = threading.Event(), threading.Event(), []
    panel = views.flow_panel(bundled("ieee13"))

    def what_if(feeder, **options):
        scales.append(options["load_scale"])
        started.set()
        gate.wait(60)
        return wb.what_if(feeder, **options)

    monkeypatch.setattr(flow, "what_if", what_if)
    return panel, gate, started, scales


def test_quick_moves_draw_only_the_last(held):
    panel, gate, _, scales = held
    for step in range(1, 11):
        panel.controls["load_scale"].value = step / 20
    gate.set()
    assert panel.wait(60)
    assert len(scales) <= 2
    assert scales[-1] == 0.5


def test_the_answer_for_a_feeder_that_was_left_is_never_shown(held):
    (panel, gate, started, _), names = held, []
    panel.controls["load_scale"].value = 0.5
    assert started.wait(60)
    panel._chooser.menu.value = "baranwu33"
    panel._answer.observe(lambda change: names.append(change["new"]["scene"]["name"]), "_picture")
    assert panel.result is None
    gate.set()
    assert panel.wait(60)
    assert names == ["baranwu33"]


def test_clicks_place_and_take_away_and_switch():
    panel, feeder = views.flow_panel("baranwu33"), bundled("baranwu33")
    for name, tool in (("18", 0), ("30", 0), ("12", 0), ("30", 0), ("25", 1), ("35", 2), ("7", 2)):
        clicked(panel, name, tool)
    by_hand = """
        New Capacitor.a bus1=18 kv=12.66 kvar=300
        New Capacitor.b bus1=12 kv=12.66 kvar=300
        New Generator.c bus1=25 kv=12.66 kw=500 pf=1 vminpu=0.5
        Edit Line.35 enabled=yes
        Close Line.35 1
        Close Line.35 2
        Open Line.7 1
        Set Tolerance=1e-8 MaxIterations=100
        Solve"""
    assert panel.result.loss_kw == pytest.approx(plain_loss_kw(feeder.to_dss(), by_hand), rel=1e-6)
    assert text_of(eval(panel.code, {"wb": wb})) == text_of(panel.result)


@pytest.mark.parametrize("name", ["ieee123", "ieee37", "baranwu33"])
def test_a_preview_is_what_opendss_then_confirms(name, monkeypatch):
    panel, sent = views.flow_panel(name), []
    panel._extras.prepare(panel._question(), panel._answer)
    monkeypatch.setattr(panel._answer, "send", lambda *message: sent.append(message))
    panel.controls["kvar"].value, panel.controls["load_scale"].value = 25, 0.8
    assert panel.wait(60)
    (message, buffers), confirmed = sent[-1], panel._answer._picture["states"][-1][1]
    for kind, part, buffer in zip(("bus", "branch"), ("buses", "branches"), buffers, strict=True):
        names = message[f"{kind}_columns"], confirmed[f"{kind}_columns"]
        quick, exact = (
            dict(zip(own, np.frombuffer(data, "<f4").reshape(len(own), -1), strict=True))
            for own, data in zip(names, (buffer, confirmed[part]), strict=True)
        )
        for column, values in quick.items():
            near = {"loading": 0.05, "unbalance": 0.01}.get(column, 1e-4)
            np.testing.assert_allclose(values, exact[column], atol=near)


def test_a_bank_that_is_refused_leaves_the_plan():
    panel = clicked(views.unbalance_panel(), "675")
    panel.controls["phases"].value = "B"
    clicked(panel, "611")  # which has phase C alone
    assert "611" in panel._error.value
    assert list(clicked(panel, "671").result.plan.bus.sort_values()) == ["671", "675"]
    assert not panel._error.value


def test_a_pinned_run_stands_beside_the_next():
    panel = views.reconfiguration_panel()
    panel._heard({"do": "pin"})
    page = ran(panel, operations=2)._answer._page
    losses = {row[0]: row[1] for row in page["strip"]["rows"]}
    assert losses == {"Before": "202.68", "Pinned 1": "139.55", "After": "156.53"}
    assert ["Max operations", None, "2"] in page["blocks"][0]["rows"]


def test_an_improved_feeder_carries_to_the_next_panel():
    page = views.every_panel()
    menu = page.children[0]
    menu.value = "Reconfiguration"
    page.children[1]._heard({"do": "carry"})
    menu.value = "Power flow"
    panel = page.children[1]
    assert panel.wait(60)
    assert panel.result.loss_kw == pytest.approx(139.55, abs=0.005)
    assert eval(panel.code, {"wb": wb}).loss_kw == panel.result.loss_kw
    script = panel._file("dss")[1].decode()
    assert plain_loss_kw(bundled("baranwu33").to_dss(), script) == pytest.approx(139.55, abs=0.005)
    assert "baranwu33 + reconfiguration" in views.economics_panel()._chooser.menu.options


def test_the_chooser_takes_a_path_and_an_upload(tmp_path):
    panel = views.flow_panel()
    (tmp_path / "mine.dss").write_text(SMALL)
    panel._chooser.path.entered(str(tmp_path / "mine.dss"))
    assert panel.wait(60)
    assert panel.result.name == "mine"
    panel._chooser.path.entered(str(tmp_path / "mien.dss"))
    assert "Nearest: mine.dss" in panel._error.value
    assert uploaded(panel, "..\\sent.dss", SMALL.encode()).result.name == "sent"
    (kept,) = tmp_path.glob("uploads/*/sent.dss")
    kept.write_text("! edited by its owner")
    uploaded(panel, "sent.dss", SMALL.encode())
    assert kept.read_text() == "! edited by its owner"
    assert eval(panel.code, {"wb": wb}).name == "sent"
    panel._chooser.upload._heard(None, {"do": "begin", "bytes": 300 * 2**20}, [])
    assert "300 MB, and the limit is 256 MB" in panel._error.value


def test_an_upload_shows_its_columns_and_takes_corrections():
    table = b"Start,<b>Stop</b>,R,X,km,P (MW),Q (Mvar)\n1,2,0.4,0.3,5,1.2,0.6\n"
    columns = (panel := uploaded(views.flow_panel(), "lines.csv", table))._chooser.columns
    assert "No table of branches" in panel._error.value
    assert "<b>" not in str([cell.value for cell in columns._grid.children])
    columns.rows[1][1].value = "to"
    columns.rows[2][2].value = columns.rows[3][2].value = "ohm/km"
    columns.button.click()
    assert "gives the voltage" in panel._error.value
    columns.asked["base_kv_ll"].value = "13,8"
    columns.button.click()
    assert panel.wait(60)
    assert panel.result.loss_kw == pytest.approx(2 * 1.8e3 / 13.8**2, rel=0.05)
    assert eval(panel.code, {"wb": wb}).loss_kw == panel.result.loss_kw
    assert not any(column.assumed for column, *_ in columns.rows)


def test_the_hosting_panel_takes_a_profile_and_asks_for_the_month(tmp_path):
    (tmp_path / "meter.csv").write_text("time,kW\n01/02/2024 12:00,900\n01/02/2024 13:00,2000")
    panel = ran(views.hosting_practice_panel("baranwu33"), profile="meter.csv", of="load")
    assert "day cannot be told" in panel._error.value
    (columns := panel._chooser.questions.children[-1]).asked["dayfirst"].value = True
    columns.button.click()
    assert panel.wait(60)
    assert "13:00 on 2024-02-01" in panel.result.summary
    assert eval(panel.code, {"wb": wb}).summary == panel.result.summary


def test_one_of_several_masters_can_be_chosen(tmp_path):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("master_peak.dss", "master_light.dss"):
            archive.writestr(name, SMALL)
    panel = uploaded(views.flow_panel(), "two.zip", (tmp_path / "two.zip").read_bytes())
    assert "Choose one" in panel._error.value
    panel._chooser.master.value = "master_peak.dss"
    assert panel.wait(60)
    assert eval(panel.code, {"wb": wb}).name == panel.result.name == "master_peak"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("0,7 1,25 1,4", [0.7, 1.25, 1.4]),
        ("0,7; 1,25;1,4", [0.7, 1.25, 1.4]),
        ("0,7, 1,25, 1", [0.7, 1.25, 1]),
        ("0.7,1.25", [0.7, 1.25]),
        ("50,100,150", [50, 100, 150]),
        ("-0,9 0,955", [-0.9, 0.955]),
        ("0,7,1,25", None),
        ("1,200", None),
        ("1,2,0,7", None),
    ],
)
def test_a_typed_list_is_read_rightly_or_refused(typed, meant):
    if meant:
        assert controls.numbers(typed, "It") == meant
    else:
        with pytest.raises(wb.InputError, match="two ways"):
            controls.numbers(typed, "It")


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ("It blocks. tolerate_existing=True accepts that.", "It blocks. “Accept” accepts that."),
        ("There is some. Raise max_banks.", "There is some."),
        ("It has no roofs. Use wb.hosting_map().", "It has no roofs."),
        ("So any may open; switches= names those that can.", "So any may open."),
        ("Bus low_side is fixed. Give it status=variable.", None),
    ],
)
def test_advice_names_controls_and_no_python(said, shown):
    assert advice.for_a_panel(said, {"tolerate_existing": "Accept"}) == (shown or said)


@pytest.mark.parametrize("name", MOVES)
def test_every_label_has_its_portuguese(name, monkeypatch):
    monkeypatch.setenv("WORKBENCH_LANG", "pt")
    translation, missed = _language.translation, set()

    def noted(text):
        if (own := translation(text)) is None:
            missed.add(text)
        return own

    known = set(_language.catalogue().values())
    monkeypatch.setattr(_language, "translation", noted)
    (panel := opened(name, results.feeder()))._answer.view = "figures"
    ran(panel)
    english = {text for text in missed - known if re.search("[a-z]{4}", text)}
    english = {text for text in english if not any(own in text for own in known if len(own) > 4)}
    english |= {text for text in missed if text.endswith(".") and " is " in text}
    assert not {text for text in english if not re.search("alert|João|kvar|[_=]", text)}


def test_only_widgets_that_ipywidgets_7_has_too_are_used():
    def kinds(widget):
        yield widget._model_name.removesuffix("Model")
        for child in getattr(widget, "children", ()):
            yield from kinds(child)

    shared = "VBox HBox Box HTML Button Dropdown Text Checkbox Accordion FloatProgress Any"
    shared += " IntSlider FloatSlider IntText FloatText GridBox"
    found = {kind for name in MOVES for kind in kinds(opened(name, results.feeder()))}
    assert found <= set(shared.split())
