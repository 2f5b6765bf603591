import itertools

import numpy as np
import pytest
from deap import base, tools

import workbench as wb
from tests.helpers import SMALL, assert_replays, bundled, model, plain, stop_after
from workbench import search
from workbench.engine.plans._sites import SIZES_KVAR, Layout, Sites
from workbench.feeder._feeder import base_of
from workbench.planning import OwnRun
from workbench.studies.santos2015.coding import Coding, Rules
from workbench.studies.santos2015.fitness import Fitness
from workbench.studies.santos2015.merging import Merger
from workbench.studies.santos2015.search import Found, by_margins
from workbench.studies.unbalance import BalanceOptions

QUICK = {"seed": 1, "max_candidates": 8000}
SHORT = wb.GeneticSettings(individuals=40, generations=40, chained=2)


@pytest.fixture(scope="module")
def study():
    return wb.thesis_case("santos2015", "study 2")


def summed_in_plain_opendss(banks):
    units = [
        f"New Capacitor.c{n} phases=1 bus1={bus}.{phase} kv={12.47 / 3**0.5} kvar={kvar}"
        for n, (bus, phase, kvar) in enumerate(banks)
    ]
    dss, total = plain(SMALL, *units, "Set Tolerance=1e-8\nSolve"), 0
    for bus in ("mid", "end"):
        dss.Circuit.SetActiveBus(bus)
        total += 100 * dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1]
    return total


@pytest.mark.parametrize("method", ["exhaustive", "default", "thesis"])
def test_each_method_finds_the_optimum_of_plain_enumeration(tmp_path, method):
    places = list(itertools.product(("mid", "end"), (1, 2, 3)))
    best = min(
        summed_in_plain_opendss([(*first, 100), (*second, 200)])
        for first, second in itertools.product(places, places)
    )
    feeder = model(tmp_path)
    options = {"stock": {"single": {100: 1, 200: 1}}, "setpoints_pu": None, "runs": 2, **QUICK}
    options |= {"weights": (1500, 0, 0, 0), "genetic": SHORT, "margin_pct": 0}
    result = wb.balance_voltages(feeder, method=method, **options)
    assert result.unbalance_pct == pytest.approx(best, abs=1e-5)
    assert result.cost == 1000
    assert_replays(feeder, result)


def test_the_default_reaches_the_proved_optimum_of_study_2(study):
    result = wb.balance_voltages(study[0], budget=36_280, seed=1, max_candidates=30_000, **study[1])
    assert result.feasible
    assert result.unbalance_pct == pytest.approx(3.426, abs=1e-3)
    assert result.candidates <= 30_100


@pytest.mark.parametrize(
    ("cap", "used"),
    [
        ({"budget": 50_000}, lambda plan: plan.cost.sum()),
        ({"max_banks": 2}, len),
        ({"max_buses": 1}, lambda plan: plan.bus.nunique()),
        ({"max_kvar": 900}, lambda plan: (plan.kvar * plan.phases.str.len()).sum()),
        ({"max_three_phase_banks": 0}, lambda plan: (plan.phases == "ABC").sum()),
    ],
)
def test_caps_hold(study, cap, used):
    result = wb.balance_voltages(study[0], **cap, **study[1], **QUICK)
    assert result.feasible
    assert used(result.plan) <= next(iter(cap.values()))


@pytest.mark.parametrize("method", ["default", "thesis", "front"])
def test_a_seed_gives_the_same_answer_on_any_number_of_workers(study, method):
    options = {"method": method, "runs": 3, "genetic": SHORT, "seed": 5, "max_candidates": 2000}
    one, two = (wb.balance_voltages(study[0], workers=n, **options, **study[1]) for n in (1, 2))
    assert one.runs.equals(two.runs)
    assert one.plan.equals(two.plan)


@pytest.mark.parametrize("method", ["default", "thesis", "front"])
def test_a_stop_returns_the_best_so_far(study, method):
    result = wb.balance_voltages(study[0], method=method, progress=stop_after(40), seed=1)
    assert result.stopped
    assert result.unbalance_pct < result.base_unbalance_pct


