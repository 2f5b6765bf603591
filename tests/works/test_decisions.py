"""Conductors, transformers, taps and regulators: the batch solver, against plain OpenDSS."""

import math

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import assert_replays, bundled, model, plain, shared
from tests.time.days import DAY, line, plain_day
from tests.works.villages import CONDUCTORS, SIZES, WORKS, commands_of, village

# Lines by geometry, by code and by matrix; a neutral; split phase; and a delta with no ground.
REAL = """\
New Circuit.real basekv=12.47 pu=1.05 bus1=s
New WireData.w rac=1.0 runits=km gmrac=0.0015 radius=0.004 gmrunits=m radunits=m normamps=150
New LineGeometry.four nconds=4 nphases=3 reduce=yes
~ cond=1 wire=w x=-1 h=9 units=m cond=2 wire=w x=0 h=9.5 units=m
~ cond=3 wire=w x=1 h=9 units=m cond=4 wire=w x=0 h=7 units=m
New Linecode.two nphases=2 r1=1.2 x1=0.5 r0=1.6 x0=1.6 units=km
New Linecode.four nphases=4 r1=1.35 x1=0.45 units=km normamps=90
New Line.trunk bus1=s bus2=a geometry=four length=4 units=km
New Line.pair bus1=b.3.1 bus2=a.3.1 phases=2 linecode=two length=1 units=mi
New Line.one bus1=b.3 bus2=c.3 phases=1 rmatrix=[0.0013] xmatrix=[0.0011] length=2000 units=m
New Line.more bus1=a bus2=d geometry=four length=2 units=km
New Transformer.split phases=1 windings=3 buses=[c.3 h.1.0 h.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[15 15 15] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %noloadloss=0.2 %imag=0.5
New Transformer.star buses=[d.1.2.3 n.1.2.3.4] conns=[delta wye] kvs=[12.47 0.38] kvas=[30 30]
~ xhl=3.5 %loadloss=2 normhkva=30
New Reactor.earth phases=1 bus1=n.4 r=10 x=0
New Line.street bus1=n.1.2.3.4 bus2=e.1.2.3.4 phases=4 linecode=four length=0.1 units=km
New Transformer.turned buses=[f d] conns=[delta delta] kvs=[4.16 12.47] kvas=[300 300] xhl=4
New Line.mine bus1=f bus2=g r1=0.9 x1=0.4 r0=1.2 x0=1.2 length=1.5 units=km
New Load.home bus1=h.1 phases=1 kv=0.12 kw=8 pf=0.95 vminpu=0.6
New Load.stove bus1=h.1.2 phases=1 kv=0.24 kw=9 pf=1 vminpu=0.6
New Load.shop bus1=e.2.4 phases=1 kv=0.22 kw=9 pf=0.9 vminpu=0.6
New Load.pump bus1=g kv=4.16 conn=delta kw=260 pf=0.85 vminpu=0.6
New Load.town bus1=d kv=12.47 kw=900 pf=0.9 vminpu=0.6
Set VoltageBases=[12.47 4.16 0.38 0.208]
CalcVoltageBases
"""
ANY_SIZE = {25: 1, 45: 2, 500: 3, 750: 4, 9000: 5}
EVERY_WORK = [wb.Conductors(), wb.Transformers(ANY_SIZE), wb.TransformerTaps(), wb.Regulators(2)]
OTHERS = [
    wb.SeriesCapacitors(1, ohm=(0, 0.1)),
    wb.Capacitors(1, (0, 300)),
    wb.Generators(1, (0, 300)),
]
FIGURES = ["loss_kw", "vmin_pu", "vmax_pu", "max_loading_pct", "cost"]


def some_points(problem, count):
    """Each builds about half of the works."""
    rng = np.random.default_rng(1)
    points = rng.uniform(problem.low, problem.high, (count, len(problem.low)))
    return np.where(rng.random(points.shape) < 0.6, points, problem.low)


