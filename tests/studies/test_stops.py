"""Every study, stopped at its first step and midway."""

import math

import pytest

import workbench as wb
from tests.helpers import bundled, stop_after

SHORT = {"genetic": wb.GeneticSettings(30, 12, 1), "runs": 2, "seed": 1}


def on_case(study, thesis, case, **more):
    def run(progress):
        feeder, options = wb.thesis_case(thesis, case)
        return study(feeder, **options | more, progress=progress)

    return run


def on(study, name, **options):
    return lambda progress: study(bundled(name), **options, progress=progress)


def solving(method, limits=None, **goal):
    def run(progress):
        problem = wb.Problem(bundled("baranwu33"), wb.Generators(2), limits=limits, **goal)
        return problem.solve(method=method, evaluations=400, seed=1, progress=progress)

    return run


def loss(result):
    return result.after.loss_kw


def unbalance(result):
    return result.unbalance_pct


def net_cost(result):
    return -result.net_value


def hosted(result):
    return -result.total_kw


TIGHT = wb.Limits(vmin_pu=0.975)
FEW = {"max_candidates": 2000, "seed": 1}
# Each search, and what it minimises.
SEARCHES = {
    "problem": (solving("genetic", TIGHT), loss),
    "problem by swarm": (solving("swarm", TIGHT), loss),
    "balance": (on(wb.balance_voltages, "santos13", budget=60_000, **FEW), unbalance),
    "balance by thesis": (
        on(wb.balance_voltages, "santos13", method="thesis", budget=200_000, **SHORT),
        unbalance,
    ),
    "balance of santos123": (
        on(wb.balance_voltages, "santos123", method="thesis", budget=200_000, **SHORT),
        unbalance,
    ),
    "allocate": (on_case(wb.allocate_capacitors, "economic2023", "IEEE 13", **FEW), net_cost),
    "allocate by thesis": (
        on_case(wb.allocate_capacitors, "economic2023", "IEEE 37", method="thesis", **SHORT),
        net_cost,
    ),
    "reconfigure": (on(wb.reconfigure, "baranwu33", seed=1), loss),
    "reconfigure by genes": (on(wb.reconfigure, "baranwu33", method="genetic", **SHORT), loss),
    "reconfigure by thesis": (on(wb.reconfigure, "civanlar16", method="thesis"), loss),
    "capacity": (on(wb.hosting_capacity, "baranwu33", buses=["18", "33"]), hosted),
    "capacity by swarm": (
        on(wb.hosting_capacity, "baranwu33", buses=["18", "33"], method="swarm", seed=1),
        hosted,
    ),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_stopped_search_is_never_worse_than_no_plan_or_its_earlier_best(name):
    run, cost = SEARCHES[name]
    steps = []
    run(steps.append)
    best = math.inf
    for share in (0, 0.2, 0.4, 0.6, 0.8):
        try:
            result = run(stop_after(1 + int(share * len(steps))))
        except KeyboardInterrupt:
            assert best == math.inf  # there was nothing to give yet
            continue
        assert result.stopped
        if result.feasible:
            assert cost(result) <= best + 1e-6
            best = cost(result)
        else:
            assert best == math.inf
            assert result.after.loss_kw == pytest.approx(result.before.loss_kw, rel=1e-6)


@pytest.mark.parametrize(
    "run",
    [
        on(wb.compensate, "baranwu33"),
        on(wb.hosting_over_time, "baranwu33"),
        on(wb.hosting_map, "baranwu33"),
        on(wb.hosting_monte_carlo, "baranwu33", seed=1),
    ],
)
def test_a_study_with_nothing_to_give_yet_lets_the_interrupt_through(run):
    with pytest.raises(KeyboardInterrupt):
        run(stop_after(1))


def test_samples_that_are_stopped_say_how_many_were_drawn():
    feeder = bundled("baranwu33")
    roofs = wb.hosting_monte_carlo(
        feeder, scenarios=50, vmax_pu=1.002, seed=1, progress=stop_after(30)
    )
    assert roofs.stopped and "of 10 placements" in roofs.summary
    loads = wb.load_uncertainty(feeder, wb.what_if(feeder), seed=1, progress=stop_after(3))
    assert loads.stopped and "of 100 samples" in loads.summary


def test_a_stopped_map_says_what_is_missing_and_names_no_weakest_bus(tmp_path):
    def halfway(step):
        if step.done >= 16:
            raise KeyboardInterrupt

    result = wb.hosting_map(bundled("baranwu33"), solver="opendss", progress=halfway)
    assert result.stopped and len(result.table) == 16
    assert "16 of its 32 buses are missing" in result.summary
    assert result.plan.empty and math.isnan(result.least_kw)
    assert wb.open_result(result.save(tmp_path / "map.json")).plot().axes
    assert result.export(tmp_path / "map.html").exists()


def test_an_interrupted_proof_ends_a_sweep_and_is_not_cached(tmp_path, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    feeder, options = bundled("tpc84"), {"prove_s": 60, "seed": 1}
    monkeypatch.setattr("workbench.engine.proofs._conic.milp", interrupted)
    result = wb.reconfigure(feeder, **options)
    assert result.stopped and result.gap > 0
    table = wb.sweep(wb.reconfigure, feeder, load_scale=[1, 0.9], cache=tmp_path, **options)
    assert table.empty and table.attrs["stopped"]
    assert not list(tmp_path.iterdir())


def test_an_interrupt_while_it_looks_for_banks_to_buy_is_a_stop():
    options = {"stock": {"single": {25: 1}}, "max_candidates": 400, "seed": 1}
    steps = []
    whole = wb.balance_voltages(bundled("santos13"), **options, progress=steps.append)
    assert "purchase" in whole.summary and not whole.stopped
    stop = stop_after(len(steps) - 2)
    assert wb.balance_voltages(bundled("santos13"), **options, progress=stop).stopped
