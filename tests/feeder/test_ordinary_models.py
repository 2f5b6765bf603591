"""Small ordinary models, each with the value that plain OpenDSS gives for it."""

import tempfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import SMALL, assert_replays, bundled, model, plain, plain_loss_kw
from workbench.files._syntax import split
from workbench.files._vocabulary import CLASSES_WITH_FILES, WORDS

TIGHT = "Set Tolerance=1e-8 MaxIterations=200\nSolve"
SOURCE = "new circuit.t basekv=12.47 bus1=s\n"
CHAIN = """\
new circuit.c basekv=12.47 pu=1.0 bus1=s mvasc3=2000 mvasc1=2000
new linecode.lc nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=0 c0=0 units=km normamps=300
new line.l1 bus1=s bus2=a linecode=lc length=2 units=km
new line.l2 bus1=a bus2=b linecode=lc length=2 units=km
new line.l3 bus1=b bus2=c linecode=lc length=3 units=km
new load.a bus1=a kv=12.47 kw=600 pf=0.92 vminpu=0.8
new load.b bus1=b kv=12.47 kw=900 pf=0.92 vminpu=0.8
new load.c bus1=c kv=12.47 kw=1200 pf=0.92 vminpu=0.8
"""
REGULATED = CHAIN.replace("l2 bus1=a", "l2 bus1=ar") + (
    "new transformer.r phases=3 buses=[a ar] kvs=[12.47 12.47] kvas=[20000 20000] xhl=0.1 "
    "%loadloss=0.001\nnew regcontrol.r transformer=r winding=2 vreg=124 band=2 ptratio=60\n"
)
FOUR_WIRES = """\
new circuit.c basekv=11 bus1=s mvasc3=200 mvasc1=200
new transformer.t buses=[s lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] xhl=4
~ %loadloss=1
new reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=0.5 x=0
new linecode.w4 nphases=4 units=km rmatrix=[0.5|0.05 0.5|0.05 0.05 0.5|0.05 0.05 0.05 0.5]
~ xmatrix=[0.78|0.7 0.78|0.7 0.7 0.78|0.7 0.7 0.7 0.78] cmatrix=[0|0 0|0 0 0|0 0 0 0]
new line.main phases=4 bus1=lv.1.2.3.4 bus2=p.1.2.3.4 linecode=w4 length=0.3 units=km
new line.drop phases=2 bus1=p.1.4 bus2=house.1.4 rmatrix=[1.2|0.05 1.2] xmatrix=[0.8|0.7 0.8]
~ cmatrix=[0|0 0] length=0.03 units=km
new load.h phases=1 bus1=house.1.4 kv=0.231 kw=14 pf=0.98 vminpu=0.7 vmaxpu=1.3
"""


def feeder_of(text, bases="12.47", last=""):
    return wb.from_dss(f"{text}\nset voltagebases=[{bases}]\ncalcv\n{last}")


def line(name, a, b, r, x, nf=0, more=""):
    return f"new line.{name} bus1={a} bus2={b} r1={r} x1={x} r0={r} x0={x} c1={nf} c0={nf} {more}\n"


def test_four_wires_are_judged_to_the_neutral_and_new_equipment_connects_there():
    feeder = feeder_of(FOUR_WIRES, "11 0.4")
    assert feeder.solve().vmin_pu == pytest.approx(0.894, abs=5e-4)
    assert feeder.solve().nodes.across.iloc[-1] == "AN"
    plans = wb.Plans(feeder, pv=["house"])
    assert plans.result([14]).after.vmin_pu > 0.97
    assert 'bus1="house.1.4"' in plans.result([14]).to_dss()
    bank = "new capacitor.c phases=1 bus1=house.1 bus2=house.4 kv=0.23094 kvar=3"
    ours = feeder.with_capacitor("house", total_kvar=3).solve().loss_kw
    assert ours == pytest.approx(plain_loss_kw(feeder.to_dss(), bank, TIGHT), rel=1e-5)


