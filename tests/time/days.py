"""A feeder with a day, and OpenDSS's own run of it with no code of the package in between."""

import numpy as np
import pandas as pd

from tests.helpers import plain

HOMES = [0.4] * 5 + [0.5, 0.6, 0.6] + [0.5] * 7 + [0.6, 0.7, 0.9, 1, 1, 0.9, 0.7, 0.5, 0.4]
SUN = np.maximum(np.sin(np.pi * (np.arange(1, 25) - 6) / 12), 0).round(6)
DAY = pd.DataFrame({"hour": range(24), "load": HOMES, "irradiance": SUN})
REGULATOR = """\
Edit Line.two bus1=r
New Transformer.reg buses=[a r] kvs=[13.8 13.8] kvas=[9000 9000] xhl=0.01 %loadloss=0.001
New RegControl.reg transformer=reg winding=2 vreg=122 band=1.5 ptratio=66.4 ctprim=300 r=9 x=6
"""


def shape(name, values, more=""):
    return (
        f"New LoadShape.{name} npts={len(values)} interval=1 mult={list(map(float, values))} {more}"
    )


def line(*added, follows="daily=homes", last=""):
    loads = {"a": 500, "b": 700, "c": 800}
    return "\n".join(
        [
            "New Circuit.c basekv=13.8 pu=1.02 bus1=s mvasc3=500 mvasc1=500",
            "New Linecode.wire r1=0.45 x1=0.4 r0=0.8 x0=1.3 c1=0 c0=0 units=km normamps=330",
            "New Line.one bus1=s bus2=a linecode=wire length=3 units=km",
            "New Line.two bus1=a bus2=b linecode=wire length=3 units=km",
            "New Line.three bus1=b bus2=c linecode=wire length=4 units=km",
            shape("homes", HOMES),
            shape("sun", SUN),
            *(
                f"New Load.{bus} bus1={bus} kv=13.8 kw={kw} pf=0.93 vminpu=0.5 vmaxpu=1.3 {follows}"
                for bus, kw in loads.items()
            ),
            *added,
            "Set VoltageBases=[13.8 0.38]",
            "CalcVoltageBases",
            last,
        ]
    )


def plain_day(*scripts, steps=24, read=None):
    """A row for each hour."""
    start = "Set Tolerance=1e-9 MaxIterations=100 Mode=daily StepSize=1h Number=1"
    dss, rows = plain(*scripts, start), []
    for _ in range(steps):
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        pu = dss.Circuit.AllBusMagPu()
        row = {"loss_kw": dss.Circuit.Losses()[0] / 1000, "source_kw": -dss.Circuit.TotalPower()[0]}
        rows.append(row | {"vmin_pu": min(pu), "vmax_pu": max(pu)} | (read(dss) if read else {}))
    return pd.DataFrame(rows)


def made_up_year(step_h=1.0):
    hours = np.arange(0, 8760, step_h)
    season = np.cos(2 * np.pi * hours / 8760)
    cloud = np.random.default_rng(1).uniform(0.4, 1, 365)[(hours // 24).astype(int)]
    load = np.interp(hours % 24, range(24), HOMES) * (0.85 + 0.15 * season)
    sun = np.interp(hours % 24, range(24), SUN) * cloud
    return pd.DataFrame({"hour": hours, "load": load, "irradiance": sun})
