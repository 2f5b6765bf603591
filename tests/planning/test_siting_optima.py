"""The default search against the optima over all sites, from an exhaustive search."""

import time

import pytest

import workbench as wb
from tests.helpers import bundled, rows_of, shared

DECISIONS = {
    "generators unity pf": lambda count: [wb.Generators(count)],
    "generators free pf": lambda count: [wb.Generators(count, power_factor=(0.6, 1))],
    "capacitors": lambda count: [wb.Capacitors(count)],
    "reconfiguration + generators unity pf": lambda count: [wb.Generators(count), wb.Switches()],
}


@pytest.mark.parametrize(
    ("kind", "loss_kw"),
    [("generators unity pf", 71.457), ("reconfiguration + generators unity pf", 50.718)],
)
def test_three_generators_on_33_buses(kind, loss_kw):
    result = wb.Problem(bundled("baranwu33"), DECISIONS[kind](3)).solve(seed=1)
    assert result.after.loss_kw == pytest.approx(loss_kw, rel=1e-4)


@pytest.mark.slow
@pytest.mark.shared
@pytest.mark.parametrize("number", range(28))
def test_nine_seeds_in_ten(number):
    row = rows_of(shared("figures", "siting_optima.csv"))[number]
    problem = wb.Problem(bundled(row["network"]), DECISIONS[row["problem"]](int(row["count"])))
    started = time.perf_counter()
    found_kw = [problem.solve(seed=seed, progress=False).after.loss_kw for seed in range(10)]
    each_s = (time.perf_counter() - started) / 10
    most_kw = (float(row["best_loss_kw"]) + 0.0005) * 1.0001  # it is printed to the watt
    hits = sum(kw <= most_kw for kw in found_kw)
    print(f"\n{row['network']}, {row['count']} {row['problem']}: {hits} hits, {each_s:.1f} s each")
    assert hits >= 9, found_kw
