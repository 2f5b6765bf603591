"""Plans over a profile, against plain OpenDSS, enumeration and known optima."""

import itertools
import time

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled, plain, rows_of, shared
from tests.time.days import DAY, HOMES, REGULATOR, line, made_up_year, plain_day

PRICES = [0.3] * 17 + [1.0] * 4 + [0.3] * 3
SINGLE = "New Load.single bus1=c.1 phases=1 kv=7.97 kw=200 pf=0.9 daily=sun"
TIE = "New Line.tie bus1=s bus2=c linecode=wire length=9 units=km enabled=no"
STATCOM = wb.Injection(
    "statcom", variables={"kvar": (100, 900)}, power=lambda v, steps: (0, v.kvar * steps.load)
)
DECISIONS = {
    "PV": wb.PV(2, power_factor=(-0.9, 0.9)),
    "PV with a curve": wb.PV(1, kw=(500, 3000), control="volt-var"),
    "batteries": wb.Batteries(2),
    "generators": wb.Generators(1),
    "loads": wb.Loads(1, kw=(0, 500)),
    "banks": wb.Capacitors(2, (100, 900), "impedance", switched=True),
    "series": wb.SeriesCapacitors(1, (0, 1)),
    "source": wb.SourceVoltage(),
    "taps": wb.Taps(steps=(-3, 5)),
    "moves": wb.PhaseMoves(1),
    "switches": wb.Switches(["three", "tie"]),
    "injection": STATCOM,
    "alternatives": wb.Alternatives("trunk", {"short": "Edit Line.one length=1"}),
}


def some_point(problem, seed=0):
    return problem.low + np.random.default_rng(seed).uniform(0.5, 1) * (problem.high - problem.low)


@pytest.mark.parametrize("name", DECISIONS)
def test_each_decision_gives_plain_opendss_s_figures(name):
    feeder = wb.from_dss(line(REGULATOR, SINGLE, TIE))
    problem = wb.Problem(feeder, DECISIONS[name], profile="day", price_per_kwh=PRICES)
    x = np.random.default_rng(3).uniform(problem.low, problem.high)
    x = problem.high if name in ("moves", "switches", "alternatives") else x
    result, ranked = problem.result(x), problem.evaluate(x).iloc[0]
    assert len(result.plan)

    def read(dss):
        dss.RegControls.First()
        return {"tap": dss.RegControls.TapNumber()}

    day = plain_day(feeder.to_dss(), result.to_dss(), read=read)
    right = {
        "loss_kwh": day.loss_kw.sum(),
        "loss_kw": day.loss_kw.mean(),
        "daily_loss_kwh": day.loss_kw.sum(),
        "source_kwh": day.source_kw.sum(),
        "peak_kw": day.source_kw.max(),
        "energy_cost": day.source_kw @ PRICES,
        "vmin_pu": day.vmin_pu.min(),
        "tap_operations": day.tap.diff().abs().sum(),
    }
    near = 2e-3 if "curve" in name else 1e-5  # OpenDSS stops an inverter short of its curve
    assert {name: result.figures[name] for name in right} == pytest.approx(right, rel=1e-5)
    assert dict(ranked[list(right)]) == pytest.approx(right, rel=near)
    assert result.after.loss_kw == pytest.approx(day.loss_kw[result.after_step], rel=1e-5)
    assert result.after_time in result.summary
    assert feeder.apply(result).simulate().loss_kwh == pytest.approx(right["loss_kwh"], rel=1e-5)


