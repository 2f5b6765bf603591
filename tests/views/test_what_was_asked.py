"""What a panel shows as current, and hands out, is what its controls ask."""

import html
import io
import random
import re
import threading

import openpyxl
import pytest

import workbench as wb
from tests.helpers import SMALL, bundled, plain_loss_kw
from tests.views.panels import clicked, headline_of, opened, ran, strip_of, text_of, told, uploaded
from workbench import views
from workbench.views._panels import practice

_BUSES = ["3", "5", "9", "", "no such bus"]
# For each panel: two small feeders, and values for some controls that keep its runs short.
ACTIONS = {
    "flow_panel": {"load_scale": [0.5, 1, 1.5], "kvar": [0, 200], "kw": [0, 500], "bus": _BUSES},
    "compensation_panel": {"target": [0.95, 0.975], "kind": ["shunt", "series"], "at": _BUSES},
    "hosting_panel": {"first": _BUSES, "vmax_pu": [1.05, 1.1], "export": ["allowed"]},
    "unbalance_panel": {"method": ["default", "front", "hand"], "row": [0, 1], "bus": _BUSES},
    "economics_panel": {"price_per_kwh": [0.2, 0.5], "hours": ["12 8 4", "12,5 7,5 4", "12 8"]},
    "reconfiguration_panel": {"operations": [0, 2], "method": ["default", "genetic"]},
    "switching_panel": {},
    "hosting_practice_panel": {
        "load_scale": [0.5, 1],
        "study": ["each bus alone", "one plant, through a day"],
        "inverter": ["power factor 1", "volt-var"],
        "bus": _BUSES,
    },
    "day_panel": {"load_scale": [0.5, 1], "standard": ["prodist", "ansi"], "profile": ["", "no"]},
    "reinforcement_panel": {"budget": [0, 5000], "growth": [0, 1], "conductors": [True, False]},
    "connection_panel": {"kw": [10.0, 100.0, -1.0], "kind": ["pv_kw", "load_kw"], "bus": _BUSES},
    "problem_panel": {"generators": [0, 1], "banks": [0, 1], "buses": ["", "5 9", "5 nowhere"]},
    "sweep_panel": {
        "first_values": ["0.95", "0,96 0.975", "2"],
        "second": ["nothing", "load_scale", "target_pu"],
        "case": [0, 1, 2],
        "figure": ["loss_kw", "saved_kw"],
    },
}
FEEDERS = ("pereyra14", "civanlar16")


def act(panel, rng, values):
    """One thing that a user might do."""
    flow, answer = panel._chooser.chosen.feeder.solve(), panel._answer
    kind = rng.choice(
        ["move"] * 4 + ["run"] * 3 + ["click"] * 2 + ["pin", "carry", "feeder", "press"]
    )
    if kind == "move" and values:
        name = rng.choice(list(values))
        panel.controls[name].value = rng.choice(values[name])
    elif kind == "click" and answer.tools:
        tool = rng.randrange(len(answer.tools))
        names = answer.switches if answer.tools[tool].on == "switch" else list(flow.buses.bus)
        if names:
            panel._guarded(panel._heard, {"do": "click", "tool": tool, "name": rng.choice(names)})
    elif kind in ("pin", "carry"):
        panel._guarded(panel._heard, {"do": kind})
    elif kind == "feeder":
        panel._chooser.menu.value = rng.choice(FEEDERS)
    elif kind == "press" and panel._parts.buttons:
        rng.choice(panel._parts.buttons).click()
    else:
        panel.run()