def test_a_high_leg_service_is_judged_on_each_half_and_each_pair():
    feeder = feeder_of(
        "new circuit.c basekv=12.47 bus1=s mvasc3=200 mvasc1=200\n"
        "new line.l bus1=s bus2=p r1=0.3 x1=0.4 r0=0.3 x0=0.4 length=1 units=km\n"
        "new transformer.light phases=1 windings=3 buses=[p.1.0 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]\n"
        "~ kvas=[50 50 50] xhl=2.04 xht=2.04 xlt=1.36 %rs=[0.6 1.2 1.2]\n"
        "new transformer.power phases=1 buses=[p.2.0 x.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2\n"
        "~ %rs=[0.6 0.6]\nnew load.motor bus1=x conn=delta kv=0.24 kw=10 pf=0.9\n"
        + "".join(f"new load.l{n} phases=1 bus1=x.{n} kv=0.12 kw=4 pf=0.97\n" for n in (1, 2)),
        "12.47 0.24",
    )
    services = feeder.solve().services.query("bus == 'x'")
    assert sorted(services.across) == ["AB", "AG", "BG", "CA", "CB"]
    assert list(services.service_pu.agg(["min", "max"])) == pytest.approx([0.993, 0.997], abs=5e-4)


@pytest.mark.parametrize(
    ("kw", "expected"), [(37, "adequate"), (39, "precarious"), (70, "critical")]
)
def test_prodist_has_bands_of_its_own_at_127_volts(kw, expected):
    feeder = feeder_of(
        "new circuit.t basekv=13.8 bus1=s\nnew transformer.t buses=[s lv] conns=[delta wye] "
        "kvs=[13.8 0.22] kvas=[75 75] xhl=3.5 %loadloss=1.5\n"
        + line("a", "lv", "a", 0.6, 0.1, more="length=0.12 units=km")
        + f"new load.a bus1=a kv=0.22 kw={kw} pf=0.95 vminpu=0.8",
        "13.8 0.22",
    )
    node = feeder.solve().nodes.iloc[-1]
    volts = node.service_pu * 220 / 3**0.5
    assert (
        node.prodist
        == expected
        == ("critical", "precarious", "adequate")[np.searchsorted([110, 117], volts)]
    )
    assert feeder.check().what.str.contains("undervoltage").any() == (expected != "adequate")


@pytest.mark.parametrize(
    ("text", "bases", "loading_pct"),
    [
        (
            "new circuit.c basekv=69 bus1=s mvasc3=2000 mvasc1=2000\n"
            "new transformer.t windings=3 buses=[s mv ter] conns=[delta wye wye] kvs=[69 13.8 4.16]"
            " kvas=[20000 20000 2000] xhl=8 xht=10 xlt=4 %rs=[0.3 0.3 0.3]\n"
            "new load.a bus1=mv kv=13.8 kw=5000 pf=0.98\n"
            "new load.b bus1=ter kv=4.16 kw=4000 pf=0.98",
            "69 13.8 4.16",
            188,
        ),
        (
            SOURCE + "new transformer.t phases=1 windings=3 buses=[s.1 lv.1.0 lv.0.2] xhl=1 xht=1 "
            "xlt=1 kvs=[7.2 0.12 0.12] kvas=[50 25 25] %rs=[0.5 0.5 0.5]\n"
            "new load.a bus1=lv.1 phases=1 kv=0.12 kw=45 pf=1",
            "12.47 0.208",
            165,
        ),
    ],
)
def test_each_winding_is_held_to_its_own_rating(text, bases, loading_pct):
    assert round(feeder_of(text, bases).solve().branches.loading_pct[0]) == loading_pct


@pytest.mark.parametrize(
    "rated",
    [
        "new line.a bus1=s bus2=a normamps=400",
        "new line.a bus1=s bus2=a\nline.a.norma=4e2",
        "new linecode.c normamps=400\nnew line.a bus1=s bus2=a linecode=c",
        "var @amps=400\nnew linecode.c\nnew line.a bus1=s bus2=a linecode=c normamps=@amps",
    ],
)
def test_whether_a_line_is_rated_depends_on_that_line_alone(rated):
    feeder = feeder_of(f"{SOURCE}{rated}\nnew line.b bus1=s bus2=b emergamps=700")
    assert list(feeder.solve().branches.rating_a.fillna(0)) == [400, 0]


@pytest.mark.parametrize("solver", ["batch", "opendss"])
def test_no_export_means_none_at_any_source(solver):
    feeder = feeder_of(
        CHAIN + "new vsource.two bus1=s2 basekv=12.47 mvasc3=2000 mvasc1=2000\n"
        "new line.m bus1=s2 bus2=e linecode=lc length=1 units=km\n"
        "new load.e bus1=e kv=12.47 kw=300 pf=0.95"
    )
    result = wb.hosting_capacity(feeder, buses=["e"], allow_export=False, solver=solver)
    assert (round(result.total_kw), result.where) == (300, "source s2")


