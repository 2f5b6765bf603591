"""`reinforce`, against plain OpenDSS and enumeration."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import ROOT, bundled, model, plain_loss_kw, shared, stop_after
from tests.time.days import made_up_year, plain_day
from tests.works.villages import (
    AREAS,
    CONDUCTORS,
    GROWTH,
    LIMITS,
    SIZES,
    TAPS,
    WORKS,
    broken,
    built,
    commands_of,
    village,
)


@cache
def feeder_of(script):
    return wb.from_dss(script)


def reinforced(script, **options):
    return wb.reinforce(feeder_of(script), **{"works": WORKS, "limits": LIMITS, **GROWTH} | options)


@cache
def usual():
    return reinforced(village())


def test_the_village_costs_what_enumeration_found_and_holds_in_plain_opendss():
    plan = usual()
    assert plan.cost == plan.plan.cost.sum() == 156_030
    assert set(plan.plan.action) == {"conductor", "transformer", "transformer tap"}
    assert plan.feasible and plan.uncured.empty and plan.solver == "batch"
    assert broken(village())
    assert not broken(village(), plan.to_dss())
    assert not broken(village(), commands_of(plan.plan))
    assert all(line.startswith("Edit ") for line in plan.to_dss().splitlines())


@pytest.mark.shared
def test_so_does_the_reference_village_with_its_own_tables():
    folder = shared("cases", "works")
    works = [
        wb.Conductors(folder / "mv.csv", lines=["mv1", "mv2", "mv3"]),
        wb.Conductors(folder / "lv.csv", lines=[f"lv{n}{end}" for n in "123" for end in "bc"]),
        *WORKS[1:],
    ]
    plan = wb.reinforce(wb.load(folder / "village.dss"), works=works, limits=LIMITS, **GROWTH)
    assert plan.cost <= 156_030
    assert not broken((folder / "village.dss").read_text(), plan.to_dss())


def test_no_work_can_be_dropped_and_each_names_whom_it_cures():
    plan, cures = usual().plan, usual().cures
    for row in plan.index:
        left = broken(village(), commands_of(plan.drop(row)))
        assert left
        loads = {"mill" if bus == "m3" else bus for bus in left if bus[0] in "bc" or bus == "m3"}
        assert loads <= set(cures.load[cures.work == row])
    assert usual().customers_cured == usual().customers_affected == cures.load.nunique() == 7


def test_the_works_of_each_year_serve_that_year_and_none_is_early():
    plan = usual().plan
    assert plan.year.is_monotonic_increasing and plan.year.nunique() > 2
    for year in range(6):
        due = plan[plan.year <= year]
        assert not broken(village(), commands_of(due), [1.03**year])
        for row in due.index[due.year == year]:
            assert broken(village(), commands_of(due.drop(row)), [1.03**year])


def test_the_figures_are_those_of_plain_opendss_and_apply_builds_the_works():
    plan, growth = usual(), f"Set LoadMult={1.03**5}"
    before, after = (plain_day(village(), own, growth).loss_kw.sum() for own in ("", plan.to_dss()))
    assert plan.saved_kwh == pytest.approx(before - after, rel=1e-5)
    rebuilt = feeder_of(village()).apply(plan)
    assert rebuilt.simulate(limits=LIMITS).violations.empty
    assert rebuilt.solve().loss_kw == pytest.approx(
        plain_loss_kw(village(), plan.to_dss(), "Solve"), rel=1e-3
    )


def every_plan(areas):
    """Of a village of one area, with its cost."""
    ((trunk_km, kva, _, spans),) = areas
    choices = []
    for name, km in [
        ("mv1", trunk_km),
        *((f"lv1{end}", km) for end, (km, _) in zip("bc", spans, strict=True)),
    ]:
        wires = CONDUCTORS[CONDUCTORS.level == ("medium" if name == "mv1" else "low")]
        choices.append(
            [
                {
                    "action": "conductor",
                    "branch": name,
                    "conductor": wire.conductor,
                    "cost": 3 * km * wire.cost_km,
                }
                for wire in wires.itertuples()
            ]
        )
    larger = {size: cost for size, cost in SIZES.items() if size > kva}
    choices.append(
        [{"action": "transformer", "branch": "t1", "kva": s, "cost": c} for s, c in larger.items()]
    )
    choices.append([{"action": "tap", "branch": "t1", "tap_pu": pu, "cost": 400} for pu in TAPS])
    for rows in itertools.product(*([None, *own] for own in choices)):
        rows = list(filter(None, rows))
        yield sum(row["cost"] for row in rows), "\n".join(map(built, rows))


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_cheapest_cure_that_enumeration_does(seed):
    rng = np.random.default_rng(seed)
    spans = [(round(rng.uniform(0.1, 0.3), 2), round(rng.uniform(10, 22))) for _ in range(2)]
    areas = [(round(rng.uniform(3, 8), 1), int(rng.choice([30, 45])), "homes", spans)]
    script = village(areas, mill_kw=round(rng.uniform(900, 1500)))
    cures = (
        cost
        for cost, commands in sorted(every_plan(areas))
        if not broken(script, commands, hours=(2, 17, 18, 19)) and not broken(script, commands)
    )
    assert reinforced(script).cost == pytest.approx(next(cures))


@pytest.mark.thorough
def test_a_budget_cures_the_most_customers_and_the_curve_holds():
    plan = reinforced(village(), budget=35_000)
    assert plan.cost <= 35_000 and not plan.feasible
    left = broken(village(), plan.to_dss())
    assert plan.customers_cured == 4 and not left & {"b1", "c1", "b2", "c2", "t1", "t2"}
    assert set(plan.uncured.cause) == {"The budget does not reach it."}
    curve = plan.curve
    assert curve.cost.is_monotonic_increasing and curve.customers_cured.is_monotonic_increasing
    assert curve.iloc[[0, 1, -1]].to_numpy().tolist() == [[0, 0], [9000, 2], [156_030, 7]]
    assert reinforced(village(), budget=0).plan.empty


@pytest.mark.thorough
def test_counted_losses_buy_more_copper_and_less_in_all():
    def net_cost(plan):
        years = [
            plain_day(village(), plan.to_dss(), f"Set LoadMult={1.03**y}") for y in range(1, 6)
        ]
        return plan.cost + 0.5 * 365 * sum(day.loss_kw.sum() for day in years)

    saving = reinforced(village(), price_per_kwh=0.5)
    assert saving.cost > usual().cost and saving.saved_kwh > usual().saved_kwh
    assert net_cost(saving) < net_cost(usual())
    assert not broken(village(), saving.to_dss())


def test_what_nothing_cures_is_listed_and_the_rest_is_cured():
    script = village([(3, 30, "homes", [(0.01, 125), (0.01, 1)]), *AREAS[1:]], mill_kw=900)
    plan = reinforced(script)
    assert not plan.feasible
    assert set(plan.uncured["where"].str.split(".").str[0]) == broken(script, plan.to_dss())
    assert "t1" in set(plan.uncured["where"]) and not broken(script, plan.to_dss()) & {"c2", "c3"}
    assert "What is left: overload at" in plan.summary


def test_an_error_in_the_data_is_named_and_gets_no_money():
    script = village([(3, 30, "homes", [(0.12, 16), (0.15, 14)]), *AREAS[1:]])
    script = script.replace("kvas=[30 30]", "kvas=[5 5]")  # for 50
    plan = reinforced(script)
    assert "a1" in plan.doubts["where"].iloc[-1]
    assert plan.uncured.cause.str.startswith("No feeder runs so").all()
    assert not plan.plan.branch.str.contains("t1|lv1").any()
    assert broken(script, plan.to_dss()) <= {"a1", "b1", "c1", "t1"}  # that area alone


def test_the_default_offer_says_that_it_is_indicative_and_can_build_a_regulator():
    plan = reinforced(village(), works=None)
    assert "indicative" in plan.summary and any("indicative" in note for note in plan.notes)
    assert "regulator" in set(plan.plan.action) and plan.feasible
    assert not broken(village(), plan.to_dss())
    assert not any("indicative" in note for note in usual().notes)


def test_prices_come_from_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "prices.xlsx") as book:
        CONDUCTORS.to_excel(book, sheet_name="cabos", index=False)
        pd.DataFrame(SIZES.items(), columns=["kVA", "Preço (R$)"]).to_excel(
            book, sheet_name="trafos", index=False
        )
        pd.DataFrame({"item": ["tap"], "cost": [400]}).to_excel(
            book, sheet_name="outros", index=False
        )
    plan = reinforced(village(), works=None, prices=tmp_path / "prices.xlsx")
    assert plan.cost == 156_030 and "indicative" not in plan.summary


def test_banks_switches_and_phase_moves_can_be_works_too():
    script = village(more="New Line.tie bus1=m0 bus2=m3 linecode=mv length=3 units=km enabled=no")
    plan = reinforced(script, works=[*WORKS, wb.Switches(["tie", "mv3"], cost=1000)])
    assert {"open", "close"} < set(plan.plan.action) and plan.cost < usual().cost
    assert not broken(script, plan.to_dss())

    banks = wb.Capacitors(1, [150, 300, 450], model="impedance")
    plan = reinforced(village(), works=[*WORKS, banks])
    assert "capacitor" in set(plan.plan.action) and plan.cost < usual().cost
    assert not broken(village(), plan.to_dss())

    one_phase = "New Load.p{0} bus1=a1.1 phases=1 kv=0.22 kw=7 pf=0.95 vminpu=0.7 daily=homes"
    script = village([(3, 30, "homes", [(0.05, 5)])], 100, "\n".join(map(one_phase.format, "12")))
    plan = reinforced(script, works=[*WORKS, wb.PhaseMoves(2, cost=50)])
    assert list(plan.plan.action) == ["move"] and plan.cost == 50 and plan.feasible


def test_a_year_is_searched_on_some_days_and_confirmed_whole():
    year = made_up_year().iloc[: 24 * 20]
    plan = reinforced(village(), profile=year, load_growth=0, years=0)
    assert plan.feasible and plan.after_simulation.hours == 480
    assert any("representative days" in note for note in plan.notes)
    assert feeder_of(village()).apply(plan).simulate(year, limits=LIMITS).violations.empty


def test_a_sound_feeder_needs_nothing_and_a_regulator_that_is_set_too_high_is_named():
    plan = reinforced(village([(1, 45, "homes", [(0.05, 5)])], 100))
    assert plan.feasible and plan.plan.empty and plan.summary.startswith("No work is needed.")
    assert plan.plot()._repr_png_().startswith(b"\x89PNG")
    left = wb.reinforce(bundled("ieee13")).uncured.set_index("where").cause
    assert left["rg60.A"].startswith("A regulator holds the voltage")


@pytest.mark.parametrize("calls", [1, 3])
def test_a_stopped_search_keeps_its_best_and_breaks_nothing_new(calls):
    plan = reinforced(village(), progress=stop_after(calls))
    assert plan.stopped and broken(village(), plan.to_dss()) <= broken(village())
    assert plan.plan.empty == (calls == 1)


def test_opendss_alone_finds_the_same_plan():
    script = village(AREAS[:1])
    plans = [reinforced(script, solver=solver) for solver in ("batch", "opendss")]
    assert plans[0].cost == plans[1].cost > 0 and plans[1].solver == "OpenDSS"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"years": 0}, "need a horizon"),
        ({"budget": -1}, "budget=-1 cannot be used"),
        ({"works": []}, r"works=\[\] cannot be used"),
        ({"works": [wb.Switches()]}, "no price|no open switch|tie"),
        ({"works": [wb.Conductors(CONDUCTORS, keep=False)]}, "has to be optional"),
        ({"works": [wb.Alternatives("a", {"b": "Edit Line.mv1 length=1"})]}, "is no work"),
        ({"works": None, "prices": ROOT / "no such file.xlsx"}, "There is no file"),
    ],
)
def test_bad_options_are_refused_by_name(options, said):
    with pytest.raises(wb.InputError, match=said):
        reinforced(village(), **options)


def test_it_saves_and_opens_whole(tmp_path):
    from tests.studies.test_saved_results import assert_same

    assert_same(usual(), wb.open_result(usual().save(tmp_path / "plan.json")))
    assert usual().export(tmp_path / "plan.xlsx").stat().st_size
    assert (
        model(tmp_path, village()).apply(wb.open_result(tmp_path / "plan.json")).solve().vmin_pu
        > 0.9
    )
