"""Works on the batch solver, and `reinforce` and `connect` on real feeders."""

import time
from unittest import mock

import numpy as np
import pytest

import workbench as wb
from tests.benchmarks.rivals import in_own_process, seconds
from tests.helpers import bundled, plain, shared
from tests.works.villages import AREAS, GROWTH, LIMITS, WORKS, village
from workbench.engine.works._search import WorksSearch
from workbench.files import default_catalogue

pytestmark = pytest.mark.benchmark
MASTERS = {
    "alpe": "alpe/000_master_py.dss",
    "smartds": "smartds/Master.dss",
    "8500": "ieee/8500-Node/Master.dss",
}


@pytest.mark.parametrize("changed", [6, 118])
def test_conductors_against_a_tuned_loop(changed):
    """The loop changes only the lines that differ, by their codes, and reads the same figures."""
    feeder, rng = bundled("ieee123"), np.random.default_rng(1)
    problem = wb.Problem(feeder, wb.Conductors())
    plans = np.zeros((2048, len(problem.low)), dtype=int)
    for plan in plans:
        plan[rng.choice(len(plan), changed, replace=False)] = rng.integers(1, 6, changed)
    problem.cost(plans[:1])

    wires = [wire for wire in default_catalogue().conductors if wire.level == "medium"]
    codes = [
        f"New Linecode.w{form}_{phases} nphases={phases} r1={wire.z_ohm_km.real} "
        f"x1={wire.z_ohm_km.imag} r0={wire.z_ohm_km.real + 0.3} x0=1.2 units=km"
        for form, wire in enumerate(wires, 1)
        for phases in (1, 2, 3)
    ]
    dss = plain(feeder.to_dss(), *codes, "Set Tolerance=1e-7 MaxIterations=100", "Solve")
    lines = [(line.Idx(), line.LineCode(), line.Phases()) for line in dss.Lines if line.LineCode()]
    taps = list(feeder.solve().taps.values())

    def rival():
        now = np.zeros(len(lines), dtype=int)
        for plan in plans[:64]:
            for at in np.flatnonzero(plan != now).tolist():
                index, code, phases = lines[at]
                dss.Lines.Idx(index)
                dss.Lines.LineCode(f"w{plan[at]}_{phases}" if plan[at] else code)
            for index, tap in enumerate(taps, 1):
                dss.RegControls.Idx(index)
                if dss.RegControls.TapNumber() != tap:
                    dss.RegControls.TapNumber(tap)
            now = plan
            dss.Solution.Solve()
            dss.Circuit.Losses(), dss.Circuit.AllBusMagPu(), dss.PDElements.AllMaxCurrents()

    with mock.patch.dict("os.environ", OMP_NUM_THREADS="1"):
        ours_s, rival_s = seconds(lambda: problem.cost(plans), rival) / [len(plans), 64]
    print(f"\n{changed} lines: {1e6 * ours_s:.0f} µs, {rival_s / ours_s:.0f} times")
    assert rival_s > 20 * ours_s


def test_switches_beside_banks_against_the_radial_kernel():
    problems = [
        wb.Problem(bundled("baranwu33"), [wb.Switches(), wb.Capacitors(2, (0, 900), model)])
        for model in ("power", "impedance")
    ]
    low, high = problems[0].low, problems[0].high
    points = np.random.default_rng(1).uniform(low, high, (2048, len(low)))
    points[:, :5] *= 0.3  # so that most states carry their load
    with mock.patch.dict("os.environ", OMP_NUM_THREADS="1"):
        radial_s, matrix_s = seconds(*(lambda one=one: one.cost(points) for one in problems))
    print(f"\nBanks of constant impedance take {matrix_s / radial_s:.1f} times as long")
    assert matrix_s < 5 * radial_s


