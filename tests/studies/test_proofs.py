"""A gap of 0 accounts for every state. The losses are those of each state in plain OpenDSS."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import assert_replays, plain_loss_kw

# The load at d can be fed through sw1, the long way, or through a tie from f.
RING = """\
New Circuit.c basekv=13.8 pu=1.02 bus1=s mvasc3=500 mvasc1=500
New Linecode.wire nphases=3 r1=0.45 x1=0.4 r0=0.8 x0=1.3 c1=0 c0=0 units=km
New Line.one bus1=s bus2=a linecode=wire length=6 units=km
New Line.two bus1=a bus2=c linecode=wire length=4 units=km
New Line.sw1 bus1=c bus2=d switch=yes
New Line.three bus1=s bus2=f linecode=wire length=3 units=km
New Load.a bus1=a kv=13.8 kw=1200 pf=0.93 vminpu=0.7
New Load.c bus1=c kv=13.8 kw=800 pf=0.93 vminpu=0.7
New Load.d bus1=d kv=13.8 kw=900 pf=0.93 vminpu=0.7
New Load.f bus1=f kv=13.8 kw=200 pf=0.93 vminpu=0.7
{}
Set VoltageBases=[13.8]
CalcVoltageBases
"""
TIE = "New Line.tie bus1=f bus2=d switch=yes"
OPEN_TIE = f"{TIE}\nOpen Line.tie 1"
WORSE_TIE = "New Line.other bus1=s bus2=d linecode=wire length=40 units=km enabled=no"
LOCK = "New SwtControl.k switchedobj=line.tie normal=open state=open lock=yes"


def through_the_tie_kw(added=""):
    script = RING.format(f"{TIE}\n{added}")
    return plain_loss_kw(script, "Open Line.sw1 1", "Solve tolerance=1e-9 maxiter=200")


def test_a_state_that_a_warm_start_misses_is_solved_from_cold():
    holding = "New Generator.g bus1=c kv=13.8 kw=900 model=3 vpu=1 maxkvar=600 minkvar=-600"
    feeder = wb.from_dss(RING.format(f"{OPEN_TIE}\n{holding}"))
    result = wb.reconfigure(feeder, seed=1)
    assert result.after.loss_kw == pytest.approx(through_the_tie_kw(holding), abs=0.01)
    assert result.gap == 0
    assert_replays(feeder, result)


@pytest.mark.parametrize(
    "ends", ["bus1=f bus2=d.11.12.13", "bus1=f.21.22.23 bus2=d", "bus1=f_open bus2=d"]
)
def test_a_tie_with_a_loose_end_is_put_back(ends):
    feeder = wb.from_dss(RING.format(f"New Line.tie {ends} switch=yes"))
    result = wb.reconfigure(feeder, seed=1)
    assert result.after.loss_kw == pytest.approx(through_the_tie_kw(), abs=0.01)
    assert (result.open_branches, result.gap) == (("sw1",), 0)
    assert_replays(feeder, result)


@pytest.mark.parametrize(
    "tie",
    [
        f"{TIE}\n{LOCK}",
        "New Line.tie bus1=f bus2=nowhere switch=yes",
        "New Reactor.tie bus1=f bus2=d r=0.01 x=0.01 enabled=no",
        "New Transformer.tie buses=[f d] kvs=[13.8 13.8] kvas=[9000 9000] enabled=no",
    ],
)
def test_a_possible_tie_that_cannot_be_operated_forbids_a_proof(tie):
    result = wb.reconfigure(wb.from_dss(RING.format(f"{tie}\n{WORSE_TIE}")), seed=1)
    assert result.feasible and result.plan.empty
    assert (result.gap, result.bound_kw) == (None, None)
    assert "tie may be a tie, and cannot be operated" in result.summary


def test_a_locked_tie_is_operated_only_if_it_is_named():
    feeder = wb.from_dss(RING.format(f"{TIE}\n{LOCK}"))
    with pytest.raises(wb.InputError, match=r"locks line\.tie"):
        wb.reconfigure(feeder)
    result = wb.reconfigure(feeder, switches=["tie", "sw1"], seed=1)
    assert result.after.loss_kw == pytest.approx(through_the_tie_kw(), abs=0.01)
    assert "The model locks these" in " ".join(result.notes)


def test_a_state_with_no_solution_forbids_a_proof():
    weak = WORSE_TIE.replace("length=40", "length=400")
    held = "Edit Load.d vminpu=0.001 vlowpu=0.001"
    result = wb.reconfigure(wb.from_dss(RING.format(f"{OPEN_TIE}\n{weak}\n{held}")), seed=1)
    assert result.after.loss_kw == pytest.approx(through_the_tie_kw(), abs=0.01)
    assert result.gap is None
    assert "no solution for 1 of 3 radial states" in result.summary


def test_a_bound_that_the_plan_contradicts_sends_the_study_to_opendss(monkeypatch):
    monkeypatch.setattr(
        "workbench.engine.switching.bounds.prove", lambda net, closed, *_: (closed, 1.0)
    )
    result = wb.reconfigure(wb.load("civanlar16"), seed=1, max_candidates=100)
    assert result.solver == "OpenDSS"
    assert "less than the bound of 1000.00 kW" in result.notes[-1]


def test_switches_on_a_large_balanced_feeder():
    count = 170
    buses = pd.DataFrame({"bus": range(count), "kw": 10, "kvar": 5})
    ends = {"from": np.arange(count), "to": (np.arange(count) + 1) % count}
    branches = pd.DataFrame({**ends, "r_ohm": 0.02, "x_ohm": 0.02, "open": ends["to"] == 0})
    ring = wb.from_tables(buses, branches, base_kv_ll=13.8, source_bus="0")
    result = wb.Problem(ring, [wb.Switches()]).solve(seed=1)
    assert result.plan.query("action == 'open'").branch.item() in ("85", "86")  # halfway round
