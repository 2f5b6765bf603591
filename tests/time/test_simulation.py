"""A simulation is OpenDSS's own run."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import shared, stop_after
from tests.time.days import DAY, HOMES, REGULATOR, line, plain_day, shape

BATTERY = (
    shape("battery", [0] * 7 + [-1] * 9 + [0, 1, 1, 1] + [0] * 4),
    "New Storage.b bus1=c kv=13.8 kwrated=1000 kva=1000 kwhrated=2000 %stored=20 %reserve=20 "
    "dispmode=follow daily=battery vmaxpu=1.3",
)
BANK = (
    "New Capacitor.bank bus1=c kv=13.8 kvar=600 states=[0]",
    "New CapControl.bank capacitor=bank element=Line.one type=current on=70 off=45 ctratio=1",
)
VILLAGE = (
    "New Transformer.t buses=[c low] conns=[delta wye] kvs=[13.8 0.38] kvas=[30 30] xhl=3",
    "New Line.street bus1=low bus2=far r1=0.5 x1=0.05 r0=0.5 x0=0.05 c1=0 c0=0 normamps=50",
    "New Load.home bus1=far kv=0.38 kw=36 pf=0.95 vminpu=0.5 daily=homes",
)


def controls(dss):
    dss.Circuit.SetActiveElement("storage.b")
    stored_kwh = float(dss.Properties.Value("kwhstored"))
    dss.RegControls.First(), dss.Capacitors.First()
    return {
        "tap": dss.RegControls.TapNumber(),
        "bank": dss.Capacitors.States()[0],
        "kwh": stored_kwh,
    }


def test_taps_banks_and_charge_are_carried_as_in_plain_opendss():
    script = line(REGULATOR, *BATTERY, *BANK)
    day, right = wb.from_dss(script).simulate("day"), plain_day(script, read=controls)
    for column in ("loss_kw", "source_kw", "vmin_pu", "vmax_pu"):
        assert list(day.steps[column]) == pytest.approx(list(right[column]), rel=1e-6)
    assert day.loss_kwh == pytest.approx(right.loss_kw.sum(), rel=1e-6)
    assert day.losses.loss_kwh.sum() == pytest.approx(day.loss_kwh, rel=1e-4)
    assert list(day.controls["storage.b"]) == pytest.approx(list(right.kwh), rel=1e-5)
    moves = right[["tap", "bank"]].diff().abs().sum()
    assert moves.min() > 1
    assert list(day.operations.operations) == list(moves)


@pytest.mark.parametrize("hour", [3, 12, 19])
def test_a_feeder_at_an_hour_is_that_step(hour):
    feeder = wb.from_dss(line(REGULATOR, *BANK))
    step = feeder.simulate().steps.set_index("hour").loc[hour]
    assert feeder.at(hour=hour).solve().loss_kw == pytest.approx(step.loss_kw, rel=1e-6)


def test_a_summary_names_the_hour_as_the_user_did():
    held = wb.from_dss(line()).at(hour=18, profile=DAY)
    assert "judged at hour 18 " in wb.what_if(held).summary
    assert held.solve().loss_kw == pytest.approx(plain_day(line()).loss_kw[18])


def test_each_customer_and_branch():
    def read(dss):
        dss.Circuit.SetActiveBus("far")
        pu = min(dss.Bus.puVmagAngle()[::2])
        dss.Circuit.SetActiveElement("line.street")
        return {"pu": pu, "amperes": dss.CktElement.CurrentsMagAng()[0]}

    script = line(*VILLAGE)
    day, right = wb.from_dss(script).simulate(), plain_day(script, read=read)
    volts = right.pu * 380 / 3**0.5  # PRODIST's bands for 220 V end at 202 and 191 V
    home = day.customers.set_index("load").loc["home"]
    assert (home.transformer, home.bus) == ("t", "far")
    assert home.vmin_pu == pytest.approx(right.pu.min(), abs=1e-6)
    assert home.drc_pct == pytest.approx(100 * (volts < 191).mean()) and home.drc_pct > 0
    assert home.drp_pct == pytest.approx(100 * volts.between(191, 202).mean()) and home.drp_pct > 0
    street = day.branches.set_index("branch").loc["street"]
    assert street.max_loading_pct == pytest.approx(2 * right.amperes.max(), rel=1e-5)
    assert street.overloaded_h == (right.amperes > 50).sum() > 0
    assert {"low", "medium"} == set(day.losses.level)


def test_check_looks_at_the_whole_day_and_offers_no_bank_for_low_voltage():
    feeder = wb.from_dss(line(*VILLAGE, last="Solve mode=daily stepsize=1h number=4"))
    assert "critical" not in set(feeder.solve().nodes.prodist)
    findings = feeder.check()
    (critical,) = findings[findings.iloc[:, 1].str.contains("critical")].itertuples()
    assert "bank" not in critical.remedy and "compensate" not in critical.remedy
    assert "judged at hour 4" in wb.what_if(feeder).summary
    result = wb.Problem(feeder, wb.Generators(1), minimise="daily_loss_kwh").result([0, 0])
    assert "24 times one instant" in result.summary


def test_a_week_a_measured_profile_and_weighted_days():
    feeder = wb.from_dss(line())
    day_kwh = plain_day(line()).loss_kw.sum()
    light_kwh = plain_day(line(last="Set LoadMult=0.5")).loss_kw.sum()
    assert feeder.simulate("week").loss_kwh == pytest.approx(7 * day_kwh)
    assert wb.from_dss(line(follows="")).simulate(DAY).loss_kwh == pytest.approx(day_kwh)
    year = feeder.simulate({"work": (DAY, 250), "rest": (DAY.assign(load=DAY.load / 2), 115)})
    assert year.hours == 8760
    assert year.loss_kwh == pytest.approx(250 * day_kwh + 115 * light_kwh)


def test_a_step_with_no_solution_is_named_and_left_out():
    script = line("BatchEdit Line..* length=15").replace("vminpu=0.5", "vminpu=0 vlowpu=0")
    day = wb.from_dss(script).simulate(DAY.assign(load=np.where(DAY.hour == 9, 4, HOMES)))
    right = plain_day(script).loss_kw
    assert (day.diverged, day.hours) == (1, 23)
    assert day.loss_kwh == pytest.approx(right.drop(9).sum(), rel=1e-6)
    assert np.isnan(day.steps.vmin_pu[9]) and "1 of the 24 steps" in day.summary
    assert "9:00" in day.summary and day.customers.vmin_pu.min() > 0.7


def test_a_stopped_run_says_how_far_it_came():
    run = wb.from_dss(line()).simulate("year", progress=stop_after(2))
    assert run.stopped and 0 < run.hours == len(run.steps) < 8760
    assert "was stopped" in run.summary


def test_it_saves_exports_and_draws(tmp_path):
    day = wb.from_dss(line(REGULATOR, *BATTERY, *VILLAGE)).simulate()
    again = wb.open_result(day.save(tmp_path / "day.json"))
    for table in ("steps", "customers", "losses", "branches", "operations", "violations"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(day, table))
    assert len(pd.read_csv(again.export(tmp_path / "day.csv"))) == 24
    assert "customers" in pd.read_excel(again.export(tmp_path / "day.xlsx"), None)
    assert day.summary[:20] in again.export(tmp_path / "day.html").read_text(encoding="utf-8")
    assert len(again.explore(color="drp")._picture["day"]["frames"]) == 24
    texts = [text.get_text() for text in again._flow.plot_profile().axes[0].texts]
    assert {"limit 0.93", "LV limit 0.921", "LV critical 0.871"} <= set(texts)


def bisected_kw(script):
    """The plant at c that keeps 1.05 pu through the day."""
    low, high = 0, 6000
    while high - low > 1:
        kw = (low + high) / 2
        plant = f"New PVSystem.new bus1=c kv=13.8 pmpp={kw} kva={kw} daily=sun vmaxpu=1.3"
        low, high = (kw, high) if plain_day(script, plant).vmax_pu.max() <= 1.05 else (low, kw)
    return low


OLD_PLANT = "New PVSystem.{} bus1={} kv=13.8 pmpp={kw} kva={kw} irradiance={} daily=sun vmaxpu=1.3"
DAYS = {
    "a source with a shape": line(
        shape("source", [1.02] * 9 + [1.04] * 6 + [1.02] * 9), "Edit Vsource.source daily=source"
    ),
    "a battery that is full by morning": line(*BATTERY),
    "a master that has run its day": line(last="Solve mode=daily stepsize=1h number=24"),
    "a shaded plant first": line(
        OLD_PLANT.format("shaded", "a", 0.5, kw=100), OLD_PLANT.format("field", "b", 1, kw=1000)
    ),
    "a shape on a generator alone": line(
        shape("night", [1] * 7 + [0.1] * 10 + [1] * 7),
        "New Generator.g bus1=c kv=13.8 kw=1500 pf=1 daily=night vmaxpu=1.3",
        follows="",
    ),
    "shapes in kW": line(
        shape("kw", [400] * 17 + [900] * 7, "useactual=yes"), "BatchEdit Load..* daily=kw"
    ),
    "a bank with a memory": line(*BANK),
}


@pytest.mark.parametrize("name", DAYS)
def test_hosting_over_time_is_bisection_on_the_run(name):
    feeder, right_kw = wb.from_dss(DAYS[name]), bisected_kw(DAYS[name])
    assert wb.hosting_over_time(feeder, buses="c").total_kw == pytest.approx(right_kw, rel=0.004)
    table = wb.hosting_map(feeder, profile="day").table.set_index("bus")
    assert table.capacity_kw["c"] == pytest.approx(right_kw, rel=0.01)


@pytest.mark.parametrize("name", ["a master that has run its day", "shapes in kW"])
def test_a_measured_load_replaces_the_shapes(name):
    steps = wb.from_dss(DAYS[name]).simulate(DAY).steps
    assert steps.load_kw[0] / steps.load_kw[19] == pytest.approx(0.4)


@pytest.mark.shared
def test_the_village_of_the_reference():
    day = wb.load(shared("cases", "works", "village.dss")).simulate()
    customers = day.customers.set_index("load").loc[["b1", "b2", "c2", "b3", "c3"]]
    assert day.loss_kwh == pytest.approx(986.9, abs=0.05)
    assert list(customers.drp_pct) == pytest.approx([0, 37.5, 25, 58.3, 25], abs=0.05)
    assert list(customers.drc_pct) == pytest.approx([0, 0, 12.5, 0, 41.7], abs=0.05)