def check(panel, repeated):
    page, status = panel._answer._page, panel._parts.status.value
    said = html.unescape(re.sub("<.*?>", "", panel._error.value)) + headline_of(panel)
    assert "failed" not in said
    assert not re.search(r"\b[a-z]+_[a-z_]+\b|\w=\w|\bwb\.", said)  # no Python
    if panel._answer.is_old or not page["code"]:
        assert "Done" not in status
        with pytest.raises(wb.InputError, match="Press Run"):
            panel._file("json")
        return 0

    # A question that is put afresh gives this line of code, and the line gives these figures.
    fresh = panel._plan(panel._question())
    assert page["code"].startswith(fresh.code) or ".solve(load_scale" in page["code"]
    if page["code"] not in repeated:
        repeated[page["code"]] = eval(page["code"], {"wb": wb})
    again, row = repeated[page["code"]], [*strip_of(panel).values()][-1]
    assert text_of(again) == text_of(panel.result)
    if hasattr(again, "iloc"):  # a sweep
        again = again.iloc[panel._answer.shown.facts["case"] - 1]
        if again.error:
            return 0
    again = getattr(again, "after_simulation", None) or getattr(again, "after", again)
    if "Loss (kWh)" in row:
        assert float(row["Loss (kWh)"].replace(",", "")) == pytest.approx(again.loss_kwh, abs=0.5)
    else:
        assert row["Loss (kW)"] == f"{again.loss_kw:.2f}"
    return 1


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4))])
@pytest.mark.parametrize("name", ACTIONS)
@pytest.mark.thorough
def test_after_any_actions_the_answer_is_that_of_its_line_of_code(name, seed):
    panel, rng, repeated = opened(name, FEEDERS[seed % 2]), random.Random(f"{name}{seed}"), {}
    current = check(ran(panel), repeated)
    for _ in range(12 if seed == 1 else 40):
        act(panel, rng, ACTIONS[name])
        if rng.random() < 0.3:  # while the first is still running
            act(panel, rng, ACTIONS[name])
        assert panel.wait(300)
        current += check(panel, repeated)
    assert current


def test_going_on_or_changing_the_feeder_places_nothing():
    panel = told(clicked(views.flow_panel("baranwu33"), "25", tool=1), "carry")
    by_hand = "New Generator.a bus1=25 kv=12.66 kw=500 pf=1 vminpu=0.5\nSet Tolerance=1e-8\nSolve"
    loss_kw = plain_loss_kw(bundled("baranwu33").to_dss(), by_hand)
    assert panel.result.loss_kw == pytest.approx(loss_kw, rel=1e-6)
    script = panel._file("dss")[1].decode()
    assert plain_loss_kw(bundled("baranwu33").to_dss(), script) == pytest.approx(loss_kw, rel=1e-6)

    clicked(panel, "30").controls["load_scale"].value = 0.5
    panel._chooser.menu.value = "baranwu69"
    assert panel.wait(60)
    assert panel.code == "wb.load('baranwu69').solve(load_scale=0.5)"
    assert "what_if" not in uploaded(clicked(panel, "30"), "mine.dss", SMALL.encode()).code


def test_an_answer_that_arrives_after_its_settings_changed_is_marked_as_old(monkeypatch):
    panel, gate, started = (
        views.hosting_practice_panel("pereyra14"),
        *(threading.Event() for _ in "ab"),
    )
    show = practice._show

    def held(result):
        started.set()
        gate.wait(60)
        return show(result)

    monkeypatch.setattr(practice, "_show", held)
    panel.controls["load_scale"].value = 0.5
    assert started.wait(60)
    panel.controls["inverter"].value = "volt-var"
    assert "earlier settings" in panel._parts.status.value
    gate.set()
    assert panel.wait(60)
    assert panel._answer.is_old and "press Run" in panel._parts.status.value
    assert "Press Run" in told(panel, "carry")._error.value
    panel.controls["inverter"].value = "power factor 1"
    assert panel.wait(60)
    assert not panel._answer.is_old and not panel._error.value