@pytest.mark.parametrize(
    ("name", "decisions"),
    [
        ("real", EVERY_WORK),
        ("real", [*OTHERS, *EVERY_WORK, wb.SourceVoltage((1, 1.03))]),
        ("ieee13", [*EVERY_WORK, wb.Taps(), wb.PhaseMoves(1)]),
        ("ieee37", [wb.Regulators(1), wb.Transformers(ANY_SIZE)]),
        ("ieee123", [wb.Switches(), wb.Conductors(), wb.Regulators(1), wb.Capacitors(1, (0, 300))]),
        (
            "baranwu33",
            [wb.Switches(), wb.Capacitors(2, (0, 900), "impedance"), *OTHERS[:1], wb.Regulators()],
        ),
    ],
)
def test_both_solvers_give_the_figures_of_a_fresh_circuit(name, decisions):
    feeder = wb.from_dss(REAL) if name == "real" else bundled(name)
    batch, opendss = (wb.Problem(feeder, decisions, solver=one) for one in ("batch", "opendss"))
    points = some_points(batch, 6)
    tables = [problem.evaluate(points).filter(FIGURES) for problem in (batch, opendss)]
    solved = np.flatnonzero(tables[1].loss_kw.notna())
    assert len(solved) > 3
    for row in solved:
        result = batch.result(points[row])
        assert_replays(feeder, result)
        assert result.plan.get("cost", pd.Series()).sum() == pytest.approx(result.figures["cost"])
        for table in tables:
            expected = [result.figures[figure] for figure in table]
            assert list(table.iloc[row]) == pytest.approx(expected, rel=1e-4)


def test_a_plan_is_what_the_same_works_give_when_written_by_hand():
    feeder = wb.from_dss(village())
    problem = wb.Problem(feeder, WORKS)
    for point in some_points(problem, 4):
        result = problem.result(point)
        dss = plain(village(), commands_of(result.plan), "Set Tolerance=1e-9", "Solve")
        figures = problem.evaluate(point).iloc[0]
        assert figures.loss_kw == pytest.approx(dss.Circuit.Losses()[0] / 1000, rel=1e-6)
        assert figures.max_loading_pct == pytest.approx(max(dss.PDElements.AllPctNorm()), rel=0.06)


@pytest.mark.parametrize("solver", ["batch", "opendss"])
@pytest.mark.parametrize("rating", ["normamps=60", ""])
@pytest.mark.parametrize("profile", [None, "day"])
def test_a_rating_belongs_to_the_plan(solver, rating, profile, tmp_path):
    feeder = model(tmp_path, line().replace("normamps=330", rating))
    wires = pd.DataFrame({"conductor": ["thin", "thick"], "r_ohm_km": 0.4, "x_ohm_km": 0.4})
    wires = wires.assign(ampacity_a=[80, 400], cost_km=[1, 2])
    limits = wb.Limits(max_loading_pct=100, ampacity_a=None if rating else {"one": 60})
    decisions = wb.Conductors(wires, lines=["one", "three"])
    problem = wb.Problem(
        feeder, decisions, minimise="cost", limits=limits, solver=solver, profile=profile
    )
    amperes = feeder.solve().branches.current_a[0]
    table = problem.evaluate([[0, 0], [1, 0], [2, 1]])
    assert table.max_loading_pct[:2].tolist() == pytest.approx(
        [amperes / 0.6, amperes / 0.8], rel=0.01
    )
    assert table.max_loading_pct[2] < 50 or rating
    assert not problem.result([1, 0]).feasible
    if not rating:
        best = problem.solve()
        assert (
            best.feasible and list(best.plan.conductor) == ["thick"] and best.figures["cost"] == 18
        )
        assert best.after.branches.rating_a[0] == 400


def test_a_neutral_is_bought_a_run_is_one_choice_and_the_coupling_stays():
    feeder = wb.from_dss(REAL)
    wire = pd.DataFrame([["w", 0.3, 0.4, 300, 1000]], columns=CONDUCTORS.columns[:5])
    problem = wb.Problem(
        feeder, wb.Conductors(wire, lines=["street", ["trunk", "more"]], keep=False)
    )
    result = problem.result([0, 0])
    assert result.plan.cost.tolist() == pytest.approx([4 * 0.1 * 1000, 3 * 6 * 1000])
    assert any("neutral" in note for note in result.notes)
    matrices = []
    for commands in ("", result.to_dss()):
        dss = plain(REAL, commands, "Solve")
        dss.Lines.Name("trunk")
        matrices.append((dss.Lines.RMatrix() + 1j * dss.Lines.XMatrix()).reshape(3, 3))
    is_mutual = ~np.eye(3, dtype=bool)
    assert matrices[1][is_mutual] == pytest.approx(matrices[0][is_mutual])
    assert matrices[1].diagonal() - matrices[1][is_mutual].mean() == pytest.approx(0.3 + 0.4j)

    spans = wb.Problem(bundled("ieee123"), wb.Conductors(run_km=0.5))
    assert 40 < len(spans.low) < len(wb.Problem(bundled("ieee123"), wb.Conductors()).low)