@pytest.mark.parametrize(
    "decision", [wb.Taps(max_changes=3), wb.Switches(["three", "tie"], max_changes=2)]
)
def test_taps_and_switches_follow_a_schedule(decision):
    feeder = wb.from_dss(line(REGULATOR, TIE))
    problem = wb.Problem(feeder, decision, profile="day")
    is_taps = isinstance(decision, wb.Taps)
    other = next(
        gene for gene in range(4) if is_taps or problem.evaluate([gene] * 2 + [0, 0]).operations[0]
    )
    x = [16, 18, 20, 0, 6, 17] if is_taps else [0, other, 0, 17]
    result = problem.result(x)
    if is_taps:
        assert list(result.schedule.regulator_reg_tap) == [0] * 6 + [2] * 11 + [4] * 7
        edits = [f"Edit RegControl.reg maxtapchange=0 tapnum={tap}" for tap in (0, 2, 4)]
        hours = [slice(0, 6), slice(6, 17), slice(17, 24)]
    else:
        assert list(result.schedule.switch_tie_closed) == [0] * 17 + [1] * 7
        edits, hours = ["", "Enable Line.tie\nOpen Line.three 1"], [slice(0, 17), slice(17, 24)]
    right_kwh = sum(
        plain_day(feeder.to_dss(), edit).loss_kw[own].sum()
        for edit, own in zip(edits, hours, strict=True)
    )
    assert result.figures["operations"] == (8 if is_taps else 4)
    near = 1e-6 if is_taps else 0.02  # the regulator comes to each hour from another tap
    assert result.figures["loss_kwh"] == pytest.approx(right_kwh, rel=near)
    assert problem.evaluate(x).loss_kwh[0] == pytest.approx(result.figures["loss_kwh"], rel=1e-6)
    applied = feeder.apply(result)
    assert applied.simulate().loss_kwh == pytest.approx(result.figures["loss_kwh"], rel=1e-6)
    dss = plain(feeder.to_dss(), result.to_dss())
    last_kw = result.after_simulation.steps.loss_kw.iloc[-1]
    assert dss.Circuit.Losses()[0] / 1000 == pytest.approx(last_kw, rel=1e-6)


def test_a_cap_on_operations_holds_a_schedule_back():
    feeder = wb.from_dss(line(REGULATOR))
    options = {"profile": "day", "minimise": "voltage_deviation_pu"}
    free, capped, fixed = (
        wb.Problem(feeder, wb.Taps(max_changes=4), at_most={"operations": most}, **options).solve(
            seed=1, evaluations=2500
        )
        for most in (99, 2, 0)
    )
    moved = [
        np.abs(np.diff(tap := r.schedule.regulator_reg_tap, append=tap[0])).sum()
        for r in (free, capped, fixed)
    ]
    assert moved[0] > moved[1] == 2 and moved[2] == 0
    deviations = [one.objectives["voltage_deviation_pu"] for one in (free, capped, fixed)]
    assert deviations == sorted(deviations)


@pytest.mark.parametrize("operations", [2, 4])
@pytest.mark.thorough
def test_a_bank_s_schedule_equals_enumeration(operations):
    load = np.array(HOMES)
    load[[7, 8, 9]], load[[12, 13, 14]] = 0.95, 0.2
    script = line().replace(str(list(map(float, HOMES))), str(load.tolist()))
    off_kw = plain_day(script).loss_kw.to_numpy()
    on_kw = plain_day(script, "New Capacitor.k bus1=c kv=13.8 kvar=600").loss_kw.to_numpy()
    best_kwh = on_kw.sum()
    for count in range(2, operations + 1, 2):
        for changes in itertools.combinations(range(24), count):
            is_on = np.searchsorted(changes, range(24), side="right") % 2 == 1
            best_kwh = min(
                best_kwh, *(np.where(own, on_kw, off_kw).sum() for own in (is_on, ~is_on))
            )

    bank = wb.Capacitors(1, [600], "impedance", buses=["c"], switched=True)
    problem = wb.Problem(
        wb.from_dss(script), bank, profile="day", at_most={"operations": operations}
    )
    result = problem.solve(seed=1)
    assert result.figures["loss_kwh"] == pytest.approx(best_kwh, rel=1e-6)
    assert result.figures["operations"] == operations
    kvar = result.schedule.capacitor_c_kvar
    assert (kvar[12], kvar[19]) == (0, 600)


@pytest.mark.parametrize("seed", range(4))
def test_any_battery_plan_keeps_its_charge_and_ends_as_it_began(seed):
    quarters = made_up_year(0.25).iloc[: 96 * 3]
    profile = [DAY, quarters, {"a": (DAY, 5), "b": (DAY.assign(load=0.3), 2)}, "week"][seed]
    feeder = wb.from_dss(line())
    battery = wb.Batteries(1, kw=(200, 900), kwh=(100, 1500), efficiency=0.8)
    problem = wb.Problem(feeder, battery, profile=profile)
    result = problem.result(np.random.default_rng(seed).uniform(problem.low, problem.high))
    (unit,), steps = result.plan.itertuples(), result.after_simulation.steps
    kw, kwh = (result.schedule[f"battery_{unit.bus}_{name}"] for name in ("kw", "stored_kwh"))
    assert list(steps.storage_kw) == pytest.approx(list(kw), abs=0.01)
    assert 0 < kw.abs().max() <= unit.kw and kwh.min() >= 0 and kwh.max() <= unit.kwh * (1 + 1e-5)
    given_kwh, taken_kwh = (own.clip(lower=0) @ steps.step_h for own in (kw, -kw))
    assert given_kwh == pytest.approx(0.8 * taken_kwh)