def test_a_tie_with_a_switch_at_each_end_is_found():
    ends = {"sw1": "a b", "sw2": "b t1", "sw3": "t2 c", "sw4": "d b"}
    feeder = feeder_of(
        "new circuit.t basekv=13.8 bus1=s mvasc3=1e6 mvasc1=1e6\n"
        + line("a", "s", "a", 4, 3)
        + line("c", "s", "c", 0.2, 0.2)
        + line("tie", "t1", "t2", 0.2, 0.2)
        + line("d", "s", "d", 6, 4)
        + "".join(
            "new line.{} bus1={} bus2={} switch=yes\n".format(n, *e.split())
            for n, e in ends.items()
        )
        + "".join(
            f"new load.{bus} bus1={bus} kv=13.8 kw={kw} kvar={0.4 * kw} vminpu=0.7\n"
            for bus, kw in (("a", 50), ("b", 1500), ("c", 200))
        )
        + "open line.sw2 1\nopen line.sw3 1\nopen line.sw4 1",
        "13.8",
    )
    result = wb.reconfigure(feeder, seed=1)
    assert (round(result.after.loss_kw, 2), result.gap) == (6.41, 0)
    assert list(result.sequence.iloc[0][:3]) == [3, "sw2, sw3", "sw1"]
    assert_replays(feeder, result)
    assert wb.reconfigure(feeder, max_operations=2, seed=1).plan.empty


def test_the_charging_of_an_open_tie_counts():
    feeder = feeder_of(
        "new circuit.t basekv=34.5 bus1=s r1=0 x1=1e-9 r0=0 x0=1e-9\n"
        + line("a", "s", "a", 3, 3)
        + line("b", "a", "b", 1, 1)
        + line("tie", "a", "b", 0.075, 0.06, 300, "length=20 enabled=no")
        + "new load.a bus1=a kv=34.5 kw=500 kvar=400 vminpu=0.5 vmaxpu=1.5\n"
        "new load.b bus1=b kv=34.5 kw=3000 kvar=3000 vminpu=0.5 vmaxpu=1.5",
        "34.5",
    )
    result = wb.reconfigure(feeder, seed=1)
    assert (round(result.after.loss_kw, 2), result.gap) == (48.96, 0)
    assert wb.reconfigure(feeder, method="thesis").gap is None


def test_parallel_cables_stay_as_they_are():
    feeder = feeder_of(
        CHAIN + "new line.tie bus1=s bus2=c linecode=lc length=2 units=km\n"
        "new transformer.d buses=[b lv] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] xhl=4\n"
        + "".join(
            f"new line.c{n} bus1=lv bus2=shop linecode=lc length=0.02 units=km\n" for n in (1, 2)
        )
        + "new load.shop bus1=shop kv=0.48 kw=300 pf=0.95 vminpu=0.8",
        "12.47 0.48",
        "open line.tie 1",
    )
    result = wb.reconfigure(feeder, seed=1)
    assert (result.open_branches, result.feasible) == (("l3",), True)
    assert round(result.after.loss_kw, 2) == 30.91


def test_a_state_that_no_search_offers_still_bounds_the_loss():
    """Cutting an idle transformer off would save its no-load loss."""
    feeder = feeder_of(
        CHAIN + "new line.tie bus1=s bus2=c linecode=lc length=2 units=km enabled=no\n"
        "new line.spur bus1=a bus2=t linecode=lc length=0.1 units=km\n"
        "new transformer.idle buses=[t lv] kvs=[12.47 0.48] kvas=[500 500] %noloadloss=0.2",
        "12.47 0.48",
    )
    result = wb.reconfigure(feeder, seed=1)
    assert result.after.loss_kw - result.bound_kw == pytest.approx(1, abs=0.02)
    assert result.gap > 0


def test_no_study_does_worse_than_nothing():
    feeder = feeder_of(CHAIN)
    poor = {"genetic": wb.GeneticSettings(4, 1, 1), "runs": 1, "seed": 1}
    allocated = wb.allocate_capacitors(feeder, method="genetic", price_per_kwh=0.001, **poor)
    assert (allocated.feasible, allocated.net_value) == (True, 0)
    assert "doing nothing" in allocated.notes[-1]
    balanced = wb.balance_voltages(feeder, method="thesis", **poor)
    assert balanced.feasible
    assert balanced.unbalance_pct <= balanced.base_unbalance_pct
    # Her formulations know no ampacity here, and the short way is a thin wire.
    thin = feeder.edit("new line.tie bus1=s bus2=c r1=0.1 x1=0.1 length=1 normamps=5 enabled=no")
    switched = wb.reconfigure(thin, method="depth_first_a", capacity_penalty=0)
    assert (switched.feasible, len(switched.plan)) == (True, 0)


