"""One small result of every kind, on a feeder whose names try to be something else."""

from functools import cache

import pandas as pd

import workbench as wb

NAMES = ["=1+1", "<img src=x onerror=alert(1)>", 'a" kw=9 ! $x^$', "@São João\n3"]
DAY = [wb.LoadLevel(0.5, hours=12, name="-night"), wb.LoadLevel(1.0, hours=12, taps={})]
SHORT = {"genetic": wb.GeneticSettings(6, 3, 1), "runs": 2, "seed": 1}


@cache
def feeder():
    buses = pd.DataFrame({"bus": NAMES, "kw": 900, "kvar": 600, "is_source": [1, 0, 0, 0]})
    ends = {"from": [*NAMES[:3], NAMES[0]], "to": [*NAMES[1:], NAMES[3]]}
    branches = pd.DataFrame({"id": NAMES, **ends, "r_ohm": 1.2, "x_ohm": 1.5, "open": [0, 0, 0, 1]})
    return wb.from_tables(buses, branches, base_kv_ll=13.8, name="<script>alert(1)</script>")


MAKERS = {
    "compensation": lambda: wb.compensate(feeder(), target_pu=0.96, method="thesis"),
    "hosting": lambda: wb.hosting_capacity(
        feeder(),
        buses=NAMES[2:],
        method="swarm",
        swarm=wb.SwarmSettings(6, 4),
        region_points=3,
        seed=1,
    ),
    "balance": lambda: wb.balance_voltages(
        feeder(), method="front", costs=wb.BankCosts(fixed=1), max_candidates=100, seed=1
    ),
    "allocation": lambda: wb.allocate_capacitors(
        feeder(), levels=DAY, method="thesis", years=3, **SHORT
    ),
    "reconfiguration": lambda: wb.reconfigure(feeder(), method="thesis"),
    "map": lambda: wb.hosting_map(feeder(), vmin_pu={13.8: 0.9}),
    "rooftops": lambda: wb.hosting_monte_carlo(feeder(), scenarios=3, levels=3, seed=1),
    "over_time": lambda: wb.hosting_over_time(
        feeder(), profile=pd.DataFrame({"load": [0.5, 1], "irradiance": [0.9, 1]})
    ),
    "uncertainty": lambda: wb.load_uncertainty(feeder(), result("allocation"), samples=5, seed=1),
    "plain": lambda: wb.Plans(feeder(), capacitors=NAMES[3:], pv=NAMES[2:3]).result([100, 500]),
}


@cache
def result(kind):
    return MAKERS[kind]()
