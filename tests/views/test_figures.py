import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled
from tests.results import MAKERS, result
from workbench import views


@pytest.mark.parametrize("kind", MAKERS)
def test_every_result_draws_outside_pyplot_whatever_its_names(kind):
    assert result(kind).plot()._repr_png_().startswith(b"\x89PNG")
    assert not plt.get_fignums()


def test_the_profile_shows_each_phase_at_its_voltage():
    flow = bundled("ieee13").solve()
    lines = flow.plot_profile().axes[0].lines
    colors = {line.get_label(): line.get_color() for line in lines}
    for phase, nodes in flow.nodes.groupby("phase"):
        drawn = {
            pu for line in lines if line.get_color() == colors[phase] for pu in line.get_ydata()
        }
        assert set(nodes.service_pu) <= drawn


@pytest.mark.parametrize(("color", "column"), [("loss", "loss_kw"), ("current", "current_a")])
def test_the_map_is_coloured_by_its_figure_and_marks_the_plan(color, column):
    found = wb.compensate(bundled("pereyra14"))
    axes = found.after.plot_map(color=color, plan=found.plan).axes[0]
    assert list(axes.collections[0].get_array()) == list(found.after.branches[column])
    (mark,) = (line for line in axes.lines if line.get_label() == "capacitor")
    assert list(mark.get_xydata()[0]) == list(
        found.after.buses.set_index("bus").loc["5", ["x", "y"]]
    )


def test_the_automatic_layout_gives_each_bus_its_own_place():
    assert not bundled("mantovani136").solve().buses.duplicated(["x", "y"]).any()


def test_sweep_figures_show_medians_and_rank_swings():
    table = pd.DataFrame(
        [(a, b, s) for a in (1, 2) for b in (0, 5) for s in (0, 1, 9)], columns=[*"ab", "seed"]
    )
    table["y"] = 100 * table.a + table.b + table.seed
    assert list(views.sweep_lines(table, "a", "y", by="b").axes[0].lines[0].get_ydata()) == [
        101,
        201,
    ]
    cells = views.sweep_heatmap(table, "a", "b", "y").axes[0].images[0].get_array()
    assert np.array_equal(cells, [[101, 201], [106, 206]])
    labels = views.sweep_tornado(table, "y", options=["a", "b", "seed"]).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["B", "Seed", "A"]
    with pytest.raises(wb.InputError, match="no column 'z'"):
        views.sweep_lines(table, "a", "z")
