import itertools
import math

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import assert_replays, bundled, rows_of, shared

MODES = list(itertools.product(["shunt", "series"], ["target_pu", "target_pf"], [True, False]))


@pytest.mark.parametrize("name", ["pereyra17", "pereyra14", "baranwu33"])
def test_power_summation_agrees_with_opendss(name):
    table, flow = wb.power_summation(bundled(name)), bundled(name).solve()
    nodes = flow.nodes.query("phase == 'A'").set_index("bus").loc[table.index]
    assert np.abs(table.v_pu - nodes.v_pu).max() < 1e-7
    assert np.abs(table.angle_deg - nodes.angle_deg).max() < 1e-5
    assert table.loss_kw.sum() == pytest.approx(flow.loss_kw, abs=1e-4)


def test_power_summation_says_why_it_does_not_apply():
    with pytest.raises(wb.InputError, match="balanced loads"):
        wb.power_summation(bundled("ieee13"))


def test_loads_as_apparent_power_and_power_factor_are_the_same_loads():
    branches = pd.DataFrame({"from": ["s"], "to": ["a"], "r_ohm": [2], "x_ohm": [3]})
    losses = [
        wb.power_summation(
            wb.from_tables(
                pd.DataFrame({"bus": ["s", "a"], "is_source": [1, 0], **load}),
                branches,
                base_kv_ll=13.8,
            )
        ).loss_kw.sum()
        for load in ({"kw": [0, 800], "kvar": [0, 600]}, {"kva": [0, 1000], "pf": [1, 0.8]})
    ]
    assert losses[0] == pytest.approx(losses[1])
    assert losses[0] > 10


@pytest.mark.parametrize(("kind", "aim", "one_bus"), MODES)
@pytest.mark.parametrize("name", ["pereyra17", "santos13"])
def test_all_eight_modes_meet_their_target_exactly_and_in_steps(name, kind, aim, one_bus):
    feeder = bundled(name)
    before = feeder.solve()
    lowest = before.buses.bus[before.buses.vmin_pu.idxmin()]
    value = before.vmin_pu + 0.004 if aim == "target_pu" else before.source_pf + 0.002
    at = {"pereyra17": "3", "santos13": "671"}[name] if one_bus else None
    options = {"kind": kind, aim: value, "at": at, "vmin_pu": 0.8}
    exact = wb.compensate(feeder, **options)
    stepped = wb.compensate(feeder, method="thesis", **options | {"at": exact.bus})

    def reached(flow):
        return flow.buses.set_index("bus").vmin_pu[lowest] if aim == "target_pu" else flow.source_pf

    assert value <= reached(exact.after) < value + 1e-6
    assert reached(stepped.after) >= value
    size = "kvar" if kind == "shunt" else "ohm"
    if stepped.table.steps[0]:
        assert 1 <= stepped.plan[size][0] / exact.plan[size][0] <= 1.01
    assert (len(exact.table) == 1) == one_bus
    assert_replays(feeder, exact)


def test_the_best_bus_is_the_viable_one_of_least_loss_and_the_others_say_why_not():
    result = wb.compensate(bundled("pereyra17"), target_pu=0.95)
    table = result.table.set_index("bus")
    assert result.bus == table.loss_kw[table.viable].idxmin() == "8"
    assert result.kvar == pytest.approx(406.832, abs=1e-3)
    assert table.reason["1"].startswith("leading power factor")
    assert table.relief_kva["8"] == pytest.approx(
        result.before.source_kva - result.after.source_kva, abs=1e-3
    )
    series = wb.compensate(bundled("pereyra17"), kind="series", vmin_pu=0.95).table
    assert series.reason.iloc[-1].startswith("undervoltage at")


def test_a_target_out_of_reach_is_an_answer():
    result = wb.compensate(bundled("pereyra14"), kind="series", target_pu=1.4, at="3")
    assert not result.feasible
    assert list(result.table.reason) == ["target out of reach"]
    assert "pu short" in result.summary
    assert result.plan.empty


def test_a_target_already_met_needs_no_capacitor():
    result = wb.compensate(bundled("pereyra17"), target_pu=0.9)
    assert result.feasible
    assert result.plan.empty


def test_a_real_bank_needs_a_larger_nameplate():
    result = wb.compensate(bundled("pereyra17"), at="8", bank_model="impedance")
    assert 3 * result.plan.kvar[0] == pytest.approx(432.83, abs=0.01)


def test_violations_that_were_there_are_kept_apart():
    result = wb.compensate(bundled("ieee13"), target_pf=0.92)
    assert result.feasible
    assert set(result.violations.status) == {"existing"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "parallel"}, "'shunt' or 'series'"),
        ({"target_pu": 0.95, "target_pf": 0.9}, "not both"),
        ({"target_pu": math.nan}, "from 0.5 to 1.5"),
        ({"at": "80"}, "Nearest: "),
        ({"vmin_pu": 1.1}, "not below vmax_pu"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wb.InputError, match=message):
        wb.compensate(bundled("pereyra17"), **options)


@pytest.mark.shared
def test_exact_sizes_are_those_of_an_independent_solver():
    rows = rows_of(shared("findings", "pereyra1998", "compensation_exact.csv"))
    table = wb.compensate(bundled("pereyra17")).table.set_index("bus")
    for row in rows[:17]:
        assert table.kvar[row["bus"]] == pytest.approx(float(row["exact_size"]), rel=1e-4)
