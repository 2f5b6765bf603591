"""The theses' own protocols, on every core."""

import time

import numpy as np
import pytest
from joblib import Parallel, delayed

import workbench as wb

pytestmark = pytest.mark.benchmark


def test_the_whole_protocol_of_santos():
    started, flows = time.perf_counter(), 0
    for number in range(1, 8):
        feeder, options = wb.thesis_case("santos2015", f"study {number}")
        result = wb.balance_voltages(
            feeder, method="thesis", seed=1, workers=-1, progress=False, **options
        )
        flows += result.candidates
        print(
            f"\nstudy {number}: {result.unbalance_pct:.2f} % for {result.cost:,.0f}; "
            f"{flows:,} power flows in {time.perf_counter() - started:.0f} s so far",
            end="",
        )
        assert len(result.runs) == (10 if "stock" in options else 20)
        assert result.unbalance_pct < result.base_unbalance_pct


def timed(name, method, seed):
    feeder, options = wb.thesis_case("economic2023", name)
    started = time.perf_counter()
    result = wb.allocate_capacitors(feeder, method=method, seed=seed, progress=False, **options)
    return result.net_value, result.feasible, result.candidates, time.perf_counter() - started


@pytest.mark.parametrize("name", ["IEEE 13", "IEEE 34", "IEEE 123", "IEEE 37"])
def test_what_narrowing_does(name):
    for method in ("thesis", "genetic"):
        jobs = (delayed(timed)(name, method, seed) for seed in range(1, 11))
        net, feasible, flows, time_s = np.array(Parallel(-1)(jobs)).T
        kept = net[feasible > 0] if feasible.any() else [np.nan]
        print(
            f"\n{name}, {method}: {feasible.sum():.0f} feasible, median {np.median(kept):,.0f} "
            f"({min(kept):,.0f} to {max(kept):,.0f}), {flows.mean():,.0f} flows, {time_s.mean():.0f} s",
            end="",
        )
        assert len(set(flows)) > 1  # the seeds are independent