def test_the_files_have_the_rows_of_the_screen_with_the_load_and_the_pins():
    panel = told(clicked(views.flow_panel("baranwu33"), "30"), "pin")
    panel._parts.buttons[0].click()
    rows = strip_of(ran(panel, load_scale=1.5))
    assert list(rows) == ["Base case", "Pinned 1", "Now"]
    assert [rows[title]["Loss (kW)"] for title in ("Base case", "Now")] == ["202.68", "496.35"]
    assert [row["Load (× nominal)"] for row in rows.values()] == ["1", "1", "1.5"]

    report = panel._file("html")[1].decode()
    assert "1.5 times" in report and "changes nothing" not in report.partition("<h2>Map")[0]
    for row in rows.values():
        assert "".join(f"<td>{value}</td>" for value in row.values()) in report
    sheet = openpyxl.load_workbook(io.BytesIO(panel._file("xlsx")[1]))["compared"]
    assert [list(row) for row in sheet.values][1:] == [
        [title, *map(float, list(row.values())[1:])] for title, row in rows.items()
    ]
    panel._parts.buttons[0].click()
    assert panel.wait(60)
    assert list(strip_of(panel)) == ["Pinned 1", "Now"] and panel.controls["load_scale"].value == 1


def test_buses_that_are_cut_off_are_told_after_going_on():
    panel = told(clicked(views.switching_panel("baranwu33"), "5"), "carry")
    flow = views.flow_panel(panel._chooser.chosen.feeder)
    assert headline_of(flow).startswith("Buses with no supply: 21.")
    assert strip_of(flow)["Now"]["Unfed buses"] == "21"
    assert "Nothing feeds" in panel._parts.remarks.value


def test_a_mistyped_bus_blocks_no_click_and_gets_nothing():
    panel = ran(views.flow_panel("baranwu33"), bus="x18", kvar=200, pv_bus="y", kw=100)
    assert "x18" in panel._error.value
    assert list(clicked(panel, "30").result.name and panel._answer.shown.record.plan.bus) == ["30"]
    assert not panel._error.value
    panel = ran(views.hosting_panel(), first="nowhere")
    assert not clicked(panel, "671", tool=1)._error.value


def test_an_error_goes_when_its_cause_is_corrected():
    panel = opened("economics_panel")
    panel.controls["hours"].value = "12 8"
    assert "Give one for each" in panel._error.value
    panel.controls["hours"].value = "12 8 4"
    assert not panel._error.value


def test_the_same_path_is_read_again_and_its_loading_is_shown(tmp_path):
    panel, statuses = views.flow_panel(), []
    panel._parts.status.observe(lambda change: statuses.append(change["new"]), "value")
    for script in (SMALL, SMALL + "\nSet LoadMult=0.5"):
        (tmp_path / "mine.dss").write_text(script)
        panel._chooser.path.entered("mine.dss")
        assert panel.wait(60)
        loss_kw = plain_loss_kw(script, "Set Tolerance=1e-8\nSolve")
        assert panel.result.loss_kw == pytest.approx(loss_kw, rel=1e-6)
    assert "Loading mine.dss" in statuses[0]
    assert panel._chooser.menu.options[:2] == ("mine.dss", "baranwu33")


def test_a_click_on_a_hosting_map_only_looks_and_the_headline_has_the_weakest_cause():
    panel = views.hosting_practice_panel("baranwu33")
    weakest = panel.result.table.sort_values("capacity_kw").iloc[0]
    assert f"{weakest.limit} at {weakest['where']}" in headline_of(panel)
    assert not panel._answer.tools
    assert ran(panel, study="one plant, through a day")._answer.tools


def test_a_front_is_listed_and_a_click_chooses_its_row_with_no_new_search():
    panel = ran(opened("unbalance_panel"), method="front")
    front, run = panel.result.front, panel._last_run
    assert len(panel._answer._page["blocks"][0]["rows"]) == len(front) > 1
    assert told(panel, "choose", row=1).result.cost == pytest.approx(front.cost[1])
    assert panel.code.endswith(".pick(1)") and panel._last_run is run


