"""Villages, the works on offer there, and plain OpenDSS's judgement of a plan for one."""

import numpy as np
import pandas as pd

import workbench as wb
from tests.helpers import plain
from tests.time.days import shape

HOMES = [35, 30, 30, 30, 30, 40, 55, 60, 50, 50, 50, 55]
HOMES += [55, 50, 50, 55, 65, 85, 100, 100, 90, 75, 55, 40]
SHOPS = [20] * 6 + [35, 60, 85, 95, 100, 90, 90, 100, 100, 95, 85, 60, 40, 30, 25, 20, 20, 20]
# The km of trunk before each, its transformer's kVA, its shape, and each line's km and load.
AREAS = [
    (3, 30, "homes", [(0.12, 16), (0.15, 14)]),
    (2.5, 45, "shops", [(0.2, 18), (0.18, 17)]),
    (4, 45, "homes", [(0.25, 15), (0.3, 20)]),
]
COLUMNS = ["conductor", "r_ohm_km", "x_ohm_km", "ampacity_a", "cost_km", "level"]
CONDUCTORS = pd.DataFrame(
    [
        ("1/0 ACSR", 0.647, 0.5, 260, 9000, "medium"),
        ("4/0 ACSR", 0.35, 0.46, 380, 14000, "medium"),
        ("70 mm2", 0.5, 0.09, 180, 12000, "low"),
        ("120 mm2", 0.28, 0.085, 260, 19000, "low"),
    ],
    columns=COLUMNS,
)
SIZES = {45: 9000, 75: 12000, 112.5: 16000}
TAPS = (0.95, 0.975, 1.025)
WORKS = [wb.Conductors(CONDUCTORS), wb.Transformers(SIZES), wb.TransformerTaps(TAPS, cost=400)]
LIMITS = wb.Limits(vmin_pu=0.93, vmax_pu=1.05)
GROWTH = {"load_growth": 0.03, "years": 5}


def village(areas=AREAS, mill_kw=1150, more=""):
    holds = "vminpu=0.7 vmaxpu=1.3"
    lines = [
        "New Circuit.village basekv=13.8 pu=1.02 bus1=m0 mvasc3=200 mvasc1=200",
        shape("homes", np.divide(HOMES, 100)),
        shape("shops", np.divide(SHOPS, 100)),
        "New Linecode.mv r1=1.01 r0=1.01 x1=0.52 x0=0.52 c1=0 c0=0 units=km normamps=200",
        "New Linecode.lv r1=0.95 r0=0.95 x1=0.1 x0=0.1 c1=0 c0=0 units=km normamps=120",
    ]
    for n, (trunk_km, kva, day, spans) in enumerate(areas, 1):
        lines += [
            f"New Line.mv{n} bus1=m{n - 1} bus2=m{n} linecode=mv length={trunk_km} units=km",
            f"New Transformer.t{n} buses=[m{n} a{n}] conns=[delta wye] kvs=[13.8 0.38] "
            f"kvas=[{kva} {kva}] xhl=3.2 %loadloss=1.8",
        ]
        for near, far, (km, kw) in zip("ab", "bc", spans, strict=False):
            lines += [
                f"New Line.lv{n}{far} {near}{n} {far}{n} linecode=lv length={km} units=km",
                f"New Load.{far}{n} bus1={far}{n} kv=0.38 kw={kw} pf=0.95 daily={day} {holds}",
            ]
    lines.append(
        f"New Load.mill bus1=m{len(areas)} kv=13.8 kw={mill_kw} pf=0.92 daily=shops {holds}"
    )
    return "\n".join([*lines, more, "Set VoltageBases=[13.8 0.38]", "CalcVoltageBases"])


def built(row):
    """A plan's row, in commands that are written here."""
    if row["action"] == "conductor":
        _, r, x, amperes, *_ = CONDUCTORS[CONDUCTORS.conductor == row["conductor"]].iloc[0]
        impedance = f"r1={r} r0={r} x1={x} x0={x} c1=0 c0=0 units=km"
        return f"Edit Line.{row['branch']} {impedance} normamps={amperes}"
    if row["action"] == "transformer":
        return f"Edit Transformer.{row['branch']} kvas=[{row['kva']} {row['kva']}]"
    return f"Edit Transformer.{row['branch']} wdg=1 tap={row['tap_pu']}"


def commands_of(plan):
    return "\n".join(map(built, plan.to_dict("records")))


def broken(script, commands="", scales=(1, 1.03**5), hours=range(1, 25)):
    """The buses that leave 0.93 to 1.05 pu, and the branches that pass their normal rating."""
    found = set()
    dss = plain(script, commands, "Set Tolerance=1e-9 MaxIterations=100 Mode=daily Number=1")
    for scale in scales:
        dss.Solution.LoadMult(scale)
        for hour in hours:
            dss.Solution.DblHour(hour - 1)
            dss.Solution.Solve()
            assert dss.Solution.Converged()
            pu, nodes = np.array(dss.Circuit.AllBusMagPu()), np.array(dss.Circuit.AllNodeNames())
            found |= {node[:-2] for node in nodes[(pu < 0.93 - 1e-5) | (pu > 1.05 + 1e-5)]}
            names, pct = np.array(dss.PDElements.AllNames()), np.array(dss.PDElements.AllPctNorm())
            found |= {name.partition(".")[2] for name in names[pct > 100.001]}
    return found
