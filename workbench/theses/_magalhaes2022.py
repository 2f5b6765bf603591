"""Magalhães (2022): PV hosting capacity of 49 pairs of buses on IEEE 13."""

import math
from typing import Any

import numpy as np
import pandas as pd

from workbench.feeder import Feeder, load
from workbench.search import Progress
from workbench.studies import hosting_capacity
from workbench.theses._ledger import HIGHER, Known, Ledger, last_digit, published

# He limits voltage and the three-phase export, and leaves unbalance and current to future work.
LIMITS: dict[str, Any] = {
    "vmax_pu": 1.10,
    "allow_export": False,
    "max_unbalance_pct": None,
    "max_loading_pct": None,
}
CASES = {
    f"case {row.case}": (row.bus_1, row.bus_2) for row in published("magalhaes2022").itertuples()
}
_ONE_STEP_KW = 2.0
_DEAD_BAND_KW = 3.5  # what other taps inside the regulators' band do to a total
_BASE_CAUSES = {
    "source_kvar": Known("Unknown: the model is inferred, and 0.13 kvar is left.", 1748.2, 1748.4)
}
_INCREMENTAL_CAUSES = {
    "23": Known("Unknown. Case 34 has the same two buses, and prints our total.", 3508, 3512)
}
_OTHER_BUS = "A run can settle on the other bus, as his did in four cases."
_NEAR_KW = 2.1  # of the optimum, as his swarm is in 45 cases
_REACHED = Known("The swarm is random, and his count is of one run too.", 36, 49)


def case(name: str) -> tuple[Feeder, dict[str, Any]]:
    return load("magalhaes13"), {"buses": list(CASES[name]), **LIMITS}


def fill(ledger: Ledger, progress: Progress) -> None:
    full = ledger.full
    feeder = load("magalhaes13")
    for row in published("magalhaes2022_base").itertuples():
        ours, cause = getattr(feeder.solve(), row.quantity), _BASE_CAUSES.get(row.quantity)
        item = ("Table 4.3", "base case", row.quantity)
        ledger.add(item, row.published, ours, last_digit(row.published), cause=cause)
    cases, reached = published("magalhaes2022"), np.zeros(2)
    for row in cases.itertuples():
        options: dict[str, Any] = {"buses": [row.bus_1, row.bus_2], "progress": False, **LIMITS}
        case = f"case {row.case} ({row.bus_1}, {row.bus_2})"
        ledger.add(
            ("Table 4.4", case, "total_kw"),
            row.incremental_kw,
            hosting_capacity(feeder, method="incremental", **options).first_violation_kw
            or math.nan,
            _ONE_STEP_KW,
            cause=_INCREMENTAL_CAUSES.get(row.case),
            note="The first total that breaks a limit, as the thesis reports it.",
        )
        total_kw = float(row.swarm_1_kw) + float(row.swarm_2_kw)
        best_kw = hosting_capacity(feeder, **options).total_kw
        if ledger.searches:
            effort: dict[str, Any] = {"seed": int(row.case), "runs": 10 if full else 1}
            swarm_kw = hosting_capacity(feeder, method="swarm", **effort, **options).total_kw
            reached += best_kw - np.array([total_kw, swarm_kw]) <= _NEAR_KW
            alone_kw = [
                hosting_capacity(feeder, **options | {"buses": bus}).total_kw
                for bus in options["buses"]
            ]
            ledger.add(
                ("Table 4.5", case, "swarm_kw"),
                total_kw,
                swarm_kw,
                _DEAD_BAND_KW,
                better=HIGHER,
                cause=Known(_OTHER_BUS, min(alone_kw) - _DEAD_BAND_KW, total_kw),
                note="The best of ten runs." if full else "One run.",
            )
        ledger.add(
            ("Table 4.5", case, "optimum_kw"), total_kw, best_kw, _DEAD_BAND_KW, better=HIGHER
        )
        progress.advance(1 / len(cases))
    if ledger.searches:
        item = ("Swarm against the optimum", f"within {_NEAR_KW} kW", "cases")
        ledger.add(item, reached[0], reached[1], 0, better=HIGHER, cause=_REACHED)


def printed_totals(feeder_name: str, buses: list[str]) -> pd.DataFrame | None:
    """The thesis's results for this pair of buses, in either order, if it has any."""
    cases = published("magalhaes2022")
    rows = cases[
        [sorted(pair) == sorted(buses) for pair in zip(cases.bus_1, cases.bus_2, strict=True)]
    ]
    return rows if feeder_name == "magalhaes13" and len(rows) else None
