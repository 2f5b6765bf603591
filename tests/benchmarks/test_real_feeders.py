"""Every study on utilities' models at its default options, and the hosting map's speed."""

import time

import numpy as np
import pytest

import workbench as wb
from tests.benchmarks.rivals import in_own_process, seconds
from tests.helpers import bundled, shared
from workbench.feeder._feeder import base_of

pytestmark = pytest.mark.benchmark

MODELS = {
    "iowa240": "network.iowa240.dss",
    "smartds": "Master.dss",
    "epri_ckt5": "Master_ckt5.dss",
    "alpe": "000_master_py.dss",
}
STUDIES = (
    *("compensate", "balance_voltages", "allocate_capacitors", "reconfigure"),
    *("hosting_capacity", "hosting_map", "hosting_monte_carlo", "hosting_over_time"),
)


def every_study(master):
    started, feeder = time.perf_counter(), wb.load(master)
    rows = [("load", f"{feeder.solve().loss_kw:.2f} kW", time.perf_counter() - started)]
    for name in STUDIES:
        started = time.perf_counter()
        try:
            result = getattr(wb, name)(feeder)
            result.plot()._repr_png_()
            outcome = f"{result.solver}: {result.summary} {' '.join(result.notes)}"
        except wb.InputError as error:
            assert "nothing to switch" in str(error)
            outcome = "nothing to switch"
        rows.append((name, outcome, time.perf_counter() - started))
    return rows


@pytest.mark.shared
@pytest.mark.parametrize("name", MODELS)
def test_every_study_runs(name):
    master = str(shared("public-models", name, MODELS[name]))
    rows, mb = in_own_process("test_real_feeders", f"every_study({master!r})")
    print(
        f"\n{name}: {mb:.0f} MB",
        *(f"  {s:5.0f} s  {study}: {text}" for study, text, s in rows),
        sep="\n",
    )
    assert mb < 2000


def bisected(feeder, buses):
    """One generator, moved from bus to bus of a compiled model, to the map's own precision."""
    network, taps, found = base_of(feeder).network, feeder.solve().taps, []
    refs = network.nodes.query("across.str.endswith('G')")
    base_v, refs = refs.base_v.to_numpy(), refs.ref.to_numpy() - 1
    with base_of(feeder).solved() as dss:
        dss.Text.Command("New Generator.pv bus1=150 kw=0 pf=1 vminpu=0.5 vmaxpu=1.5")
        for bus in buses:
            record = network.records[bus]
            nodes = "".join(f".{'ABC'.index(phase) + 1}" for phase in record.phases)
            kv = record.base_kv / (3**0.5 if len(record.phases) == 1 else 1)
            dss.Text.Command(
                f"Edit Generator.pv phases={len(record.phases)} bus1={bus}{nodes} kv={kv}"
            )
            low, high = 1.0, 40_000.0
            while high > 1.003 * low:
                kw = (low * high) ** 0.5
                for name, tap in taps.items():
                    dss.RegControls.Name(name)
                    if dss.RegControls.TapNumber() != tap:
                        dss.RegControls.TapNumber(tap)
                dss.Text.Command(f"Edit Generator.pv kw={kw}")
                dss.Solution.Solve()
                pu = np.abs(dss.Circuit.YNodeVArray().view(complex)[refs]) / base_v
                holds = dss.Solution.Converged() and pu.min() >= 0.93 and pu.max() <= 1.06
                low, high = (kw, high) if holds else (low, kw)
            found.append(low)
    return np.array(found)


def test_the_hosting_map_against_bisection_in_opendss():
    feeder, found = bundled("ieee123"), {}
    options = {
        "vmax_pu": 1.06,
        "max_unbalance_pct": None,
        "max_loading_pct": None,
        "progress": False,
    }
    buses = list(wb.hosting_map(feeder, **options).table.bus)
    fast_s, slow_s = seconds(
        lambda: found.update(ours=wb.hosting_map(feeder, **options).table.capacity_kw),
        lambda: found.update(theirs=bisected(feeder, buses)),
    )
    same = np.isclose(found["ours"], found["theirs"], rtol=0.01).mean()
    print(
        f"\n{fast_s:.2f} against {slow_s:.2f} s, {slow_s / fast_s:.1f} times; "
        f"{same:.0%} agree within 1 %"
    )
    assert same > 0.8  # where a tap's step makes two edges, they may find different ones
    assert slow_s / fast_s >= 10