def test_a_reversible_regulator_forgets_the_plan_before():
    feeder = feeder_of(REGULATED + "~ reversible=yes revvreg=120 revband=2 revthreshold=100")
    found = wb.Plans(feeder, pv=["c"]).solve([[3300], [5000], [3300]])
    assert list(found.vmax_pu.round(4)) == [1.0464, 1.0603, 1.0464]


def test_an_inverter_acts_though_the_model_turns_its_own_controls_off():
    feeder = feeder_of(
        "new circuit.t basekv=12.47 bus1=s pu=1.02\n"
        "new line.a bus1=s bus2=a r1=0.2 x1=0.5 r0=0.6 x0=1.5 length=6 units=km\n"
        "new load.a bus1=a kv=12.47 kw=200 pf=0.95",
        last="set controlmode=off",
    )
    result = wb.hosting_capacity(feeder, buses=["a"], control="volt-var")
    assert result.total_kw == 21_000
    assert "search's cap" in result.summary
    assert "hosts" not in result.summary
    held = feeder_of(REGULATED, last="set controlmode=off")
    assert wb.hosting_capacity(held, buses=["c"], control="volt-var").after.taps == {"r": 0}
    assert "controls off" in held.solve().notes[0]


def test_time_follows_the_shapes_own_step():
    points = " ".join("0.1" if step == 49 else "0.8" for step in range(96))
    shape = f"new loadshape.d npts=96 minterval=15 mult=[{points}]\nbatchedit load..* daily=d"
    result = wb.hosting_over_time(feeder_of(CHAIN + shape), buses=["c"])
    assert (result.total_kw, result.critical_hour) == (pytest.approx(4411, abs=1), 12.5)
    assert "12:30" in result.summary
    assert result.energy_kwh == pytest.approx(result.total_kw * 24 / np.pi, rel=1e-3)


def test_existing_pv_sees_the_same_sun():
    old = "new pvsystem.old bus1=c kv=12.47 pmpp=3000 kva=3000 %cutin=0 %cutout=0 vmaxpu=1.5"
    feeder, profile = (
        feeder_of(CHAIN + old),
        pd.DataFrame({"load": [0.3, 1], "irradiance": [0.5, 0.8]}),
    )
    result = wb.hosting_over_time(feeder, buses=["c"], profile=profile)
    assert result.total_kw == pytest.approx(6203, abs=1)
    assert_replays(feeder, result)


def test_loads_that_a_scale_skips_are_named():
    feeder = feeder_of(CHAIN + "edit load.b status=fixed\nedit load.c status=exempt")
    assert not feeder.solve().notes
    levels = [wb.LoadLevel(0.5, 24)]
    for notes in (
        feeder.solve(load_scale=1.5).notes,
        feeder.scaled(1.5).solve().notes,
        wb.allocate_capacitors(feeder, banks=[], levels=levels).notes,
    ):
        assert "2 (b, c)" in notes[0]


@pytest.mark.parametrize(
    "wrong",
    [
        "pvsystem.p bus1=c kv=7.2 pmpp=500 kva=500",
        "load.p bus1=c.1 phases=1 kv=12.47 kw=50",
        "capacitor.p bus1=c kv=4.16 kvar=30",
        "transformer.p buses=[c lv] kvs=[13.8 0.48]",
    ],
)
def test_equipment_whose_kv_does_not_fit_is_found(wrong):
    found = feeder_of(f"{CHAIN}new {wrong}", "12.47 0.48").check()
    assert (
        found["where"][found.what.str.contains("kV does not fit")]
        .item()
        .startswith(wrong.split()[0])
    )


@pytest.mark.parametrize(
    "added",
    [
        "load.x bus1=typo kv=4.16 kw=9",
        "pvsystem.x bus1=typo kv=4.16",
        "load.x bus1=611.1 phases=1 kv=2.4",
    ],
)
def test_an_edit_warns_of_equipment_that_nothing_feeds(added):
    with pytest.warns(UserWarning, match=rf"Nothing feeds {added.split()[0]}\."):
        edited = bundled("ieee13").edit(f"new {added}")
    assert "nothing feeds" in " ".join(edited.solve().notes)


