"""A wye generator on a delta winding, whose neutral OpenDSS takes hundreds of steps to settle."""

import numpy as np
import pytest

import workbench as wb
from tests.helpers import SMALL, plain
from workbench.engine.batch import Evaluator
from workbench.feeder import Plant, base_of

DRIFTING = SMALL.replace(
    "Set VoltageBases=[12.47]",
    """\
New Transformer.t buses=[mid lv] conns=[wye delta] kvs=[12.47 0.48] kvas=[1000 1000]
~ xhl=6 %loadloss=3
New Generator.g bus1=lv kv=0.48 kw=1500 pf=1 conn=wye
Edit Load.single kw=20 kvar=10
Set VoltageBases=[12.47 0.48]""",
)


@pytest.mark.parametrize(("kw", "is_quick"), [(10, True), (40, True), (400, False)])
def test_it_ends_where_opendss_does_and_soon_unless_it_has_far_to_go(kw, is_quick):
    feeder = wb.from_dss(DRIFTING)
    solve = Evaluator(feeder, [Plant("end", "A", "wye")], ["voltage_pu"], solver="batch")
    found_pu = solve(np.array([[kw]])).voltage_pu[0]
    added = f"New Generator.pv bus1=end.1 phases=1 kv=7.2 kw={kw} pf=1 vminpu=0.5 vmaxpu=1.5"
    dss = plain(DRIFTING, "Set Tolerance=1e-9 MaxIterations=5000", "Solve", added, "Solve")
    assert dss.Solution.Converged()
    dss.Circuit.SetActiveBus("end")
    at_end = (base_of(feeder).network.services.bus == "end").to_numpy()
    assert found_pu[at_end] == pytest.approx(dss.Bus.puVmagAngle()[::2], abs=2e-6)
    assert (solve._batch.sweeps[0] < 60) == is_quick
    assert not solve.caveats