def test_a_tap_is_on_the_winding_nearer_the_source():
    feeder = wb.from_dss(REAL)
    result = wb.Problem(feeder, wb.TransformerTaps(0.95, 1, ["turned"])).result([1])
    before, after = (
        flow.buses.set_index("bus").vmin_pu["f"] for flow in (result.before, result.after)
    )
    assert after / before == pytest.approx(1 / 0.95, abs=0.005)


@pytest.mark.parametrize(
    ("branch", "connection", "units"),
    [("trunk", "wye", 3), ("pair", "wye", 2), ("street", "wye", 3), ("mine", "open delta", 2)],
)
def test_a_regulator_holds_its_setting_suits_the_grounding_and_is_rated(branch, connection, units):
    feeder = wb.from_dss(REAL)
    problem = wb.Problem(feeder, wb.Regulators(1, 7, [branch], pu=1.02), solver="batch")
    result = problem.result([1])
    assert result.plan[["connection", "cost"]].to_numpy().tolist() == [[connection, 7]]
    assert problem.evaluate([1]).vmin_pu[0] == pytest.approx(result.after.vmin_pu, abs=1e-5)
    dss = plain(REAL, result.to_dss())
    assert dss.RegControls.Count() == units
    for name in dss.RegControls.AllNames():
        dss.Transformers.Name(name)
        dss.Transformers.Wdg(2)
        volts = abs(dss.Transformers.WdgVoltages().view(complex)[0])
        assert volts / 1000 / dss.Transformers.kV() == pytest.approx(1.02, abs=1 / 120 + 1e-6)
    new = result.after.branches[result.after.branches.branch.isin(dss.RegControls.AllNames())]
    assert new.loading_pct.max() <= 100 and (new.loading_pct.max() > 50 or new.rating_a.max() < 51)
    assert feeder.apply(result).solve().loss_kw == pytest.approx(result.after.loss_kw, rel=1e-6)


@pytest.mark.parametrize("solver", ["batch", "opendss"])
def test_a_new_regulator_carries_its_taps_through_the_day(solver, tmp_path):
    feeder = model(tmp_path, line())
    decisions = [
        wb.Regulators(1, lines=["three"]),
        wb.PV(1, [1500], buses=["c"]),
        wb.Conductors(lines=["one"]),
    ]
    problem = wb.Problem(feeder, decisions, profile=DAY, solver=solver)
    point = [2, 0, 0, 3]
    result, figures = problem.result(point), problem.evaluate(point).iloc[0]
    dss = plain(feeder.to_dss(), result.to_dss(), "Solve")
    assert dss.RegControls.Count() == 3 and result.figures["tap_operations"] > 6
    for name in ("loss_kwh", "vmin_pu", "vmax_pu", "tap_operations"):
        assert figures[name] == pytest.approx(result.figures[name], rel=2e-5)
    own_day = wb.Problem(feeder, decisions[::2], profile="day").result([2, 3])
    built = [own for own in own_day.to_dss().splitlines() if not own.startswith("Set ")]
    assert plain_day(line(), *built).loss_kw.sum() == pytest.approx(
        own_day.figures["loss_kwh"], rel=1e-5
    )


def test_switching_and_phase_moves_can_have_a_price():
    problem = wb.Problem(bundled("baranwu33"), wb.Switches(cost=100), at_most={"cost": 400})
    result = problem.solve(seed=1, evaluations=1500)
    assert result.figures["cost"] == result.plan.cost.sum() == 100 * len(result.plan) == 400
    prices = pd.DataFrame({"item": ["Troca de fase"], "cost": [30]})
    moved = wb.Problem(bundled("ieee13"), wb.PhaseMoves(2, cost=prices)).solve(
        seed=1, evaluations=200
    )
    assert moved.figures["cost"] == moved.plan.cost.sum() == 30 * moved.figures["moves"] > 0


