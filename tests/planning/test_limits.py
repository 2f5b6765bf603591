"""Which violations count: stated limits bind, and only today's are tolerated."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled, plain

# The home is at 0.891 pu, and the medium voltage is sound. The spur carries 80 % of its rating.
VILLAGE = """\
New Circuit.c basekv=13.8 bus1=s
New Line.sw1 bus1=s bus2=m r1=0.5 x1=0.4 length=1
New Line.spur bus1=m bus2=n r1=0.5 x1=0.4 length=1 normamps=30
New Line.sw2 bus1=s bus2=m r1=0.6 x1=0.4 length=1 enabled=no
New Load.mill bus1=n kv=13.8 kw=570 pf=1
New Transformer.t buses=[m lv] conns=[delta wye] kvs=[13.8 0.22] kvas=[75 75] xhl=3.5
New Line.lv bus1=lv bus2=home r1=0.17 x1=0.03 r0=0.17 x0=0.03 length=1
New Load.home bus1=home kv=0.22 kw=24 pf=0.92 vminpu=0.7
Set VoltageBases=[13.8 0.22]
CalcVoltageBases
"""
SMALL_BANK = wb.Capacitors(1, (0, 10))
SHORT = {"seed": 1, "max_candidates": 100}
PLANNERS = {
    "what_if": lambda f, **o: wb.what_if(f, kvar_per_phase={"m": 1}, **o),
    "compensate": lambda f, **o: wb.compensate(f, target_pu=0.9, target_bus="m", **o),
    "reconfigure": lambda f, **o: wb.reconfigure(f, **SHORT, **o),
    "balance": lambda f, **o: wb.balance_voltages(f, max_banks=1, setpoints_pu=None, **SHORT, **o),
    "allocate": lambda f, **o: wb.allocate_capacitors(f, max_banks=1, **SHORT, **o),
}
OTHERS = {
    "problem": lambda f: wb.Problem(f, SMALL_BANK).solve(seed=1, evaluations=20),
    "capacity": wb.hosting_capacity,
    "map": wb.hosting_map,
    "rooftops": lambda f: wb.hosting_monte_carlo(f, scenarios=2, max_penetration_pct=2, seed=1),
    "over time": lambda f: wb.hosting_over_time(f, profile=pd.DataFrame({"irradiance": [1]})),
    "uncertainty": lambda f: wb.load_uncertainty(f, wb.what_if(f), samples=2, seed=1),
}


@cache
def village():
    return wb.from_dss(VILLAGE)


@pytest.mark.parametrize("study", PLANNERS | OTHERS)
def test_a_tolerated_violation_is_in_the_summary(study):
    result = (PLANNERS | OTHERS)[study](village())
    assert result.feasible
    assert set(result.violations.status) == {"existing"}
    assert "undervoltage is tolerated at home." in result.summary


@pytest.mark.parametrize("study", PLANNERS)
def test_a_stated_limit_binds_at_low_voltage_too(study):
    result = PLANNERS[study](village(), vmin_pu=0.93)
    assert not result.feasible
    assert "What blocks: undervoltage at 3 places. The worst is 0.8" in result.summary
    assert PLANNERS[study](village(), vmin_pu=0.93, tolerate_existing=True).feasible


@pytest.mark.parametrize(
    "options", [{"must_clear": ["undervoltage"]}, {"limits": wb.Limits.prodist()}]
)
def test_a_problem_that_leaves_a_home_critical_is_not_feasible(options):
    problem = wb.Problem(village(), SMALL_BANK, **options)
    assert not problem.evaluate(problem.high).feasible[0]
    assert set(problem.result(problem.high).violations.status) == {"remains"}


@pytest.mark.parametrize(
    ("stated", "limit"),
    [
        ({"max_loading_pct": 100}, "overload"),
        ({"ampacity_a": 500}, "overload"),
        ({"vmax_pu": 1.05}, "overvoltage"),
        ({"allow_export": False}, "reverse flow"),
    ],
)
def test_a_limit_is_stated_even_at_its_defaults_value(stated, limit):
    feeder = village().edit("Edit Vsource.source pu=1.06\nNew Generator.g bus1=n kv=13.8 kw=1500")
    usual = wb.Problem(feeder, SMALL_BANK, limits=wb.Limits())
    assert usual.result(usual.low).feasible
    problem = wb.Problem(feeder, SMALL_BANK, limits=wb.Limits(**stated))
    assert set(problem.result(problem.low).violations.query("status == 'remains'").limit) == {limit}
    assert not problem.evaluate(problem.low).feasible[0]


def test_what_more_load_breaks_is_not_existing():
    levels = [wb.LoadLevel(1, 24), wb.LoadLevel(1.4, 0, "year 5")]
    problem = wb.Problem(village(), SMALL_BANK, levels=levels)
    assert not problem.evaluate(problem.low).feasible[0]
    grown = {"max_loading_pct": 100, "load_growth": 0.09, "years": 5, "tolerate_existing": True}
    for result in (
        problem.result(problem.low),
        wb.what_if(village(), load_scale=1.4),
        wb.allocate_capacitors(village(), banks=[], **grown),
    ):
        assert not result.feasible
        assert "overload at spur" in result.summary
        statuses = result.violations.groupby("limit").status.agg(set)
        assert dict(statuses) == {"overload": {"arises"}, "undervoltage": {"existing"}}


def test_what_todays_feeder_breaks_at_light_load_is_existing():
    feeder = village().edit(
        "New Capacitor.k bus1=home kv=0.22 kvar=20\nEdit Vsource.source pu=1.04"
    )
    assert feeder.solve().vmax_pu < 1.05
    problem = wb.Problem(feeder, SMALL_BANK, levels=[wb.LoadLevel(0.1, 12), wb.LoadLevel(1, 12)])
    result = problem.result(problem.low)
    assert result.feasible
    assert "overvoltage is tolerated" in result.summary


@pytest.mark.parametrize(("past_pu", "feasible"), [(0.8e-5, True), (1.2e-5, False)])
def test_one_tolerance_decides_for_both_solvers(past_pu, feasible):
    dss = plain(VILLAGE, "Set Tolerance=1e-10 MaxIterations=99", "Solve")
    pu = np.array(dss.Circuit.AllBusMagPu())
    dss.Circuit.SetActiveElement("line.spur")
    loading_pct = 100 * max(dss.CktElement.CurrentsMagAng()[::2]) / 30
    for stated in (
        {"vmin_pu": pu.min() + past_pu},
        {"vmin_pu": 0.8, "vmax_pu": pu.max() - past_pu},
        {"vmin_pu": 0.8, "max_loading_pct": loading_pct - 100 * past_pu},
    ):
        problem = wb.Problem(village(), SMALL_BANK, limits=wb.Limits(**stated))
        assert problem.evaluate(problem.low).feasible[0] == feasible
        assert problem.result(problem.low).feasible == feasible


@pytest.mark.parametrize(("kw", "status"), [(0.002, "existing"), (0.05, "worsened")])
def test_a_tolerated_violation_may_not_grow(kw, status):
    problem = wb.Problem(village(), wb.Loads(1, kw=kw, buses=["home"]))
    assert set(problem.result(problem.low).violations.status) == {status}
    assert problem.evaluate(problem.low).feasible[0] == (status == "existing")


def test_the_excess_adds_up_over_levels_and_caps():
    """0.01 pu past a limit counts as one, and so does a tenth of a cap."""
    feeder, levels = bundled("baranwu33"), [wb.LoadLevel(1, 12), wb.LoadLevel(0.9, 12)]
    lowest_pu = [feeder.solve(load_scale=level.scale).vmin_pu for level in levels]
    problem = wb.Problem(
        feeder,
        wb.Loads(1, kw=1, buses=["2"]),
        limits=wb.Limits(vmin_pu=0.95),
        levels=levels,
        at_most={"total_kw": 0.8},
    )
    expected = sum((0.95 - pu) / 0.01 for pu in lowest_pu) + 2.5
    assert problem.evaluate(problem.low).excess[0] == pytest.approx(expected, abs=0.01)
    assert "total_kw is 1, and its cap is 0.8" in problem.result(problem.low).summary


@pytest.mark.parametrize(("kv", "expected"), [(2.3, "adequate"), (2.4, "precarious")])
def test_prodists_low_voltage_reaches_2300_volts(kv, expected):
    feeder = wb.from_dss(f"New Circuit.c basekv={kv} pu=0.925\nSet VoltageBases=[{kv}]\nCalcV")
    assert set(feeder.solve().nodes.prodist) == {expected}
