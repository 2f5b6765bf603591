"""Each figure of a Problem, against values computed here from plain OpenDSS."""

import numpy as np
import pytest

import workbench as wb
from tests.helpers import plain

FEEDER = """\
New Circuit.c basekv=12.47 bus1=s pu=1.02 mvasc3=900 mvasc1=900
New Linecode.wire nphases=3 r1=0.4 x1=0.6 r0=0.9 x0=1.8 c1=0 c0=0 units=km normamps=200
New Line.one bus1=s bus2=a linecode=wire length=3 units=km
New Line.two bus1=a bus2=b linecode=wire length=4 units=km normamps=120
New Line.three bus1=b.2 bus2=c.2 phases=1 r1=0.8 x1=0.9 length=2 units=km
New Load.a bus1=a kv=12.47 kw=900 kvar=400 vminpu=0.7 vmaxpu=1.3
New Load.b bus1=b kv=12.47 kw=1100 kvar=600 vminpu=0.7 vmaxpu=1.3
New Load.c bus1=c.2 phases=1 kv=7.2 kw=350 kvar=150 vminpu=0.7 vmaxpu=1.3
Set VoltageBases=[12.47]
CalcVoltageBases
"""
HELD = "kv=12.47 status=fixed vminpu=0.5 vmaxpu=1.5"
VMIN_PU, VMAX_PU = 0.97, 1.01
LIMITS = wb.Limits(vmin_pu=VMIN_PU, vmax_pu=VMAX_PU)
DAY = [(0.3, 6), (1.2, 3), (0.8, 15)]  # the worst level is neither the first nor the last
KVAR_PER_KW = 0.75  # at a power factor of 0.8
# Each decision has one plan, or that at its highest point; and here it is in OpenDSS's words.
PLANS = {
    "generator": (
        wb.Generators(1, kw=800, power_factor=0.8, buses=["b"]),
        f"New Generator.g bus1=b kw=800 kvar={800 * KVAR_PER_KW} {HELD}",
    ),
    "absorbing generator": (
        wb.Generators(1, kw=800, power_factor=-0.8, buses=["b"]),
        f"New Generator.g bus1=b kw=800 kvar={-800 * KVAR_PER_KW} {HELD}",
    ),
    "generator of free power factor": (
        wb.Generators(1, kw=800, power_factor=(0.8, 1), buses=["b"]),
        f"New Generator.g bus1=b kw=800 kvar={800 * KVAR_PER_KW} {HELD}",
    ),
    "load": (
        wb.Loads(1, kw=400, power_factor=0.8, buses=["a"]),
        f"New Load.new bus1=a kw=400 kvar={400 * KVAR_PER_KW} {HELD}",
    ),
    "load of free power factor": (
        wb.Loads(1, kw=400, power_factor=(0.8, 1), buses=["a"]),
        f"New Load.new bus1=a kw=400 kvar={400 * KVAR_PER_KW} {HELD}",
    ),
    "two loads at one bus": (
        wb.Loads(2, kw=200, buses=["a"]),
        f"New Load.new bus1=a kw=400 kvar=0 {HELD}",
    ),
    "bank": (
        wb.Capacitors(1, 900, "impedance", buses=["b"]),
        "New Capacitor.k bus1=b kv=12.47 kvar=900",
    ),
    "bank of constant power": (
        wb.Capacitors(1, kvar_per_phase=300, buses=["b"]),
        f"New Load.k bus1=b kw=0 kvar=-900 {HELD}",
    ),
    "series capacitor": (
        wb.SeriesCapacitors(1, ohm=1.2, buses=["b"]),
        "Edit Line.two r1=0.4 x1=0.3 r0=0.9 x0=1.5 c1=0 c0=0 length=4 units=km",
    ),
    "source": (wb.SourceVoltage([1.04]), "Edit Vsource.source pu=1.04"),
}


