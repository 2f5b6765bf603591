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


def last_stages(name, seed):
    """One run of stage 3 on the nodes kept, and one on all: net value, feasible, and seconds."""
    feeder, options = wb.thesis_case("economic2023", name)
    options |= {"seed": seed, "progress": False}
    low, high = wb.reactive_range(feeder, **options).kvar  # which the thesis never goes without
    if not low > high:
        options["kvar_range"] = np.nan_to_num(low), np.nan_to_num(high, nan=1e9)
    rows = []
    for is_narrowed in (True, False):
        started, own = time.process_time(), dict(options)
        if is_narrowed:
            own["buses"] = list(wb.screen_nodes(feeder, **options).query("kept").node)
        screened = time.process_time()
        result = wb.allocate_capacitors(feeder, method="genetic", runs=1, **own)
        seconds = screened - started, time.process_time() - screened
        rows.append((result.net_value, result.feasible, *seconds))
    return rows


@pytest.mark.parametrize("name", ["IEEE 13", "IEEE 34", "IEEE 37"])
def test_what_narrowing_does(name):
    runs = np.array(Parallel(-1)(delayed(last_stages)(name, seed) for seed in range(1, 7)))
    for nodes, own in zip(("kept", "all"), runs.transpose(1, 2, 0), strict=True):
        net, feasible, screening_s, last_s = own
        kept = net[feasible > 0] if feasible.any() else [np.nan]
        print(
            f"\n{name}, {nodes}: {feasible.sum():.0f} feasible, median {np.median(kept):,.0f}, "
            f"{screening_s.mean():.1f} + {last_s.mean():.1f} s",
            end="",
        )
        assert len(set(net)) > 1  # the seeds are independent
