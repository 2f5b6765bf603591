import numpy as np
import pytest

import workbench as wb
from tests.helpers import assert_replays, bundled, model, stop_after
from workbench.theses._magalhaes2022 import LIMITS

PAIR = {"buses": ["632", "675"], **LIMITS}


def with_plants(feeder, plan, factor):
    """A generator stands for each plant, so that none of the study's code is used."""
    kv = feeder.solve().buses.set_index("bus").base_kv
    return feeder.edit(
        "\n".join(
            f"New Generator.g{row.Index} bus1={row.bus} kv={kv[row.bus]} kw={row.kw * factor} pf=1 "
            "vminpu=0.5 vmaxpu=1.5"
            for row in plan.itertuples()
        )
    ).solve()


@pytest.mark.parametrize(
    ("options", "limit", "figure", "bound"),
    [
        ({}, "overvoltage", lambda flow: flow.vmax_pu, 1.05),
        ({"allow_export": False}, "reverse flow", lambda flow: -flow.source_kw, 0),
        (
            {"allow_export": False, "export_per_phase": True},
            "reverse flow on a phase",
            lambda flow: -min(flow.phase_kw),
            0,
        ),
        ({"ampacity_a": 130}, "overload", lambda flow: flow.branches.current_a.max(), 130),
    ],
)
def test_the_named_limit_holds_at_the_answer_and_breaks_just_past_it(
    tmp_path, options, limit, figure, bound
):
    feeder = model(tmp_path)
    result = wb.hosting_capacity(feeder, buses="end", **options)
    assert (result.limit, result.feasible) == (limit, True)
    inside, outside = (figure(with_plants(feeder, result.plan, k)) for k in (0.999, 1.001))
    assert inside < bound < outside
    assert_replays(feeder, result)


def test_unbalance_binds_a_plant_on_one_phase():
    result = wb.hosting_capacity(bundled("ieee13"), buses="652", vmax_pu=1.2, max_unbalance_pct=2.2)
    assert result.limit == "unbalance"
    assert result.after.max_unbalance_pct == pytest.approx(2.2, abs=1e-3)


def test_the_optimum_of_three_plants_beats_every_point_of_a_grid():
    feeder, buses = bundled("baranwu33"), ["18", "25", "33"]
    result = wb.hosting_capacity(feeder, buses=buses)
    for shares in ([1, 0, 0], [0, 1, 0], [1, 1, 1], [1, 3, 2], [0, 2, 1], [1, 6, 2]):
        rival = result.plan.assign(kw=result.total_kw * np.array(shares) / sum(shares))
        assert with_plants(feeder, rival, 1.001).vmax_pu > 1.05
    assert result.after.vmax_pu == pytest.approx(1.05, abs=1e-5)


def test_irradiance_temperature_and_efficiency_scale_the_rating(tmp_path):
    feeder = model(tmp_path)
    bare = wb.hosting_capacity(feeder, allow_export=False)
    derated = wb.hosting_capacity(
        feeder,
        allow_export=False,
        irradiance_kw_m2=0.8,
        temperature_c=50,
        temperature_curve={25: 1.0, 75: 0.8},
        efficiency_curve={0: 0.95, 1: 0.95},
    )
    assert derated.total_kw * 0.8 * 0.9 * 0.95 == pytest.approx(bare.total_kw, rel=1e-4)


def test_the_swarm_nears_the_optimum_and_its_seed_repeats_on_any_number_of_workers():
    one, two = (
        wb.hosting_capacity(
            bundled("magalhaes13"), method="swarm", seed=3, runs=4, workers=n, **PAIR
        )
        for n in (1, 2)
    )
    assert one.history.equals(two.history)
    assert 3510 < one.total_kw <= 3528.09 + 0.5
    assert one.trail.generation.max() == one.trail.particle.max() == 50


def test_both_solvers_give_the_same_capacity():
    fast, slow = (
        wb.hosting_capacity(bundled("magalhaes13"), solver=solver, **PAIR)
        for solver in ("batch", "opendss")
    )
    assert fast.total_kw == pytest.approx(slow.total_kw, abs=0.05)


@pytest.mark.parametrize("method", ["default", "swarm", "incremental"])
def test_a_stop_returns_a_feasible_plan(method):
    options = {"method": method, "progress": stop_after(3), "seed": 1, **PAIR}
    result = wb.hosting_capacity(bundled("magalhaes13"), **options)
    assert result.stopped
    assert result.feasible
    assert 0 < result.total_kw < 3529


def test_max_kw_is_named_when_no_limit_binds(tmp_path):
    result = wb.hosting_capacity(model(tmp_path), buses=["mid", "end"], max_kw=[100, 50])
    assert (result.limit, list(result.plan.kw)) == ("max_kw", [100, 50])