def by_hand(script, scale):
    """The figures of one level."""
    dss = plain(script, f"Set LoadMult={scale} Tolerance=1e-10 MaxIterations=99", "Solve")
    pu = np.array(dss.Circuit.AllBusMagPu())
    pu = pu[pu > 0.01]
    unbalance_pct = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        if dss.Bus.NumNodes() == 3 and (sequences := dss.Bus.SeqVoltages())[1] > 1:
            unbalance_pct[bus] = 100 * sequences[2] / sequences[1]
    loading_pct = []
    for line, rating_a in (("one", 200), ("two", 120)):
        dss.Circuit.SetActiveElement(f"line.{line}")
        loading_pct.append(100 * max(dss.CktElement.CurrentsMagAng()[::2]) / rating_a)
    return {
        "loss_kw": dss.Circuit.Losses()[0] / 1000,
        "loss_kvar": dss.Circuit.Losses()[1] / 1000,
        "source_kw": -dss.Circuit.TotalPower()[0],
        "source_kvar": -dss.Circuit.TotalPower()[1],
        "vmin_pu": pu.min(),
        "vmax_pu": pu.max(),
        "voltage_deviation_pu": np.abs(pu - 1).mean(),
        "undervoltage_pu": np.maximum(VMIN_PU - pu, 0).sum(),
        "overvoltage_pu": np.maximum(pu - VMAX_PU, 0).sum(),
        "max_unbalance_pct": max(unbalance_pct.values()),
        "unbalance_pct": sum(pct for bus, pct in unbalance_pct.items() if bus != "s"),
        "max_loading_pct": max(loading_pct),
    }


def over_a_day(scripts, day):
    each = [by_hand(script, scale) for script, (scale, _) in zip(scripts, day, strict=True)]
    hours, figures = [hours for _, hours in day], {}
    for name in each[0]:
        values = [level[name] for level in each]
        if name == "vmin_pu":
            figures[name] = min(values)
        elif name.startswith(("max_", "vmax", "under", "over")):
            figures[name] = max(values)
        else:
            figures[name] = np.average(values, weights=hours)
    return figures | {"daily_loss_kwh": 24 * figures["loss_kw"]}


def assert_figures(problem, x, expected):
    near = pytest.approx(expected, rel=2e-5, abs=2e-5)
    assert dict(problem.evaluate(x).iloc[0][list(expected)]) == near
    confirmed = problem.result(x).figures
    assert {name: confirmed[name] for name in expected} == near


@pytest.mark.parametrize(
    ("day", "solver"), [([(1, 24)], "batch"), (DAY, "batch"), (DAY, "opendss")], ids=str
)
@pytest.mark.parametrize("name", PLANS)
def test_each_figure_of_each_decision(name, day, solver):
    decision, commands = PLANS[name]
    levels = [wb.LoadLevel(*level) for level in day] if len(day) > 1 else None
    problem = wb.Problem(wb.from_dss(FEEDER), decision, limits=LIMITS, levels=levels, solver=solver)
    assert_figures(problem, problem.high, over_a_day([FEEDER + commands] * len(day), day))


def test_the_figures_of_several_decisions_are_added_up():
    costs = wb.BankCosts(
        fixed=1000, per_kvar=10, three_phase=2, install_single=50, install_three=70
    )
    decisions = [
        wb.Generators(2, kw=300, buses=["a"]),
        wb.Loads(1, kw=150, buses=["b"]),
        wb.Capacitors(2, kvar_per_phase=100, buses=["b"], costs=costs),
        wb.Capacitors(1, kvar_per_phase=40, buses=["c"], phases="single", costs=costs),
        wb.SeriesCapacitors(2, ohm=0.25, buses=["a"]),
    ]
    problem = wb.Problem(wb.from_dss(FEEDER), decisions)
    expected = {
        "total_kw": 2 * 300 + 150,
        "total_kvar": 2 * 300 + 40,
        "cost": 2 * (2 * (1000 + 10 * 100) + 70) + (1000 + 10 * 40 + 50),
        "banks": 3,
        "single_banks": 1,
        "three_phase_banks": 2,
        "buses": 2,
        "total_ohm": 0.5,
    }
    assert_figures(problem, problem.high, expected)


def test_a_switched_bank_is_off_at_some_levels_and_costs_more():
    bank = wb.Capacitors(1, 900, "impedance", buses=["b"], switched=True, switch_cost=5000)
    levels = [wb.LoadLevel(*level) for level in DAY]
    problem = wb.Problem(wb.from_dss(FEEDER), bank, limits=LIMITS, levels=levels)
    always, from_middle_load = [1, 0, 0], [1, 0, 1]
    on = FEEDER + PLANS["bank"][1]
    assert_figures(problem, from_middle_load, over_a_day([FEEDER, on, on], DAY))
    assert np.diff(problem.evaluate([always, from_middle_load]).cost) == [5000]