def test_a_doubt_about_a_profile_stands_beside_the_answer(tmp_path):
    rows = "".join(f"{hour},{900 + 50 * hour}\n" for hour in range(24))
    (tmp_path / "meter.csv").write_text(f"hour,feeder 7 (kW)\n{rows}")
    panel = ran(views.day_panel("baranwu33"), profile="meter.csv")
    assert "taken as the load" in panel._parts.remarks.value
    assert panel.result.hours == 24
    assert panel.controls["profile"].columns.fold.selected_index is None


def test_a_sweep_says_what_it_found_and_goes_on_with_the_chosen_case_at_its_load():
    panel = ran(views.sweep_panel(), first_values="0.94 0.95 1.5")
    table, said = panel.result, headline_of(panel)
    good = table[table.feasible.eq(True)].loss_kw
    assert f"from {good.min():.2f}, in case {good.idxmin() + 1}, to {good.max():.2f}" in said
    bad = table.feasible.eq(False).sum(), (table.error != "").sum()
    assert sum(bad) >= 3 and "not feasible: {}; with no answer: {}".format(*bad) in said
    assert table.load_scale[panel._answer.shown.facts["case"] - 1] == 1

    told(panel, "choose", row=3)
    assert strip_of(panel)["After"]["Load (× nominal)"] == "0.8"
    improved = told(panel, "carry")._chooser.chosen
    assert improved.name.endswith("(load × 0.8)")
    assert improved.feeder.solve().loss_kw == pytest.approx(table.loss_kw[3], rel=1e-6)
    assert panel.controls["first_values"].value == "0.94 0.95 1.5"


def test_a_heat_map_marks_what_is_infeasible_or_missing():
    table = wb.sweep(wb.compensate, bundled("pereyra14"), target_pu=[0.96, -1], load_scale=[1, 0.9])
    table.loc[0, "feasible"] = False
    texts = [
        one.get_text()
        for one in views.sweep_heatmap(table, *table.attrs["varied"], "loss_kw").axes[0].texts
    ]
    assert texts.count("no answer") == 2
    assert sum("not feasible" in text for text in texts) == table.feasible.eq(False).sum()


@pytest.mark.parametrize(
    "values", [{"second": "target_pu"}, {"held": "load_scale=1"}, {"held": "target_pu=0.9"}]
)
def test_a_parameter_that_is_chosen_twice_is_refused(values):
    assert "chosen twice" in ran(views.sweep_panel(), **values)._error.value


def test_a_list_with_a_comma_shows_how_it_was_read():
    panel = views.sweep_panel()
    panel.controls["second_values"].value = "1,2"
    assert "one value: 1.2" in panel._parts.remarks.value


@pytest.mark.thorough
def test_the_panels_of_time_and_works_hand_out_their_work(tmp_path):
    day = views.day_panel("vila")
    assert day.result.loss_kwh == bundled("vila").simulate().loss_kwh
    assert "day" in day._answer._picture
    works = ran(views.reinforcement_panel("vila"))
    request = ran(views.connection_panel("vila"), bus="farm", kw=60.0)
    assert works.result.feasible and not request.result.allowed
    for panel in (day, works, request):
        for kind, _ in panel._answer._page["downloads"]:
            name, content = panel._file(kind)
            (tmp_path / name).write_bytes(content)
        assert wb.open_result(tmp_path / name).summary == panel.result.summary
        assert html.escape(headline_of(panel)[-30:]) in panel._file("html")[1].decode()
    remedy = request._file("Remedy 1.dss")[1].decode()
    assert remedy == request.result.to_dss(remedy=0)
    cured = views.day_panel(told(works, "carry")._chooser.chosen.feeder)
    assert (
        strip_of(cured)["Now"]["Customers over DRP"]
        == "0"
        != strip_of(day)["Now"]["Customers over DRP"]
    )


def test_the_problem_panel_builds_works():
    values = {"generators": 0, "goal": "cheapest cure", "conductors": True, "transformers": True}
    panel = ran(opened("problem_panel", "vila"), **values, taps=True, span="day")
    assert panel.result.figures["cost"] > 0
    assert "Choose one under" in ran(panel, span="", plants=1)._error.value
