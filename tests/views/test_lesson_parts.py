"""The parts that the lessons are written from."""

import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled
from workbench import views


def test_beside_matches_cells_by_name_and_leaves_lost_ones_bare():
    ours = pd.DataFrame({"kw": [1234.567, -0.001], "bus": ["<b>", None]}, ["a", "b"])
    theirs = pd.DataFrame({"bus": ["7", "8"], "kw": [None, 1234.6]}, ["b", "a"])
    table = views.beside(ours, theirs, {"kw": 1})
    assert table.to_numpy().tolist() == [["1,234.6 [1,234.6]", "<b> [8]"], ["0.0", "[7]"]]


def test_node_voltages_draws_every_node():
    flow = bundled("ieee13").solve()
    (axes,) = views.node_voltages({"IEEE 13": flow}).axes
    drawn_pu = [pu for line in axes.lines[:3] for pu in line.get_ydata()]
    assert sorted(drawn_pu) == sorted(flow.nodes.v_pu)


def test_sliders_follow_and_never_show_a_stale_picture():
    def draw(load_scale=1):
        return bundled("pereyra14").solve(load_scale=load_scale).plot_profile()

    row, error, picture = views.sliders(draw, load_scale=(1, 9)).children
    first, row.children[0].value = bytes(picture.value), 2
    assert bytes(picture.value) != first and not error.value
    row.children[0].value = 9
    assert "⚠" in error.value and picture.layout.visibility == "hidden"
    with pytest.raises(wb.InputError, match="Nearest: load_scale"):
        views.sliders(draw, load_scal=(1, 9))


def test_a_thesis_table_keeps_names_as_text_and_its_plans_can_be_solved():
    assert wb.thesis_table("magalhaes2022").bus_1[0] == "692"
    plan = wb.thesis_table("santos2015").query("study == '2' and stage == '2'").iloc[0]
    given = {"banks": plan.banks, "setpoints_pu": plan.setpoints, "bank_model": "power"}
    result = wb.balance_voltages(bundled("santos13"), **given)
    assert result.unbalance_pct == pytest.approx(plan.unbalance_pct, abs=0.01)
    with pytest.raises(wb.InputError, match="'runs'"):
        wb.thesis_table("santos2015", "../run")