def test_a_battery_earns_what_arithmetic_says():
    battery = wb.Batteries(1, kw=100, kwh=200, efficiency=0.81, buses=["a"])
    stiff = wb.from_dss(line("BatchEdit Line..* length=0.001"))
    options = {"profile": "day", "minimise": "energy_cost", "price_per_kwh": PRICES}
    problem = wb.Problem(stiff, battery, **options)
    result = problem.solve(seed=1, evaluations=6000)
    saved = result.before_simulation.steps.source_kw @ PRICES - result.objectives["energy_cost"]
    assert saved == pytest.approx(200 * 0.9 * 1.0 - 200 / 0.9 * 0.3, rel=0.01)


def test_a_limit_holds_at_every_step():
    feeder = wb.from_dss(line())
    problem = wb.Problem(
        feeder, wb.PV(1, (0, 9000), buses=["c"]), profile="day", maximise="total_kw"
    )
    result = problem.solve(seed=1, evaluations=500)
    assert plain_day(line(), result.to_dss()).vmax_pu.max() == pytest.approx(1.05, abs=2e-5)
    assert result.feasible and result.after_time == "12:00"
    too_large = problem.result([0, 5000])
    assert not too_large.feasible and "That is at 12:00" in too_large.summary


def test_a_figure_of_one_s_own_sees_the_steps():
    def evening_pu(state):
        return state.voltage_pu["c.A"].where(state.steps.hour == 19, 2)

    figures = {"evening": (evening_pu, "min"), "sunny_h": (lambda s: s.steps.irradiance > 0, "sum")}
    problem = wb.Problem(wb.from_dss(line()), wb.Generators(1), profile="day", figures=figures)
    for found in (problem.evaluate([[2, 0], [2, 900]]).iloc[0], problem.result([2, 0]).figures):
        assert found["evening"] == pytest.approx(plain_day(line()).vmin_pu[18], abs=1e-6)
        assert found["sunny_h"] == 11


def test_a_year_is_searched_on_some_days_and_confirmed_whole():
    year = made_up_year().iloc[: 24 * 120]
    # One bright hour, which is neither the year's lightest nor its sunniest, sets the capacity.
    year.loc[24 * 40 + 11, ["load", "irradiance"]] = 0.35, 0.9
    year["irradiance"] *= 0.9
    year.loc[24 * 70 + 11, ["load", "irradiance"]] = 0.6, 0.95
    feeder = wb.from_dss(line(follows=""))
    problem = wb.Problem(
        feeder, wb.PV(1, (0, 9000), buses=["c"]), profile=year, maximise="total_kw"
    )
    result = problem.solve(seed=1, evaluations=1000)
    run = plain_day(feeder.to_dss(), result.to_dss(), steps=len(year))
    assert result.feasible and run.vmax_pu.max() == pytest.approx(1.05, abs=3e-5)
    assert result.figures["loss_kwh"] == pytest.approx(run.loss_kw.sum(), rel=1e-6)
    assert problem.evaluate(result.x).loss_kwh[0] == pytest.approx(run.loss_kw.sum(), rel=0.03)
    assert "representative days of the 120" in " ".join(result.notes)
    assert len(result.schedule) == len(year)
    result.plot()


def test_a_day_that_the_search_missed_is_added(monkeypatch):
    monkeypatch.setattr("workbench.engine.plans._steps._TYPICAL_DAYS", 1)
    year = made_up_year().iloc[: 24 * 30].assign(irradiance=np.tile(DAY.irradiance, 30) / 2)
    year.loc[24 * 9 + 11, ["load", "irradiance"]] = 0.01, 0.4  # it only looks like the worst
    year.loc[24 * 20 + 11, ["load", "irradiance"]] = 0.8, 0.95
    problem = wb.Problem(
        wb.from_dss(line()), wb.PV(1, (0, 9000), buses=["c"]), profile=year, maximise="total_kw"
    )
    assert 20 not in problem._formulation.context.steps.rows // 24
    result = problem.solve(seed=1, evaluations=1000)
    assert result.feasible and result.after_step == 24 * 20 + 11
    assert result.figures["vmax_pu"] == pytest.approx(1.05, abs=3e-5)


