"""Small rules that a wrong sign or bound would break unseen, against values worked by hand."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import SMALL, bundled, stop_after
from workbench.engine.plans import _evaluator
from workbench.feeder._limits.standards import bands

TWO_LEVELS = SMALL.replace(
    "Set VoltageBases=[12.47]",
    """\
New Transformer.t buses=[mid lv] kvs=[12.47 0.48] kvas=[500 500] xhl=4
New Load.shop bus1=lv kv=0.48 kw=300 pf=0.9 vminpu=0.7
Set VoltageBases=[12.47 0.48]""",
)


def test_a_limit_by_kv_binds_at_that_level_alone():
    result = wb.what_if(wb.from_dss(TWO_LEVELS), vmin_pu={0.48: 0.99, 12.47: 0.5})
    assert set(result.violations["where"]) == {"lv.A", "lv.B", "lv.C"}
    assert set(result.violations.bound) == {0.99}


@pytest.mark.parametrize(
    ("standard", "kv", "volts", "expected"),
    [
        ("prodist", 0.22, 127, np.array([110, 117, 133, 135]) / 127),
        ("prodist", 0.38, 220, np.array([191, 202, 231, 233]) / 220),
        ("prodist", 13.8, 7967, [0.90, 0.93, 1.05, 1.05]),
        ("prodist", 69, 39837, [0.90, 0.95, 1.05, 1.07]),
        ("ansi", 0.208, 120, np.array([110, 114, 126, 127]) / 120),
        ("ansi", 12.47, 7200, np.array([114, 117, 126, 127]) / 120),
    ],
)
def test_bands_are_the_standards_own(standard, kv, volts, expected):
    found = bands(standard, np.array([kv]), np.array([volts]))
    assert np.ravel(found[:4]) == pytest.approx(expected)


def test_a_fronts_plan_is_the_nearest_to_the_ideal():
    both = wb.Problem(bundled("baranwu33"), [wb.Generators(1)], minimise=["loss_kw", "total_kw"])
    result = both.solve(seed=1, evaluations=600)
    front = result.front[["loss_kw", "total_kw"]]
    shares = (front - front.min()) / (front.max() - front.min())
    nearest = np.hypot(shares.loss_kw, shares.total_kw).idxmin()
    assert result.objectives == front.loc[nearest].to_dict()


def test_a_search_stopped_with_nothing_feasible_does_nothing():
    limits = wb.Limits(vmin_pu=0.99)
    problem = wb.Problem(bundled("baranwu33"), [wb.Capacitors(1, [50, 100])], limits=limits)

    def search(problem):
        problem.cost([17, 1])
        raise KeyboardInterrupt

    result = problem.solve(method=search)
    assert (result.stopped, result.feasible, len(result.plan)) == (True, False, 0)


def test_a_power_factor_range_passes_through_one():
    problem = wb.Problem(bundled("baranwu33"), [wb.Generators(1, 1000, (-0.8, 0.8))])
    plans = [problem.result(x).plan.iloc[0] for x in (problem.low, problem.high)]
    assert [plan.total_kvar for plan in plans] == pytest.approx([-750, 750])
    assert [plan.power_factor for plan in plans] == pytest.approx([-0.8, 0.8])


def test_a_banks_total_counts_its_phases_at_every_site():
    banks = wb.Capacitors(1, kvar_per_phase=[100], phases="either", buses=["end"])
    problem = wb.Problem(wb.from_dss(SMALL), [banks])
    figures = problem.evaluate([[site, 0] for site in range(5)])
    assert list(figures.total_kvar) == [0, 100, 100, 100, 300]
    assert list(figures.single_banks) == [0, 1, 1, 1, 0]


def test_plans_evaluated_in_parts_keep_their_order(monkeypatch):
    problem = wb.Problem(bundled("baranwu33"), [wb.Generators(1)])
    x = np.random.default_rng(1).uniform(problem.low, problem.high, (150, 2))
    whole = problem.evaluate(x)
    monkeypatch.setattr(_evaluator, "_CELLS", 1)
    pd.testing.assert_frame_equal(problem.evaluate(x), whole)


def test_a_size_that_a_limit_holds_back_ends_on_it():
    limits = wb.Limits(vmax_pu=1.02, vmin_pu=0.5)
    unit = wb.Generators(1, (0, 9000), buses=["18"])
    problem = wb.Problem(bundled("baranwu33"), [unit], maximise="total_kw", limits=limits)
    assert 1.0199 < problem.solve(seed=1, evaluations=500).after.vmax_pu <= 1.02001


def test_a_summary_tells_each_figure_that_gets_worse():
    result = wb.what_if(bundled("baranwu33"), kvar_per_phase={"18": 1200})
    before, after = result.before, result.after
    assert f"the highest voltage rises from {before.vmax_pu:.3f} to {after.vmax_pu:.3f}" in (
        result.summary
    )
    assert "lowest voltage falls" not in result.summary
    assert "unbalance rises" not in result.summary


@pytest.mark.parametrize("levels", [[], [1.0], "day", [wb.LoadLevel(1, 20)]])
def test_levels_that_are_no_day_are_refused(levels):
    with pytest.raises(wb.InputError, match="levels"):
        wb.Problem(bundled("baranwu33"), [wb.Generators(1)], levels=levels)


def test_banks_of_the_wrong_shape_are_refused():
    with pytest.raises(wb.InputError, match="bus, phases, kvar"):
        wb.balance_voltages(bundled("ieee13"), banks=[("675", "A", 50), ("675", 50)])


def test_a_stopped_comparison_says_so():
    problem = wb.Problem(bundled("baranwu33"), [wb.Generators(1)])
    found = wb.compare(problem, runs=3, evaluations=200, seed=1, progress=stop_after(5))
    assert found.stopped
    assert len(found.runs) < 6


def test_a_sweep_keeps_an_option_apart_from_the_figure_of_its_name():
    table = wb.sweep(lambda feeder, size: {"size": 2 * size}, bundled("baranwu33"), size=[1, 2])
    assert list(table["size"]) == [1, 2]
    assert list(table.result_size) == [2, 4]


def test_a_search_that_is_cut_short_for_the_feeders_size_says_how_to_lengthen_it(monkeypatch):
    monkeypatch.setattr("workbench.engine.batch._evaluator._BATCH_NODE_SOLVES", 1)
    problem = wb.Problem(bundled("baranwu33"), [wb.Generators(2)])
    assert problem.solve(seed=1).summary.endswith("Raise evaluations= to lengthen it.")
    assert "size" not in problem.solve(seed=1, evaluations=300).summary
    summary = wb.balance_voltages(bundled("santos13"), budget=50_000, seed=1).summary
    assert summary.count("was cut to 300") == summary.count("Raise max_candidates=") == 1