def test_a_collapsed_flow_says_so_and_is_not_taken_for_a_wrong_base():
    feeder = feeder_of(CHAIN + "batchedit load..* model=2 kw=6e6")
    assert feeder.solve().vmin_pu < 0.05
    assert "No feeder runs so" in feeder.solve().notes[0]
    assert not wb.allocate_capacitors(feeder, banks=[]).feasible


def test_a_wrong_base_is_replaced_by_the_transformers_and_said():
    lowered = "new transformer.t buses=[c lv] kvs=[12.47 0.48]\nnew load.lv bus1=lv kv=0.48 kw=50"
    wrong, right = (feeder_of(CHAIN + lowered, bases).solve() for bases in ("12.47", "12.47 0.48"))
    assert wrong.vmin_pu == pytest.approx(right.vmin_pu)
    assert "0.48 kV instead" in wrong.notes[0]


def test_an_island_with_no_path_to_ground_is_dead_rather_than_unsolvable():
    island = "new line.far bus1=y bus2=z linecode=lc length=1 units=km"
    flow = feeder_of(CHAIN, last=island).solve()
    assert flow.loss_kw == pytest.approx(feeder_of(CHAIN).solve().loss_kw)


def test_taps_go_as_far_as_their_transformer_does():
    feeder = feeder_of(REGULATED + "edit transformer.r wdg=2 numtaps=40")
    assert round(feeder.solve(taps={"r": 18}).loss_kw, 2) == 63.14
    with pytest.raises(wb.InputError, match="from -20 to 20"):
        feeder.solve(taps={"r": 21})


def test_the_batch_loss_is_right_beside_an_impedance_near_zero():
    tiny = "new line.sw bus1=s bus2=s1 switch=y r1=1e-8 r0=1e-8 x1=0 x0=0 c1=0 c0=0"
    feeder = feeder_of(CHAIN.replace("l1 bus1=s", "l1 bus1=s1") + tiny)
    assert round(wb.Plans(feeder, capacitors=["c"]).solve([[100]]).loss_kw[0], 2) == 62.13
    assert "Impedances near zero: 1" in set(feeder.check().what)


@pytest.mark.parametrize("number", [3, 4])
def test_a_load_that_jumps_at_its_vminpu_ends_as_in_opendss(number):
    load = f"new load.a bus1=a kv=12.47 kw=2000 kvar=900 model={number}"
    feeder = feeder_of(SOURCE + line("a", "s", "a", 0.4, 0.6, 3, "length=6 units=km") + load)
    plans, sizes = wb.Plans(feeder, capacitors=["a"]), np.linspace(0, 170, 35)[:, None]
    expected = [plans.result(kvar).after.vmin_pu for kvar in sizes]
    assert list(plans.solve(sizes).vmin_pu) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "commands",
    [
        'var @b="end"\nnew load.x bus1=@b.2 phases=1 kv=7.2 kw=500',
        "var @kw=(100 5 *) @n=x\nnew load.@n bus1=end kv=12.47 kw=@kw",
        "set loadmodel=powerflow 1.4",  # by position: loadmult comes next
        "edit line.two length=2000\n~ u=m",
        "new load.x bus1=end kv=12.47 kw=500 sta=fixed\nset loadm=powerflow loadmu=0.5",
        "? line.one.length\n~ length=9",
        "select line.one\nlength=9",
        "line.one.length=9 u=kft",
        "new energymeter.m element=line.one peakcurrent=[150 150 150]\n"
        "edit load.three xfkva=900 allocationfactor=0.5\nsolve\nallocateloads",
    ],
)
def test_the_network_is_the_one_that_opendss_builds(commands):
    ours = wb.from_dss(SMALL + commands.replace("allocateloads", "estimate")).solve().loss_kw
    assert ours == pytest.approx(plain_loss_kw(SMALL, commands, TIGHT))
    assert ours != pytest.approx(plain_loss_kw(SMALL, TIGHT), rel=1e-3)


@pytest.mark.parametrize("moving", ["set datapath=peak", "cd peak", "var @d=PEAK\nset data=@d"])
def test_files_are_read_from_the_folder_that_the_model_moves_to(tmp_path, moving):
    (tmp_path / "peak").mkdir()
    for folder, kw in ((tmp_path, 100), (tmp_path / "peak", 1500)):
        (folder / "loads.dss").write_text(f"new load.a bus1=a kv=12.47 kw={kw} pf=0.95")
    text = f"{SOURCE}new line.a bus1=s bus2=a length=2 units=km\n{moving}\nredirect loads.dss"
    assert round(model(tmp_path, text).solve().source_kw) == 1502


