"""The bundled feeders against their references."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import ROOT, bundled, plain, plain_loss_kw

# Loss in kW and taps of EPRI's model, and the taps in the IEEE's report.
IEEE = {
    "ieee13": (112.391421, (9, 6, 9), (10, 8, 11)),
    "ieee34": (273.513217, (14, 4, 5, 13, 13, 13), (12, 5, 5, 13, 11, 12)),
    "ieee37": (152.344574, (16, 14), None),
    "ieee123": (95.97758, (6, 0, 2, 0, 10, 4, 6), (7, -1, 0, -1, 8, 1, 5)),
}
BALANCED = {
    "pereyra17": (49.0353, 0.941872),
    "pereyra14": (61.7935, 0.944517),
    "civanlar16": (511.4356, 0.969266),
    "baranwu33": (202.6771, 0.91309),
    "baranwu69": (224.9917, 0.909188),
    "tpc84": (531.9945, 0.928519),
    "zhang118": (1298.0916, 0.868797),
    "mantovani136": (320.3642, 0.930652),
}


def beside_reference(flow, name):
    path = ROOT / "tests" / "data" / f"{name}.csv"
    reference = pd.read_csv(path, comment="#", dtype={"bus": str})
    both = flow.nodes.merge(reference, on=["bus", "phase"], suffixes=("", "_ref"))
    assert len(both) == len(reference) == len(flow.nodes)
    return both


@pytest.mark.parametrize("name", IEEE)
def test_ieee_feeders_match_the_reference_solution(name):
    flow = bundled(name).solve()
    both = beside_reference(flow, name)
    assert tuple(flow.taps.values()) == IEEE[name][1]
    assert np.abs(both.v_pu - both.v_pu_ref).max() < 1e-5
    assert np.abs(both.angle_deg - both.angle_deg_ref).max() < 1e-3
    assert flow.loss_kw == pytest.approx(IEEE[name][0], abs=1e-3)


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee123"])
def test_ieee_feeders_match_the_published_voltages_at_the_published_taps(name):
    feeder = bundled(name)
    flow = feeder.solve(taps=dict(zip(feeder.solve().taps, IEEE[name][2], strict=True)))
    both = beside_reference(flow, name).dropna(subset="report_pu").query("bus != '610'")
    assert len(both) > 0.8 * len(flow.nodes)
    assert np.abs(both.v_pu - both.report_pu).max() < 0.0015  # EPRI's own model is 0.0014 off


@pytest.mark.parametrize("name", BALANCED)
def test_balanced_feeders_match_their_known_loss_and_voltage(name):
    flow = bundled(name).solve()
    assert flow.loss_kw == pytest.approx(BALANCED[name][0], abs=1e-3)
    assert flow.vmin_pu == pytest.approx(BALANCED[name][1], abs=1e-6)


@pytest.mark.parametrize("name", wb.feeders())
def test_every_feeder_is_placed_on_the_map_and_balances_its_power(name):
    flow = bundled(name).solve()
    assert flow.buses[["x", "y"]].notna().all().all()
    assert flow.branches.loss_kw.sum() == pytest.approx(flow.loss_kw, abs=0.01)
    script = (
        bundled(name).to_dss() + "Set Tolerance=1e-8 MaxIterations=200 MaxControlIter=100\nSolve"
    )
    assert plain_loss_kw(script) == pytest.approx(flow.loss_kw, rel=1e-5)


def test_the_listing_has_every_promised_feeder():
    assert {*IEEE, *BALANCED} <= set(wb.feeders())


def test_currents_and_unbalance_are_those_of_opendss():
    flow = bundled("ieee13").solve()
    dss = plain(bundled("ieee13").to_dss(), "Set Tolerance=1e-8\nSolve")
    dss.Circuit.SetActiveBus("675")
    _, positive, negative = dss.Bus.SeqVoltages()
    ours = flow.buses.set_index("bus").unbalance_pct["675"]
    assert ours == pytest.approx(100 * negative / positive, abs=1e-4)
    dss.Circuit.SetActiveElement("Line.692_675")
    row = flow.branches.set_index("branch").loc["692_675"]
    amperes = [row.current_a_a, row.current_b_a, row.current_c_a]
    assert amperes == pytest.approx(dss.CktElement.CurrentsMagAng()[:6:2], abs=1e-3)


def test_an_ungrounded_feeder_is_judged_line_to_line():
    flow = bundled("ieee37").solve()
    assert flow.nodes.v_pu.min() < 0.88
    assert (flow.vmin_pu, flow.vmax_pu) == pytest.approx((0.923, 1.029), abs=1e-3)


def test_prodist_classes_follow_the_bands():
    nodes = bundled("zhang118").solve().nodes
    bands = pd.cut(nodes.service_pu, [0, 0.9, 0.93, 1.05], labels=False)
    assert list(nodes.prodist) == [("critical", "precarious", "adequate")[band] for band in bands]
    assert nodes.prodist.nunique() == 3