@pytest.mark.parametrize("solver", ["batch", "opendss"])
def test_buses_that_switching_leaves_dead_count_in_no_figure(solver):
    tie = (
        "New Line.sw1 bus1=s bus2=x switch=yes\nNew Line.link bus1=x bus2=y linecode=wire\n"
        "New Line.sw2 bus1=y bus2=b switch=yes\nOpen Line.sw1 2\nOpen Line.sw2 1\nSet VoltageB"
    )
    script = FEEDER.replace("Set VoltageB", tie)
    switches = wb.Switches(["sw1", "sw2", "two"])
    problem = wb.Problem(wb.from_dss(script), switches, limits=LIMITS, solver=solver)
    assert problem.result(problem.low).plan.empty
    assert_figures(problem, problem.low, by_hand(script, 1) | {"operations": 0})


@pytest.mark.parametrize("solver", ["batch", "opendss"])
@pytest.mark.parametrize(
    ("existing", "then"),
    [
        ("Generator.g kw=500 pf=0.8", "Generator.g kw=200 pf=0.8"),
        ("Generator.g kw=0 pf=1", "Generator.g kw=200 pf=1"),
        ("PVSystem.g pmpp=2000 kva=2000 irradiance=0.4", "Generator.g kw=200 pf=1"),
        ("Load.idle kw=0 kvar=0", "Generator.g kw=200 pf=1"),
    ],
)
def test_a_levels_generation_sets_the_generator_that_is_there(existing, then, solver):
    place = "bus1=b kv=12.47 vminpu=0.7 vmaxpu=1.3"
    feeder = wb.from_dss(f"{FEEDER}New {existing} {place}")
    level = wb.LoadLevel(0.7, 24, generation_kw={"b": 200})
    decision, commands = PLANS["bank"]
    problem = wb.Problem(feeder, decision, limits=LIMITS, levels=[level], solver=solver)
    assert_figures(problem, problem.high, by_hand(f"{FEEDER}New {then} {place}\n{commands}", 0.7))


@pytest.mark.parametrize("solver", ["batch", "opendss"])
def test_a_load_that_follows_a_shape_in_kw_moves_whole(solver):
    """The loads come before the lines, so that a move makes OpenDSS number the nodes anew."""
    script = (
        "New Circuit.c basekv=12.47 bus1=s pu=1.02\n"
        "New LoadShape.meter npts=2 interval=12 mult=[400 400] useactual=yes\n"
        "New Load.p phases=1 bus1=b.{} kv=7.2 kw=50 pf=0.9 vminpu=0.7 daily=meter\n"
        "New Load.o phases=1 bus1=b.1 kv=7.2 kw=300 pf=0.9 vminpu=0.7\n"
        "New Line.one bus1=s bus2=a r1=1 x1=1 r0=2 x0=3 normamps=200\n"
        "New Line.two bus1=a bus2=b r1=1 x1=1 r0=2 x0=3 normamps=120\n"
        "Set VoltageBases=[12.47]\nCalcVoltageBases\nSet Mode=daily Number=1 Hour=11"
    )
    feeder, moves = wb.from_dss(script.format(1)), wb.PhaseMoves(1, loads=["Load.P"])
    problem = wb.Problem(feeder, moves, limits=LIMITS, solver=solver)
    for gene in (2, 0, 1):
        assert_figures(problem, [gene], by_hand(script.format(gene + 1), 1))


def test_a_series_capacitor_in_a_line_that_may_open():
    tie = "New Line.tie bus1=s bus2=b linecode=wire length=5 units=km enabled=no\nSet VoltageB"
    script = FEEDER.replace("Set VoltageB", tie)
    decisions = [wb.Switches(["tie", "two"]), PLANS["series capacitor"][0]]
    problem = wb.Problem(wb.from_dss(script), decisions, limits=LIMITS)
    swapped = f"{script}Enable Line.tie\nOpen Line.two 1\nOpen Line.two 2"
    for opened, expected in ((1, swapped), (0, script + PLANS["series capacitor"][1])):
        assert_figures(problem, [opened, 0, 0], {"loss_kw": by_hand(expected, 1)["loss_kw"]})