def test_the_front_trades_cost_for_unbalance_and_any_row_can_be_picked(study):
    result = wb.balance_voltages(
        study[0], method="front", seed=1, max_candidates=20_000, **study[1]
    )
    front = result.front
    assert len(front) > 5
    assert (np.diff(front.cost) > 0).all()
    assert (np.diff(front.unbalance_pct) < 0).all()
    picked = result.pick(2)
    assert (picked.cost, picked.unbalance_pct) == (front.cost[2], front.unbalance_pct[2])
    assert_replays(study[0], picked)


def test_a_short_stock_says_what_blocks_and_what_to_buy(study):
    result = wb.balance_voltages(study[0], stock={"single": {25: 1}}, **study[1], **QUICK)
    assert not result.feasible
    assert "What blocks: " in result.summary
    assert result.with_purchase.feasible
    assert len(result.to_buy) > 0
    assert_replays(study[0], result.with_purchase)


def test_a_target_gets_the_cheapest_plan_that_meets_it(study):
    result = wb.balance_voltages(
        study[0], target_pct=3.43, seed=1, max_candidates=40_000, **study[1]
    )
    assert (result.feasible, result.cost) == (True, 36_280)


def test_an_operator_is_swapped_in_one_line(study):
    toolbox = base.Toolbox()
    toolbox.register("mate", search.deap_mate(tools.cxTwoPoint))
    options = {"method": "thesis", "runs": 1, "genetic": SHORT, "seed": 1, **study[1]}
    swapped, usual = (wb.balance_voltages(study[0], toolbox=t, **options) for t in (toolbox, None))
    assert not swapped.history.equals(usual.history)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("A25 A25 A50", "A100"),  # rule 1
        ("A50 B50 C50", "ABC50"),  # rule 2
        ("ABC50 A50 B100", "A100 B150 C50"),  # rule 3
        ("A500 A350", "A350 A500"),
    ],
)
def test_merging_rules(given, expected):
    sites = Sites(base_of(bundled("santos13")).network, ["675"], "power")

    def placed(text):
        words = [(w.rstrip("0123456789"), float(w.lstrip("ABC"))) for w in text.split()]
        return sorted(sites.placed([("675", *word) for word in words]))

    merge, wanted = Merger(sites, SIZES_KVAR, wb.BankCosts()), Layout.of(placed(expected))
    found = Layout(*merge(*Layout.of(placed(given))[:2])).in_order()
    assert np.array_equal(found[:2], wanted[:2])


def test_fitness_is_equation_2_39_and_violations_keep_their_share_of_table_2_9(tmp_path):
    feeder = model(tmp_path)
    rules = Rules(feeder, BalanceOptions(stock={"single": {100: 1}}, setpoints_pu=[1.0, 1.2]), 0)
    coding = Coding(rules, rules.stock)
    sums = {site: summed_in_plain_opendss([("mid", site, 100)]) for site in (1, 2, 3)}
    good, bad = min(sums, key=sums.get), max(sums, key=sums.get)

    def bits(setpoint, site):
        return [setpoint, *map(int, f"{site:03b}")]

    genes = np.array([bits(0, good), bits(1, good), bits(0, bad), bits(0, 7)], dtype=np.uint8)
    judge = Fitness(coding, OwnRun(rules.problem))
    scores = judge.score(judge.measure(genes)).score
    fitness = 1500 * (1 - sums[good] / summed_in_plain_opendss([])) + 1000 * 0 + 1500
    assert scores == pytest.approx(fitness * np.array([1, 0.7, 0.4, 0]), abs=0.01)


def test_the_final_choice_is_by_margins():
    def run(unbalance_pct, cost):
        return Found([], unbalance_pct, cost, True, True, None, None)

    runs = [run(2.0, 5000), run(2.4, 3000), run(2.6, 2900), run(9.0, 1000), run(8.0, 1090)]
    assert by_margins(runs, True, 0.5, 0.1)[0] is runs[1]
    assert by_margins(runs, False, 0.5, 0.1)[0] is runs[4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stock": {25: 3}}, "Write it as"),
        ({"sizes_kvar": []}, "is empty"),
        ({"budget": -1}, "0 or more"),
        ({"banks": [("611", "A", 50)]}, "It takes: C"),
        ({"method": "exhaustive"}, "too many to try"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wb.InputError, match=message):
        wb.balance_voltages(bundled("santos13"), **options)
