"""Injection, Alternatives, figures= and what_if, against plain OpenDSS and enumeration."""

import itertools

import numpy as np
import pytest

import workbench as wb
from tests.helpers import SMALL, assert_replays, bundled, plain, plain_loss_kw

TRUNK = {
    "medium": "Edit Line.one r1=0.2 x1=0.5 r0=0.6 x0=1.7 c1=0 c0=0 length=3 units=km",
    "big": "Edit Line.one r1=0.1 x1=0.4 r0=0.5 x0=1.6 c1=0 c0=0 length=3 units=km",
}


@pytest.fixture(scope="module")
def small():
    return wb.from_dss(SMALL)


def statcom(count=1, **more):
    variables = {"kvar": (-2000, 2000)}
    return wb.Injection(
        "statcom", count, variables=variables, power=lambda v, steps: (0, v.kvar), **more
    )


def drawing(bus, kw, kvar):
    return f"New Load.x{bus} bus1={bus} kv=12.47 kw={kw} kvar={kvar} vminpu=0.5 vmaxpu=1.5"


@pytest.mark.parametrize(("kw", "kvar"), [(700, 300), (-400, 250), (0, -500), (900, 0)])
def test_an_injection_supplies_what_its_function_gives(small, kw, kvar):
    unit = wb.Injection(
        "unit", variables={"p": (-1e3, 1e3), "q": (-1e3, 1e3)}, power=lambda v, _: (v.p, v.q)
    )
    problem, x = wb.Problem(small, [unit]), [1, kw, kvar]
    expected = plain_loss_kw(SMALL, drawing("end", -kw, -kvar), "Set Tolerance=1e-9", "Solve")
    assert problem.evaluate(x).loss_kw[0] == pytest.approx(expected, rel=1e-5)
    assert problem.result(x).after.loss_kw == pytest.approx(expected, rel=1e-5)


def test_a_statcom_finds_the_capacitors_optimum_on_the_batch_solver():
    feeder = bundled("baranwu33")
    found = wb.Problem(feeder, [statcom()]).solve(seed=1, evaluations=3000)
    assert found.solver == "batch"
    assert (found.plan.bus[0], found.after.loss_kw) == ("30", pytest.approx(143.60, abs=0.01))
    assert_replays(feeder, found)


def test_power_can_follow_the_level_and_cost_the_size(small):
    unit = wb.Injection(
        "follower",
        variables={"kw": (0, 1000)},
        power=lambda v, steps: (v.kw * steps.scale, 0),
        buses=["end"],
        cost=lambda v: 100 + 2 * v.kw,
    )
    levels = [wb.LoadLevel(0.5, 18), wb.LoadLevel(1.0, 6)]
    result = wb.Problem(small, [unit], levels=levels).result([0, 600])
    light, heavy = (
        plain_loss_kw(
            SMALL,
            drawing("end", -600 * s, 0) + " status=fixed",
            f"Set LoadMult={s}",
            "Set Tolerance=1e-9",
            "Solve",
        )
        for s in (0.5, 1.0)
    )
    assert result.figures["daily_loss_kwh"] == pytest.approx(18 * light + 6 * heavy, rel=1e-5)
    assert result.figures["cost"] == result.plan.cost[0] == 1300


@pytest.mark.parametrize(
    ("power", "said"),
    [
        (lambda v, steps: v.kvar, "gave no pair"),
        (lambda v, steps: (0, v.kvar * np.nan), "NaN"),
        (lambda v, steps: (0, np.ones(7)), "shape"),
        (lambda v, steps: (0, v.kvr), "Nearest: kvar"),
        (lambda v, steps: (0, 1 / 0), "ZeroDivisionError"),
    ],
)
def test_a_fault_in_a_power_function_is_named(small, power, said):
    unit = wb.Injection("mine", variables={"kvar": (0, 100)}, power=power)
    with pytest.raises(wb.InputError, match=f"'mine'.*{said}"):
        wb.Problem(small, [unit]).solve(seed=1, evaluations=20)


def test_alternatives_with_banks_equal_enumeration(small):
    trunk = wb.Alternatives("trunk", TRUNK, cost={"medium": 10, "big": 30})
    banks = wb.Capacitors(1, [300, 900], buses=["end"], costs=wb.BankCosts(0, 0, 1, 0, 0))
    problem = wb.Problem(small, [trunk, banks], minimise=lambda t: t.loss_kw + 0.3 * t.cost)
    best = min(
        plain_loss_kw(SMALL, edit, drawing("end", 0, -kvar), "Set Tolerance=1e-9", "Solve")
        + 0.3 * cost
        for (edit, cost), kvar in itertools.product(
            zip(["", *TRUNK.values()], [0, 10, 30], strict=True), [0, 300, 900]
        )
    )
    result = problem.solve(seed=1)
    assert result.objectives["objective"] == pytest.approx(best, rel=1e-5)
    assert_replays(small, result)


