"""The panels, driven from Python. tests/test_browser.py drives them in a browser."""

import threading

import matplotlib.pyplot as plt
import pytest

import workbench as wb
from tests import results
from tests.helpers import SMALL, bundled
from workbench import views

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
    "sweep_panel": ("first_values", "0.93 0.945"),
}


def opened(name, *feeder):
    panel = getattr(views, name)(*feeder)
    if "max_candidates" in panel.controls:
        panel.controls["max_candidates"].value = 2000
    return panel


def ran(panel, **values):
    with panel._quietly():
        for name, value in values.items():
            panel.controls[name].value = value
    panel.run()
    assert panel.wait(300)
    return panel


def text_of(result):
    return result.to_string() if hasattr(result, "to_string") else repr(result)


def test_every_panel_is_tested():
    assert {name for name in views.__all__ if name.endswith("_panel")} == {*MOVES, "every_panel"}


@pytest.mark.parametrize("name", MOVES)
def test_a_control_changes_the_answer_and_the_line_of_python_repeats_it(name):
    panel = ran(opened(name))
    first = bytes(panel._picture.value), panel._headline.value + panel._report.value
    ran(panel, **dict([MOVES[name]]))
    assert not panel._error.value
    assert bytes(panel._picture.value) != first[0]
    assert panel._headline.value + panel._report.value != first[1]
    assert text_of(eval(panel.code, {"wb": wb})) == text_of(panel.result)
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", MOVES)
def test_each_takes_a_users_feeder_and_keeps_its_names_text(name):
    panel = ran(opened(name, results.feeder()))
    assert not panel._error.value
    shown = panel._headline.value + panel._report.value + panel._line.value
    assert "<img" not in shown
    assert "<script" not in shown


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
        ("sweep_panel", {"study": "reconfigure", "plot": "heat map", "seeds": 2}),
        ("sweep_panel", {"study": "hosting_capacity", "plot": "tornado"}),
    ],
)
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
    panel._picture.observe(lambda change: drawn.set(), "value")
    for name, value in {"method": "thesis", "generations": 1000, "runs": 10}.items():
        panel.controls[name].value = value
    panel.run()
    assert drawn.wait(300)  # the live convergence plot
    panel.stop()
    assert panel.wait(300)
    assert panel.result.stopped


def test_quick_moves_draw_only_the_last(monkeypatch):
    panel, gate, solved = views.flow_panel(bundled("ieee13")), threading.Event(), []
    solve = wb.Feeder.solve

    def held(self, **options):
        if "load_scale" in options:
            solved.append(options["load_scale"])
            gate.wait(60)
        return solve(self, **options)

    monkeypatch.setattr(wb.Feeder, "solve", held)
    for step in range(1, 11):
        panel.controls["load_scale"].value = step / 20
    gate.set()
    assert panel.wait(60)
    assert len(solved) <= 2
    assert solved[-1] == 0.5


def test_the_chooser_takes_a_path_and_an_upload(tmp_path):
    panel = views.flow_panel()
    (tmp_path / "mine.dss").write_text(SMALL)
    panel._chooser.path.value = str(tmp_path / "mine.dss")
    assert panel.wait(60)
    assert panel.result.name == "mine"
    panel._chooser.path.value = str(tmp_path / "mien.dss")
    assert "Nearest: mine.dss" in panel._error.value
    panel._chooser._uploaded(
        {"..\\sent.dss": {"content": SMALL.encode()}}
    )  # as ipywidgets 7 sends it
    assert panel.wait(60)
    assert panel.result.name == "sent"


def test_only_widgets_that_ipywidgets_7_has_too_are_used():
    def kinds(widget):
        yield widget._model_name.removesuffix("Model")
        for child in getattr(widget, "children", ()):
            yield from kinds(child)

    shared = (
        "VBox HBox Box HTML Image Button Dropdown Text Checkbox Accordion FileUpload FloatProgress"
    )
    shared += " IntSlider FloatSlider IntText FloatText"
    assert {kind for name in MOVES for kind in kinds(opened(name, results.feeder()))} <= set(
        shared.split()
    )
