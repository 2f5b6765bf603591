import pytest

import workbench as wb
from tests.helpers import SMALL, assert_replays, bundled, model, stop_after
from tests.studies.trees import every_tree, random_tables, tables

BEST_KW = {"civanlar16": 466.13, "baranwu33": 139.55, "baranwu69": 98.60, "tpc84": 469.88}
BEST_KW |= {"zhang118": 869.73, "mantovani136": 280.19}
TIES = ["33", "34", "35", "36", "37"]
TIE = "New Line.tie bus1=src bus2=end linecode=wire length=1 units=km"


def feeder_of(buses, branches, kv):
    return wb.from_tables(buses, branches, base_kv_ll=kv)


@pytest.mark.parametrize("name", BEST_KW)
def test_the_default_reaches_the_best_known_loss(name):
    result = wb.reconfigure(bundled(name), seed=1)
    assert result.feasible
    assert result.after.loss_kw == pytest.approx(BEST_KW[name], abs=0.01)
    assert result.bound_kw <= result.after.loss_kw
    assert_replays(bundled(name), result)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("civanlar16", 190),
        ("baranwu33", 50_751),
        pytest.param("baranwu69", 407_924, marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_proofs_agree_with_enumeration(name, count):
    trees, result = every_tree(*tables(name)), wb.reconfigure(bundled(name), seed=1)
    assert len(trees) == count
    assert result.gap == 0
    assert result.bound_kw == pytest.approx(trees.query("vmin_pu >= 0.93").loss_kw.min(), abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_under_each_limit_against_enumeration(seed):
    trees, feeder = every_tree(*random_tables(seed)), feeder_of(*random_tables(seed))
    vmin_pu = trees.vmin_pu.max() - 1e-5
    for options, rule in (
        ({"vmin_pu": 0.8}, "vmin_pu > 0.8"),
        ({"vmin_pu": 0.8, "max_operations": 2}, "operations <= 2"),
        ({"vmin_pu": vmin_pu}, f"vmin_pu >= {vmin_pu}"),
    ):
        result = wb.reconfigure(feeder, seed=1, **options)
        assert result.after.loss_kw == pytest.approx(trees.query(rule).loss_kw.min(), abs=1e-4)
        assert result.gap == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_conic_bound_alone_closes_on_the_optimum_from_a_poor_start(seed, monkeypatch):
    monkeypatch.setattr("workbench.engine.proofs._proving._PROOF_WORK", 0)
    least_kw = every_tree(*random_tables(seed)).loss_kw.min()
    poor = {"method": "genetic", "genetic": wb.GeneticSettings(4, 1, 1), "seed": 1, "vmin_pu": 0.8}
    loose, tight = (
        wb.reconfigure(feeder_of(*random_tables(seed)), prove_s=s, **poor) for s in (0, 300)
    )
    assert loose.bound_kw < tight.bound_kw == pytest.approx(least_kw, rel=1e-5)


def test_a_scaled_feeder_is_proved_too():
    assert wb.reconfigure(bundled("baranwu33").scaled(0.8), seed=1).gap == 0


def test_an_ampacity_holds():
    free = wb.reconfigure(bundled("baranwu33"), seed=1)
    amperes = free.after.branches.set_index("branch").current_a["18"]
    held = wb.reconfigure(bundled("baranwu33"), seed=1, ampacity_a={"18": 0.8 * amperes})
    assert held.feasible
    assert held.after.branches.set_index("branch").current_a["18"] <= 0.8 * amperes
    assert held.after.loss_kw > free.after.loss_kw


@pytest.mark.parametrize("edit", ["Edit Load.18 kw=-2910 kvar=40", "BatchEdit Load..* model=2"])
def test_no_bound_is_given_where_constant_currents_overstate_the_loss(edit):
    feeder = bundled("baranwu33").edit(edit)
    assert wb.meshed_currents(feeder, open_branches=TIES).loss_kw > 0
    result = wb.reconfigure(feeder, seed=1, max_candidates=100)
    assert (result.gap, result.bound_kw) == (None, None)
    assert result.after.loss_kw < result.before.loss_kw


@pytest.mark.parametrize(
    ("formulation", "method", "opened", "model_kw", "ac_kw"),
    [
        (1, "depth_first_a", "7 9 14 32 37", 139.555, 139.551),
        (1, "depth_first_b", "7 9 14 32 37", 139.555, 139.551),
        (1, "branch_and_bound", "7 9 14 31 37", 139.020, 142.604),
        (2, "depth_first_a", "7 9 14 32 37", 127.361, 139.551),
        (2, "depth_first_b", "7 9 14 32 37", 127.361, 139.551),
        (2, "thesis", "7 9 14 32 37", 127.361, 139.551),
    ],
)
def test_her_methods_on_baranwu33(formulation, method, opened, model_kw, ac_kw):
    result = wb.reconfigure(bundled("baranwu33"), method=method, formulation=formulation)
    assert " ".join(result.open_branches) == opened
    assert result.model_loss_kw == pytest.approx(model_kw, abs=0.02)  # what K = 1e6 leaves out
    assert result.after.loss_kw == pytest.approx(ac_kw, abs=1e-3)
    assert result.steps.model_loss_kw.is_monotonic_increasing
    if len(tree := result.tree):
        assert (
            tree.bound_kw[1:].to_numpy() >= tree.bound_kw[tree.parent[1:]].to_numpy() - 1e-6
        ).all()


def test_the_penalty_tends_to_the_exact_law_in_one_newton_step():
    flows = [
        wb.meshed_currents(bundled("baranwu33"), open_branches=TIES, penalty=k)
        for k in (1e2, 1e4, 1e9)
    ]
    assert (
        flows[0].loss_kw < flows[1].loss_kw < flows[2].loss_kw == pytest.approx(176.362, abs=1e-3)
    )
    assert flows[0].imbalance_a > 50 * flows[1].imbalance_a
    assert all(flow.newton_steps == 1 and flow.least_eigenvalue > 0 for flow in flows)


@pytest.mark.parametrize("formulation", [1, 2])
def test_the_capacity_penalty_holds_a_current_at_its_ampacity(formulation):
    flow = wb.meshed_currents(bundled("baranwu33"), formulation=formulation, ampacity_a={"2": 80})
    assert flow.branches.current_a[1] == pytest.approx(80, abs=0.01)
    assert flow.imbalance_a < 0.01


def test_branch_and_bound_keeps_to_its_time_limit_and_has_an_answer():
    result = wb.reconfigure(bundled("tpc84"), method="thesis", time_limit_s=0.01)
    assert "reached its limit" in result.notes[0]
    assert (result.loops, result.unfed_buses) == (0, ())


def test_formulation_3_buys_capacitors_only_where_the_voltage_falls_short():
    options = {"method": "depth_first_a", "formulation": 3}
    enough, short = (
        wb.reconfigure(bundled("baranwu33"), vmin_pu=pu, **options) for pu in (0.9, 0.95)
    )
    assert "capacitor" not in set(enough.plan.action)
    assert "capacitor" in set(short.plan.action)
    volts = short.voltages
    assert volts.model_pu.min() == pytest.approx(0.95, abs=1e-4)
    assert 0 < (volts.model_pu - volts.ac_pu).max() < 0.003
    assert "reconstruction" in short.notes[0]
    assert_replays(bundled("baranwu33"), short)


@pytest.mark.parametrize("method", ["default", "genetic", "depth_first_b", "thesis"])
def test_branches_without_a_switch_stay_closed(method):
    buses, branches, kv = tables("civanlar16")
    feeder = feeder_of(buses, branches.assign(switch=~branches.id.isin([7, 8])), kv)
    result = wb.reconfigure(feeder, method=method, seed=1)
    assert result.feasible
    assert not {"7", "8"} & set(result.open_branches)


def test_the_sequence_never_cuts_a_load_off_and_its_losses_are_those_of_opendss():
    feeder = bundled("tpc84")
    result, opened = (
        wb.reconfigure(feeder, seed=1),
        set(feeder.solve().branches.query("~closed").branch),
    )
    for step in result.sequence.itertuples():
        opened = opened - {step.close} | {step.open}
        state = wb.reconfigure(feeder, open_branches=list(opened))
        assert (state.loops, state.unfed_buses) == (0, ())
        assert state.after.loss_kw == pytest.approx(step.loss_kw, abs=1e-3)
    assert opened == set(result.open_branches)


def test_an_unbalanced_feeder_with_regulators_against_every_setting_of_its_switches():
    feeder = bundled("ieee123")
    result = wb.reconfigure(feeder, seed=1)
    states = [wb.reconfigure(feeder, open_branches=["sw8", name]) for name in ("sw3", "sw5", "sw7")]
    assert result.after.loss_kw == pytest.approx(min(s.after.loss_kw for s in states if s.feasible))
    assert "sw8" in result.open_branches  # it has phase A alone
    assert_replays(feeder, result)


@pytest.mark.parametrize(
    "tie",
    [
        f"{TIE} enabled=no",
        f"{TIE}\nOpen Line.tie 2",
        TIE,  # meshed
        TIE.replace("=end", "=end_open"),
        f"{TIE} enabled=no\nOpen Line.two 1",  # a load has no supply
    ],
)
def test_however_the_tie_is_written_the_short_way_is_taken(tmp_path, tie):
    feeder = model(tmp_path, SMALL.replace("Set Volt", f"{tie}\nSet Volt"))
    result = wb.reconfigure(feeder, seed=1)
    assert (result.open_branches, result.feasible) == (("two",), True)
    assert result.after.source_kw > 1900
    assert_replays(feeder, result)


def test_a_tie_that_lacks_a_phase_is_never_closed(tmp_path):
    single = "New Line.single phases=1 bus1=src.1 bus2=end.1 r1=0.01 x1=0.01 enabled=no\n"
    result = wb.reconfigure(model(tmp_path, f"{SMALL}{single}{TIE} enabled=no"), seed=1)
    assert "single" in result.open_branches
    with pytest.raises(wb.InputError, match="nothing to switch"):
        wb.reconfigure(model(tmp_path, SMALL + single))


def test_a_loop_with_no_switch_cannot_be_made_radial(tmp_path):
    with pytest.raises(wb.InputError, match="cannot be made radial"):
        wb.reconfigure(model(tmp_path, SMALL + TIE), switches=[])


def test_a_state_given_by_hand_shows_its_loops_and_unfed_buses():
    result = wb.reconfigure(bundled("baranwu33"), open_branches=["17", "36", "37"])
    assert (result.loops, result.unfed_buses, result.feasible) == (3, ("18",), False)


@pytest.mark.parametrize("method", ["default", "genetic"])
def test_a_stop_returns_the_best_so_far_and_workers_change_nothing(method):
    feeder = bundled("tpc84")
    assert wb.reconfigure(feeder, method=method, progress=stop_after(3), seed=1).stopped
    short = {"method": method, "genetic": wb.GeneticSettings(10, 10, 1), "runs": 2, "seed": 1}
    one, two = (wb.reconfigure(feeder, workers=n, **short) for n in (1, 2))
    assert one.history.equals(two.history)


def test_a_balanced_feeder_that_is_meshed_today_is_made_radial():
    tables = bundled("baranwu33").tables()
    meshed = wb.from_tables(
        tables["buses"], tables["branches"].assign(normally_open=0), base_kv_ll=12.66
    )
    result = wb.reconfigure(meshed, seed=1)
    assert (result.loops, len(result.plan)) == (0, 5)
    assert result.after.loss_kw == pytest.approx(139.55, abs=0.005)
    both = wb.Problem(meshed, [wb.Switches(), wb.Generators(1)]).solve(seed=1, evaluations=500)
    assert both.after.branches.closed.sum() == 32