def test_a_folder_that_is_not_here_matters_only_if_files_are_read_from_it(tmp_path):
    moved = SMALL + 'set datapath="C:\\Users\\Ana\\results"\n'
    assert model(tmp_path, moved).solve().loss_kw > 0
    with pytest.raises(wb.InputError, match="line 10: Set DataPath names"):
        model(tmp_path, moved + "redirect loads.dss")


@pytest.mark.parametrize(
    ("command", "named"),
    [("obfuscate", "obfuscate"), ("set colour=red", "colour"), ("set loadmult=@result", "@result")],
)
def test_what_is_not_obeyed_is_refused_by_name(command, named):
    with pytest.raises(wb.InputError, match=f"line 10: .*{named}"):
        wb.from_dss(SMALL + command)


def test_a_value_cannot_become_a_library_when_opendss_parses_it_again():
    text = "new generator.g bus1=s kw=10\nGenerator.g.kw='10\" usermodel=\"nosuchlibrary'"
    with pytest.raises(wb.InputError, match="Invalid inline math"):  # so it stayed one value
        wb.from_dss(SOURCE + text)


@pytest.mark.parametrize("folder", ["a (b) c", "x [1] {2}", "it's"])
def test_any_scratch_path_works(tmp_path, monkeypatch, folder):
    (tmp_path / folder).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / folder))
    (tmp_path / "half.csv").write_text("0.5\n0.5\n")
    shapes = (
        "new loadshape.s npts=2 mult=(file=half.csv)\nnew loadshape.t npts=2 csvfile=half.csv\n"
    )
    used = "load.three.daily=s\nload.single.daily=t\nset mode=daily number=1\nsolve"
    ours = model(tmp_path, SMALL + shapes + used).solve().loss_kw
    assert ours == pytest.approx(plain_loss_kw(SMALL, "set loadmult=0.5", TIGHT))


def test_our_tokens_and_words_are_those_of_opendss():
    dss, rng = plain("new circuit.words"), np.random.default_rng(1)
    parts = ["a", "bc", "=", " ", " ", ",", '"', "'", "(", ")", "!", "/", "\t", "."]
    for _ in range(3000):
        tokens = split(text := "".join(rng.choice(parts, rng.integers(1, 12))).strip())
        for written in (text, " ".join(map(str, tokens))):
            dss.Parser.CmdString(written)
            theirs = [
                (dss.Parser.NextParam(), dss.Parser.StrValue()) for _ in range(len(tokens) + 1)
            ]
            assert theirs == [(one.key, one.value) for one in tokens] + [("", "")], written
    names = dss.Executive
    assert WORDS["command"] == [names.Command(n + 1).lower() for n in range(names.NumCommands())]
    assert WORDS["option"] == [names.Option(n + 1).lower() for n in range(names.NumOptions())]
    for kind in CLASSES_WITH_FILES:
        with suppress(Exception):  # a control with nothing to control is made all the same
            dss.Text.Command(f"new {kind}.words")
        assert WORDS[kind] == [name.lower() for name in dss.Element.AllPropertyNames()]


def test_summaries_say_what_is_left_and_what_gets_worse():
    assert "Bus 33 stays at 0.931 pu" in wb.compensate(bundled("baranwu33")).summary
    result = wb.balance_voltages(bundled("ieee13"), seed=1, max_candidates=5000)
    assert f"the loss rises from 112.39 to {result.after.loss_kw:.2f} kW" in result.summary
    assert "R$ " in result.summary
    capped = wb.hosting_monte_carlo(bundled("baranwu33"), max_penetration_pct=10, scenarios=3)
    assert capped.summary.startswith("No placement breaks a limit up to the search's cap")
    assert (
        "kW at 1 of the 2 buses" in wb.hosting_map(bundled("baranwu33"), buses=["2", "18"]).summary
    )


def test_a_size_goes_from_one_call_to_another_by_its_name():
    feeder = bundled("baranwu33")
    result = wb.compensate(feeder)
    assert result.total_kvar == result.kvar == pytest.approx(3 * result.kvar_per_phase)
    for size in ("total_kvar", "kvar_per_phase"):
        assert result.plan[size][0] == pytest.approx(getattr(result, size), rel=1e-5)
        again = feeder.with_capacitor(result.bus, model="power", **{size: getattr(result, size)})
        assert again.solve().loss_kw == pytest.approx(result.after.loss_kw, rel=1e-4)
    with pytest.raises(wb.InputError, match="one size"):
        feeder.with_capacitor("18", kvar=1, total_kvar=3)
