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


def last_stage(name, seed, narrowed):
    """One run of stage 3: its net value, its processor time, and that of the stages before it."""
    feeder, options = wb.thesis_case("economic2023", name)
    options |= {"seed": seed, "progress": False}
    started = time.process_time()
    if narrowed:
        low, high = wb.reactive_range(feeder, **options).kvar
        if not low > high:
            options["kvar_range"] = np.nan_to_num(low), np.nan_to_num(high, nan=1e9)
        options["buses"] = list(wb.screen_nodes(feeder, **options).query("kept").node)
    before_s = time.process_time() - started
    result = wb.allocate_capacitors(feeder, method="genetic", runs=1, **options)
    return result.net_value, result.feasible, time.process_time() - started - before_s, before_s


@pytest.mark.parametrize("name", ["IEEE 13", "IEEE 34", "IEEE 37"])
def test_what_narrowing_does(name):
    for narrowed in (True, False):
        jobs = (delayed(last_stage)(name, seed, narrowed) for seed in range(1, 11))
        net, feasible, last_s, before_s = np.array(Parallel(-1)(jobs)).T
        kept = net[feasible > 0] if feasible.any() else [np.nan]
        print(
            f"\n{name}, narrowed={narrowed}: {feasible.sum():.0f} feasible, median "
            f"{np.median(kept):,.0f}, best {max(kept):,.0f}, "
            f"{before_s.mean():.1f} + {last_s.mean():.1f} s",
            end="",
        )
        assert len(set(net)) > 1  # the seeds are independent