def greedy(search, goal, is_thorough=True):
    """Replace what is overloaded, then take the best cure for its money, until nothing helps."""
    plan, areas = search.nothing, search.works.areas
    is_overload = (search.works.places.limit == "overload").to_numpy()[goal.wanted]
    for is_counted in (is_overload, is_overload | True):
        for _ in range(40):
            margins = search.judged(plan, goal.years).margins
            if not (margins[goal.wanted][is_counted] > 0).any():
                break
            effects = search.effects(plan, goal.years, search.option > 0)
            after = margins + effects.margins.toarray()
            excess = [
                own[..., goal.wanted][..., is_counted].clip(0).sum(-1) for own in (margins, after)
            ]
            cure = (excess[0] - excess[1]) * (after <= np.maximum(goal.ceiling, margins)).all(
                axis=1
            )
            worth = np.where(cure > 1e-4, cure / effects.price.clip(1), 0)
            if not worth.any():
                break
            # Each area takes its own best, unless the trunk's is better.
            own_area, plan = areas[effects.choice], plan.copy()
            in_trunk = worth[own_area < 0].max(initial=0)
            for area in np.unique(own_area):
                best = np.where(own_area == area, worth, 0).argmax()
                is_taken = worth[best] == worth.max() or (area >= 0 and worth[best] > in_trunk)
                if own_area[best] == area and is_taken:
                    plan[effects.choice[best]] = effects.option[best]
    return plan


def reinforced(name, is_greedy=False, budget=None):
    started, options = time.perf_counter(), {"works": WORKS, "limits": LIMITS, **GROWTH}
    if name == "village":
        feeder = wb.from_dss(village())
    else:
        feeder, options = wb.load(shared("public-models", MASTERS[name])), {}
    with mock.patch.object(WorksSearch, "cheapest", greedy if is_greedy else WorksSearch.cheapest):
        plan = wb.reinforce(feeder, **options, budget=budget, progress=False)
    customers = plan.after_simulation.customers
    over = int(((customers.drp_pct > 3) | (customers.drc_pct > 0.5)).sum())
    return plan.cost, plan.customers_cured, len(plan.uncured), over, time.perf_counter() - started


@pytest.mark.shared
@pytest.mark.parametrize("name", ["village", *MASTERS])
def test_it_is_never_dearer_than_a_greedy_rule(name):
    shared("public-models")
    ours, peak_mb = in_own_process("test_works", f"reinforced({name!r})")
    cost, cured, left, over, took_s = ours
    rival_cost, rival_cured, rival_left, *_ = reinforced(name, is_greedy=True)
    print(
        f"\n{name}: {cost:,.0f} cures {cured} and leaves {left} places, in {took_s:.0f} s and "
        f"{peak_mb:.0f} MB. Greedy: {rival_cost:,.0f} cures {rival_cured} and leaves {rival_left}"
    )
    assert left <= rival_left and (not over or name != "alpe")
    if cost > rival_cost and left < rival_left:  # the rule gave up sooner, so give ours its money
        cost, cured, *_ = reinforced(name, budget=rival_cost)
        print(f"With that budget: {cost:,.0f} cures {cured}")
    assert cost <= rival_cost and cured >= rival_cured


def test_time_grows_in_proportion_to_the_areas():
    def reinforcing(count):
        areas = [(1 / count, *AREAS[n % 3][1:]) for n in range(count)]
        feeder = wb.from_dss(village(areas, 100).replace("normamps=200", "normamps=2000"))
        return lambda: wb.reinforce(feeder, works=WORKS, limits=LIMITS, **GROWTH, progress=False)

    few_s, many_s = seconds(reinforcing(30), reinforcing(120), repeats=1)
    print(f"\n30 areas: {few_s:.1f} s. 120 areas: {many_s:.1f} s")
    assert many_s < 5 * few_s


@pytest.mark.shared
@pytest.mark.parametrize(
    ("bus", "size"),
    [("uc2531956", {"pv_kw": 40}), ("749131", {"pv_kw": 3000}), ("749131", {"load_kw": 1500})],
)
def test_a_request_on_alpe(bus, size):
    feeder = wb.load(shared("public-models", MASTERS["alpe"]))
    started = time.perf_counter()
    answer = wb.connect(feeder, bus, **size, progress=False)
    print(f"\n{size} at {bus}: {time.perf_counter() - started:.0f} s")
    assert not answer.allowed and "works" in set(answer.remedies.remedy)