@pytest.mark.parametrize(
    ("decisions", "said"),
    [
        (wb.Conductors(lines=["t1"]), "it is a transformer"),
        (wb.Conductors(lines=["mv1", ["mv1", "mv2"]]), "names a line twice"),
        (wb.Conductors(CONDUCTORS[:2], lines=["lv1b"]), "no conductor for its voltage"),
        ([wb.Conductors(), wb.Conductors(lines="mv1")], "both choose the conductor of line.mv1"),
        (wb.Transformers({10: 1}), "no size that is larger"),
        (wb.Transformers({45: "dear"}), "the cost of 45 kVA"),
        (wb.Transformers(SIZES, ["mv1"]), "it is a line"),
        (wb.TransformerTaps(1.0), "no tap but today's"),
        (wb.TransformerTaps(cost=-1), "cost=-1"),
        (wb.Regulators(pu=1.05), "no setting whose band keeps the limits"),
        (wb.Regulators(lines=["t1"]), "no line that feeds a bus"),
    ],
)
def test_what_cannot_be_built_is_refused_with_its_reason(decisions, said):
    with pytest.raises(wb.InputError, match=said):
        wb.Problem(wb.from_dss(village()), decisions)


def test_lines_with_no_length_cannot_be_priced():
    with pytest.raises(wb.InputError, match="Give the lines their lengths"):
        wb.Problem(bundled("baranwu33"), wb.Conductors())


def design(loads, lines, catalogue):
    """The problem of Cortés-Caicedo and Montoya, whose figures these are."""
    lines = lines.assign(r_ohm_km=0.5, x_ohm_km=0.4)
    return wb.Problem(
        wb.from_tables(loads, lines, base_kv_ll=13.8 * math.sqrt(3)),
        wb.Conductors(catalogue, keep=False),
        minimise=lambda figures: figures.cost + 0.139 * 8760 * figures.loss_kw,
        limits=wb.Limits(vmin_pu=0.9, vmax_pu=1.1),
    )


def test_the_published_optimum_of_eight_buses():
    r = [0.8763, 0.696, 0.5518, 0.4387, 0.348, 0.2765, 0.0966, 0.0853]
    x = [0.4133, 0.4133, 0.4077, 0.3983, 0.3899, 0.361, 0.1201, 0.095]
    catalogue = pd.DataFrame({"conductor": range(1, 9), "r_ohm_km": r, "x_ohm_km": x}).assign(
        ampacity_a=[180, 200, 230, 270, 300, 340, 600, 720],
        cost_km=[1986, 2790, 3815, 5090, 8067, 12673, 23419, 30070],
    )
    kw = 3 * np.array([1054.2, 806.5, 2632.5, 609, 2034.5, 932.8, 1731.4])
    loads = pd.DataFrame({"bus": range(2, 9), "kw": kw, "kvar": 0})
    lines = pd.DataFrame({"from": [1, 2, 1, 1, 5, 3, 3], "to": range(2, 9), "length_km": 1})
    best = design(loads, lines, catalogue).solve(seed=1, evaluations=20_000)
    assert "".join(best.plan.conductor) == "7755424"
    assert best.objectives["objective"] == pytest.approx(455_970.34, abs=0.02)


@pytest.mark.slow
@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("bus8_balanced", 455_970.34),
        ("bus8_unbalanced", 558_758.39),
        ("bus27_balanced", 550_671.68),
    ],
)
def test_the_published_optima_in_nine_seeds_of_ten(name, optimum):
    folder = shared("figures", "conductors")
    tables = (pd.read_csv(folder / name / f"{table}.csv") for table in ("loads", "lines"))
    problem = design(*tables, folder / "catalogue.csv")
    found = [problem.solve(seed=seed).objectives["objective"] for seed in range(10)]
    assert sum(abs(cost - optimum) < 0.02 for cost in found) >= 9
