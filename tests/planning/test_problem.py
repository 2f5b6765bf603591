"""A Problem's figures against plain OpenDSS, its optimum against enumeration, and bad input."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

import workbench as wb
from tests.helpers import assert_replays, bundled, plain_loss_kw, stop_after

DAY = [wb.LoadLevel(0.5, 16), wb.LoadLevel(1.1, 8)]
WIDE = wb.Limits(vmin_pu=0.6, vmax_pu=1.4, max_unbalance_pct=None)
POSED = {
    "generators": ("ieee13", [wb.Generators(2, kw=(0, 800), power_factor=(0.7, 1))]),
    "loads": ("ieee37", [wb.Loads(2, kw=[50, 120], power_factor=0.95)]),
    "banks": ("ieee123", [wb.Capacitors(3, (0, 300), "impedance", phases="either")]),
    "series": ("pereyra17", [wb.SeriesCapacitors(1, ohm=(0, 2))]),
    "settings": ("ieee13", [wb.Taps(), wb.SourceVoltage((0.98, 1.02))]),
    "switches": ("baranwu33", [wb.Switches(), wb.Generators(2, kw=(0, 900)), wb.Capacitors(1)]),
    "unbalanced switches": ("ieee123", [wb.Switches(), wb.Generators(1, kw=(0, 200))]),
}


def points(problem, count):
    return np.random.default_rng(1).uniform(problem.low, problem.high, (count, len(problem.low)))


@pytest.mark.parametrize("levels", [None, DAY], ids=["one load", "a day"])
@pytest.mark.parametrize("name", POSED)
def test_each_decision_gives_what_opendss_does(name, levels):
    feeder = bundled(POSED[name][0])
    problem = wb.Problem(feeder, POSED[name][1], limits=WIDE, levels=levels)
    x = points(problem, 6)
    table = problem.evaluate(x).dropna().head(3)
    assert len(table) == 3
    for at, row in table.iterrows():
        result = problem.result(x[at])
        assert dict(row[list(result.figures)]) == pytest.approx(result.figures, rel=2e-4, abs=1e-4)
        assert row.feasible == result.feasible
        assert_replays(feeder, result)
    if levels:
        each = [plain_loss_kw(feeder.to_dss(), result.to_dss(level=at)) for at in (0, 1)]
        assert row.daily_loss_kwh == pytest.approx(16 * each[0] + 8 * each[1], rel=2e-4)


def test_it_finds_what_enumeration_in_plain_opendss_does():
    feeder, buses, sizes = bundled("baranwu33"), ["6", "13", "18", "30"], [500, 1200]
    one = "new load.g{} bus1={} kv=12.66 kw=-{} kvar=0 vminpu=0.5 vmaxpu=1.5"
    least_kw = min(
        plain_loss_kw(feeder.to_dss(), one.format(1, *a), one.format(2, *b), "solve tolerance=1e-9")
        for a, b in itertools.combinations_with_replacement(itertools.product(buses, sizes), 2)
    )
    problem = wb.Problem(feeder, wb.Generators(2, kw=sizes, buses=buses))
    assert problem.solve(seed=1).after.loss_kw == pytest.approx(least_kw, rel=1e-6)


def test_costs_are_finite_and_put_every_feasible_plan_first():
    problem = wb.Problem(
        bundled("baranwu33"), [wb.Loads(1, kw=(0, 30_000)), wb.Generators(2)], maximise="total_kw"
    )
    x = np.vstack([points(problem, 400), problem.low])
    table, cost = problem.evaluate(x), problem.cost(x)
    assert np.isfinite(cost).all()
    assert table.loss_kw.isna().any()
    assert cost[table.feasible].max() < cost[~table.feasible].min()
    assert problem.cost(problem.high + 5) == problem.cost(problem.high)


def test_the_summed_voltage_errors_are_those_of_the_nodes():
    limits = wb.Limits(vmin_pu=0.98, vmax_pu=1.03)
    problem = wb.Problem(bundled("ieee13"), wb.Loads(1, kw=100), limits=limits)
    row, v_pu = problem.evaluate(problem.low).iloc[0], problem.result(problem.low).after.nodes.v_pu
    assert row.undervoltage_pu == pytest.approx((0.98 - v_pu).clip(lower=0).sum(), abs=1e-5)
    assert row.overvoltage_pu == pytest.approx((v_pu - 1.03).clip(lower=0).sum(), abs=1e-5)
    assert min(row.undervoltage_pu, row.overvoltage_pu) > 0.01


def test_a_limit_and_a_cap_bind():
    feeder, generators = bundled("baranwu33"), wb.Generators(1)
    held = wb.Problem(feeder, generators, limits=wb.Limits(vmin_pu=0.96)).solve(seed=1)
    capped = wb.Problem(feeder, generators, at_most={"total_kw": 1000}).solve(seed=1)
    assert held.feasible and held.after.vmin_pu == pytest.approx(0.96, abs=1e-4)
    assert capped.feasible and capped.plan.kw.sum() == pytest.approx(1000, abs=0.5)
    hopeless = wb.Problem(feeder, wb.Capacitors(1, (0, 50)), limits=wb.Limits()).solve(seed=1)
    assert not hopeless.feasible and "0.9163 pu at 18." in hopeless.summary


def test_a_front_has_no_plan_that_another_beats():
    problem = wb.Problem(bundled("baranwu33"), wb.Generators(2), minimise=["loss_kw", "total_kw"])
    result = problem.solve(seed=1, evaluations=4000)
    front = result.front.sort_values("total_kw")
    assert len(front) > 10 and front.loss_kw.is_monotonic_decreasing
    assert result.pick(3).after.loss_kw == pytest.approx(result.front.loss_kw[3])
    assert result.plot().axes


def test_an_objective_of_ones_own_is_the_same_on_two_workers():
    price = 0.02
    problem = wb.Problem(
        bundled("baranwu33"), wb.Generators(2), minimise=lambda f: f.loss_kw + price * f.total_kw
    )
    one, two = (problem.solve(seed=3, runs=2, evaluations=2000, workers=n) for n in (None, 2))
    assert one.runs.equals(two.runs)
    assert one.objectives["objective"] == pytest.approx(
        one.after.loss_kw + price * one.plan.kw.sum()
    )


def test_its_result_is_an_ordinary_one(tmp_path):
    feeder = bundled("baranwu33")
    problem = wb.Problem(feeder, [wb.Generators(1), wb.Switches()])
    result = problem.solve(seed=1, evaluations=1500)
    opened = wb.open_result(result.save(tmp_path / "plan.json"))
    assert opened.plan.equals(result.plan) and opened.x == result.x
    assert problem.result(opened.x).plan.equals(result.plan)
    assert feeder.apply(opened).solve().loss_kw == pytest.approx(result.after.loss_kw, rel=1e-6)
    assert opened.plot().axes
    assert "generator" in opened.export(tmp_path / "plan.html").read_text(encoding="utf-8")


def test_a_problem_is_swept():
    feeder = bundled("baranwu33")
    problem = wb.Problem(feeder, wb.Generators(1))
    table = wb.sweep(problem, feeder, load_scale=[0.5, 1.0], evaluations=2000)
    assert table.loss_kw[0] < table.loss_kw[1] == pytest.approx(103.966, abs=1e-2)


def test_a_stop_gives_the_best_so_far():
    problem = wb.Problem(bundled("baranwu33"), wb.Generators(3))
    result = problem.solve(seed=1, progress=stop_after(5))
    assert result.stopped and result.after.loss_kw < result.before.loss_kw


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Priced(wb.Result):
    price: float = 0.0


def test_a_users_own_kind_of_result_plots_and_saves(tmp_path):
    found = wb.compensate(bundled("pereyra17"))
    names = ("summary", "plan", "before", "after", "feasible", "violations")
    own = Priced(**{name: getattr(found, name) for name in names}, price=3.5)
    assert own.plot().axes
    assert wb.open_result(own.save(tmp_path / "own.json")).price == 3.5


@pytest.mark.parametrize(
    ("decision", "options", "message"),
    [
        (wb.Generators(1, kw=(500, 100)), {}, r"kw=\(500, 100\) is empty"),
        (wb.Generators(0), {}, "count"),
        (wb.Generators(1, buses=["99"]), {}, "no bus '99'"),
        (wb.Generators(1, power_factor=0), {}, "power_factor"),
        (wb.Capacitors(1, total_kvar=[]), {}, "total_kvar"),
        (wb.Switches(["nine"]), {}, "'nine'"),
        (wb.Taps(), {}, "regulators"),
        ([], {}, "decisions"),
        (wb.Generators(1), {"minimise": "los_kw"}, "'los_kw'.*loss_kw"),
        (wb.Generators(1), {"at_most": {"cost": 5}}, "'cost'"),
        (wb.Generators(1), {"minimise": lambda f: f.los_kw}, "'los_kw'"),
        (wb.Generators(1), {"minimise": lambda f: f.loss_kw.sum()}, "shape"),
        (wb.Generators(1), {"limits": 0.9}, "wb.Limits"),
    ],
)
def test_bad_input_is_named(decision, options, message):
    with pytest.raises(wb.InputError, match=message):
        wb.Problem(bundled("baranwu33"), decision, **options).solve(evaluations=200)


@pytest.mark.parametrize(
    ("decisions", "message"),
    [
        ([wb.Taps(), wb.Taps(["reg1"])], r"both choose the tap of regcontrol\.reg1"),
        ([wb.SourceVoltage(), wb.SourceVoltage(1.0)], "both choose the voltage"),
        ([wb.PhaseMoves(1), wb.PhaseMoves(1, ["634a"])], r"both choose the phase of load\.634a"),
        ([wb.SeriesCapacitors(), wb.SeriesCapacitors(buses=["671"])], r"one wb\.SeriesCapacitors"),
        (wb.PhaseMoves(1, ["671abc"]), "it has 3 phases"),
        (wb.PhaseMoves(1, ["611c"]), "its bus, 611, has no other phase"),
        (wb.PhaseMoves(1, ["634x"]), "none of that name. Nearest"),
        (wb.Taps(["xfm1"]), "a transformer that no RegControl in service moves"),
        (wb.Taps(["Transformer.reg2"]), "whose RegControl is 'reg2'"),
        (wb.SourceVoltage(buses=["671"]), "that bus has no source"),
    ],
)
def test_decisions_that_cannot_be_made_are_refused_with_the_reason(decisions, message):
    with pytest.raises(wb.InputError, match=message):
        wb.Problem(bundled("ieee13"), decisions)


def test_decisions_on_different_elements_combine():
    taps = [wb.Taps(["reg1"], steps=(3, 3)), wb.Taps(["RegControl.reg2"], steps=(5, 5))]
    problem = wb.Problem(bundled("ieee13"), taps)
    after = problem.result(problem.low).after
    assert (after.taps["reg1"], after.taps["reg2"]) == (3, 5)


def test_a_square_of_points_can_be_given_in_rows_or_in_columns():
    problem = wb.Problem(bundled("baranwu33"), wb.Generators(1))
    x = np.array([[5, 2000], [16, 800]])
    each = [problem.cost(point) for point in x]
    assert list(problem.cost(x, "rows")) == list(problem.cost(x.T, "columns")) == each
    with pytest.warns(UserWarning, match="plans_in"):
        assert list(problem.cost(x)) == each
