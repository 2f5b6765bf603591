"""Simulations and plans over time, against OpenDSS's own loops."""

import tracemalloc

import numpy as np
import pytest

import workbench as wb
from tests.benchmarks.rivals import TunedLoop, seconds
from tests.helpers import bundled, plain, shared
from tests.time.days import DAY, made_up_year
from workbench.feeder import Bank, all_phases, base_of

pytestmark = pytest.mark.benchmark


@pytest.mark.shared
def test_a_week_of_alpe():
    master = shared("public-models", "alpe", "000_master_py.dss")
    feeder = wb.load(master)
    feeder.solve()

    def bare():
        """It compiles the model too, as a simulation does, and solves to the same tolerance."""
        dss = plain(f'Redirect "{master}"', "Set Mode=daily StepSize=1h Number=1 Tolerance=1e-6")
        for _ in range(168):
            dss.Solution.Solve()
            dss.Circuit.AllBusMagPu()

    ours_s, bare_s = seconds(lambda: feeder.simulate("week", progress=False), bare, repeats=2)
    print(f"\nA week of alpe: {ours_s:.1f} s, and {bare_s:.1f} s bare: {ours_s / bare_s:.2f} times")
    assert ours_s < 1.5 * bare_s


def test_a_year_takes_no_more_memory_for_each_node():
    """A table of the steps grows with them, but alike on every feeder."""
    year, peaks_mb = made_up_year(0.25), {}
    for name in ("ieee13", "mantovani136"):
        for steps in (96, len(year)):
            bundled(name).simulate(DAY)
            tracemalloc.start()
            bundled(name).simulate(year.iloc[:steps], progress=False)
            peaks_mb[name, steps] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
    day_mb, year_mb = (peaks_mb["mantovani136", n] - peaks_mb["ieee13", n] for n in (96, len(year)))
    print(f"\nThe further nodes take {day_mb:.1f} MB for a day, and {year_mb:.1f} MB for a year")
    assert year_mb < 1.2 * day_mb


def test_a_plan_s_day_with_regulators_acting():
    feeder = bundled("ieee123")
    problem = wb.Problem(feeder, wb.Capacitors(3, (0, 600)), profile=DAY)
    points = np.random.default_rng(1).uniform(problem.low, problem.high, (256, len(problem.low)))
    problem.cost(points[:1])

    network = base_of(feeder).network
    units = [Bank(bus, "A", "wye", "power") for bus in network.three_phase[3:12]]
    assert all(all_phases(network, unit.bus)[2] == "wye" for unit in units)
    shape = f"New LoadShape.day npts=24 interval=1 mult={DAY.load.tolist()}"
    dss = plain(feeder.to_dss(), shape, "BatchEdit Load..* daily=day", "Set Tolerance=1e-7")
    loop = TunedLoop(dss, feeder, units)
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 MaxIterations=100")
    plans = np.random.default_rng(1).uniform(0, 200, (16, len(units)))

    def rival():
        for plan in plans:
            for _ in range(24):
                loop.figures(plan)

    ours_s, rival_s = seconds(lambda: problem.cost(points), rival) / [len(points), len(plans)]
    print(
        f"\nA day: {1e3 * ours_s:.2f} ms, against {1e3 * rival_s:.1f}: {rival_s / ours_s:.0f} times"
    )
    assert rival_s > 20 * ours_s