def test_an_alternative_is_judged_by_its_own_rating_and_its_own_buses():
    feeder = wb.from_dss(SMALL + "Edit Line.one normamps=100")
    options = {
        "rerate": "Edit Line.one normamps=300",
        "far load": [
            "Edit Line.one normamps=900",
            "New Line.far bus1=end bus2=far linecode=wire length=30 units=km",
            drawing("far", 900, 500),
            "CalcVoltageBases",
        ],
        "cut": "Open Line.two 1",
    }
    limits = wb.Limits(max_loading_pct=100)
    problem = wb.Problem(feeder, [wb.Alternatives("work", options)], limits=limits)
    assert list(problem.evaluate([[0], [1], [2], [3]]).feasible) == [False, True, False, False]
    broken = [set(problem.result([option]).violations.limit) for option in range(4)]
    assert broken[:2] == [{"overload"}, set()]
    assert "undervoltage" in broken[2]
    assert "lost supply" in broken[3]


@pytest.mark.parametrize("command", ["DOScmd echo", "Redirect /etc/passwd", "Edit Line.none r1=1"])
def test_commands_pass_a_models_guard(small, command):
    with pytest.raises(wb.InputError):
        wb.Problem(small, [wb.Alternatives("work", {"bad": command})])
    with pytest.raises(wb.InputError):
        wb.what_if(small, commands=command)


def test_own_parts_plot_save_apply_and_sweep(small, tmp_path):
    problem = wb.Problem(
        small,
        [statcom(cost=5), wb.Alternatives("<b>trunk", TRUNK)],
        figures={"end": lambda state: state.voltage_pu["end.A"]},
    )
    result = problem.solve(seed=1, evaluations=600)
    opened = wb.open_result(result.save(tmp_path / "own.json"))
    assert opened.plan.equals(result.plan)
    assert opened.figures == result.figures
    assert opened.plot().axes and opened.explore()
    assert "<b>trunk" not in opened.export(tmp_path / "own.html").read_text(encoding="utf-8")
    assert small.apply(opened).solve().loss_kw == pytest.approx(result.after.loss_kw, rel=1e-6)
    table = wb.sweep(problem, load_scale=[0.5, 1.0], evaluations=600, cache=tmp_path)
    assert list(table.error) == ["", ""]
    assert table.loss_kw[1] == pytest.approx(result.after.loss_kw)


@pytest.mark.parametrize("solver", ["batch", "opendss"])
def test_a_state_has_opendss_voltages_and_flows(small, solver):
    (state,) = wb.Problem(small, [statcom()], solver=solver).states([[1, 400], [0, -100]])
    dss = plain(SMALL, drawing("end", 0, -400), "Set Tolerance=1e-9", "Solve")
    dss.Circuit.SetActiveElement("Line.two")
    powers, amperes = dss.CktElement.Powers(), dss.CktElement.CurrentsMagAng()
    dss.Circuit.SetActiveBus("end")
    assert state.voltage_pu["end.B"][0] == pytest.approx(dss.Bus.puVmagAngle()[2], abs=1e-5)
    assert state.kw["two"][0] == pytest.approx(powers[0:6:2].sum(), rel=1e-4)
    assert state.kvar["two"][0] == pytest.approx(powers[1:6:2].sum(), rel=1e-4)
    assert state.current_a["two"][0] == pytest.approx(amperes[::2].max(), rel=1e-4)
    assert list(state.values.statcom_1_bus) == ["end", "mid"]
    assert state.tree.parent["end"] == "mid"


def test_an_own_figure_is_an_objective_a_cap_and_an_axis(small):
    figures = {"end": lambda state: state.voltage_pu["end.A"]}
    decisions = [statcom(buses=["end"])]
    highest = wb.Problem(small, decisions, figures=figures, maximise="end")
    assert highest.solve(seed=1, evaluations=300).plan.kvar[0] == pytest.approx(2000)
    capped = wb.Problem(small, decisions, figures=figures, maximise="end", at_most={"end": 0.98})
    assert capped.solve(seed=1, evaluations=600).figures["end"] == pytest.approx(0.98, abs=1e-4)
    both = wb.Problem(small, decisions, figures=figures, maximise="end", minimise="loss_kw")
    front = both.solve(seed=1, evaluations=600).front.sort_values("end")
    assert len(front) > 5
    assert front.loss_kw.is_monotonic_increasing


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda state: state.voltage_pu, "shape"),
        (lambda state: state.loss_kw * np.nan, "NaN"),
        (lambda state: state.voltage_pu["ende.A"], "Nearest: end.A"),
    ],
)
def test_a_fault_in_a_figure_is_named(small, function, said):
    problem = wb.Problem(small, [statcom()], figures={"mine": function}, minimise="mine")
    with pytest.raises(wb.InputError, match=f"'mine'.*{said}"):
        problem.solve(seed=1, evaluations=50)


def test_what_if_takes_commands_and_a_power_factor(small):
    result = wb.what_if(small, commands=TRUNK["big"], pv_kw={"end": 900}, power_factor=-0.9)
    kvar = 900 * np.tan(np.arccos(0.9))
    script = SMALL, TRUNK["big"], drawing("end", -900, kvar), "Set Tolerance=1e-9", "Solve"
    assert result.after.loss_kw == pytest.approx(plain_loss_kw(*script), rel=1e-5)
    assert_replays(small, result)


def test_a_sweeps_cache_follows_a_users_function(small, tmp_path):
    def loss_kw(share):
        unit = wb.Injection("unit", power=lambda v, steps: (share * 1000, 0), buses=["end"])
        return wb.sweep(wb.Problem(small, [unit]), seed=[1], cache=tmp_path).loss_kw[0]

    assert loss_kw(0.2) > loss_kw(0.9)