def test_it_saves_exports_and_runs_on_workers(tmp_path):
    decisions = [wb.PV(1), wb.Batteries(1), wb.Taps(max_changes=2)]
    feeder = wb.from_dss(line(REGULATOR))
    problem = wb.Problem(feeder, decisions, profile=DAY)
    result = problem.solve(seed=1, evaluations=300, runs=2, workers=2)
    assert result.x == problem.solve(seed=1, evaluations=300, runs=2).x
    again = wb.open_result(result.save(tmp_path / "plan.json"))
    pd.testing.assert_frame_equal(again.schedule, result.schedule)
    assert feeder.apply(again).simulate().loss_kwh == pytest.approx(result.figures["loss_kwh"])
    assert {"schedule", "after_steps"} <= set(
        pd.read_excel(again.export(tmp_path / "a.xlsx"), None)
    )
    assert "Schedule" in [axes.get_title("left") for axes in again.plot().axes]


def test_one_plan_follows_another():
    feeder = wb.from_dss(line(follows=""))
    with_pv = feeder.apply(wb.Problem(feeder, wb.PV(1), profile=DAY).result([2, 1500]))
    problem = wb.Problem(with_pv, wb.Batteries(1), profile=DAY)
    second = problem.result(some_point(problem))
    day = with_pv.apply(second).simulate()
    assert day.loss_kwh == pytest.approx(second.figures["loss_kwh"])
    assert day.steps.pv_kw.max() == pytest.approx(1500, rel=1e-5)


def test_a_bank_that_is_switched_by_level_shows_it_and_apply_warns():
    feeder = bundled("baranwu33")
    levels = [wb.LoadLevel(0.2, 12, "light"), wb.LoadLevel(1, 12, "heavy")]
    problem = wb.Problem(
        feeder, wb.Capacitors(1, [1200], buses=["30"], switched=True), levels=levels
    )
    result = problem.solve(seed=1)
    assert dict(result.schedule.values) == {"light": 0, "heavy": 1200}
    with pytest.warns(UserWarning, match="held as it is at the heaviest"):
        feeder.apply(result)


@pytest.mark.parametrize(
    ("decision", "options", "message"),
    [
        (wb.PV(1), {}, "wb.PV works over time"),
        (wb.Batteries(1), {}, "wb.Batteries works over time"),
        (wb.Taps(max_changes=2), {}, "A schedule works over time"),
        (wb.Taps(max_changes=1), {"profile": "day"}, "give 2 to 24"),
        (wb.Generators(1), {"minimise": "loss_kwh"}, "Give the problem a profile"),
        (wb.Generators(1), {"profile": "day", "minimise": "energy_cost"}, "price_per_kwh"),
        (wb.Generators(1), {"profile": "day", "price_per_kwh": [1, 2]}, "24 for the hours"),
        (wb.Generators(1), {"profile": "day", "levels": [wb.LoadLevel(1, 24)]}, "Leave out levels"),
        (wb.PV(1), {"profile": DAY.assign(irradiance=0)}, "no sun"),
        (wb.Batteries(1, efficiency=90), {"profile": "day"}, "efficiency"),
    ],
)
def test_what_is_refused(decision, options, message):
    with pytest.raises(wb.InputError, match=message):
        wb.Problem(wb.from_dss(line(REGULATOR)), decision, **options)


@pytest.mark.slow
@pytest.mark.shared
@pytest.mark.parametrize("number", range(1, 5))
def test_the_known_optima_in_nine_seeds_of_ten(number):
    row = rows_of(shared("figures", "day_optima.csv"))[number]
    decision = wb.PV(int(row["count"]))
    if row["problem"] == "battery":
        decision = wb.Batteries(1, kw=1000, kwh=4000, efficiency=0.9)
    problem = wb.Problem(bundled(row["network"]), decision, profile=shared("figures", "day.csv"))
    started = time.perf_counter()
    found = [problem.solve(seed=seed, progress=False).figures["loss_kwh"] for seed in range(10)]
    over_pct = 100 * (np.array(found) / float(row["loss_kwh"]) - 1)
    print(f"\n{decision}: {over_pct.round(4)} % over, {(time.perf_counter() - started) / 10:.0f} s")
    assert (over_pct <= 0.1).sum() >= 9
