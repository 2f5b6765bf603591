"""García Cabezas (2007). Our copy ends after chapter 3, before her networks and results."""

import math
from typing import Any

import numpy as np
import pandas as pd

from workbench.feeder import Feeder, from_tables, load
from workbench.search import Progress
from workbench.studies import meshed_currents, reconfigure
from workbench.theses._ledger import Ledger, published

# Her methods, on a standard network in place of her own. She sets no voltage limit.
CASES = {
    f"formulation {formulation}, {method}": {"formulation": formulation, "method": method}
    for formulation in (1, 2)
    for method in ("depth_first_a", "depth_first_b", "branch_and_bound")
}
_LOST = "Our copy of the thesis ends after chapter 3."


def case(name: str) -> tuple[Feeder, dict[str, Any]]:
    return load("baranwu33"), {**CASES[name], "vmin_pu": 0.9}


def fill(ledger: Ledger, progress: Progress) -> None:
    _two_branches(ledger)
    _table_3_2(ledger)
    for formulation in (1, 2):
        flow, row = (
            meshed_currents(load("baranwu33"), formulation=formulation),
            f"formulation {formulation}",
        )
        note = "On baranwu33, with all switches closed."
        ledger.add(("Section 3.4", row, "newton_steps"), 1, flow.newton_steps, 0, note=note)
        positive = flow.least_eigenvalue > 0
        ledger.add(("Section 3.3", row, "least_eigenvalue_positive"), 1, positive, 0, note=note)
    for what in ("first test network", "second test network", "formulation 3"):
        ledger.missing(("Chapters 4 to 6", what, "results"), _LOST)
    for name in CASES:
        if ledger.searches or "depth" in name:
            feeder, options = case(name)
            result = reconfigure(feeder, progress=False, **options)
            note = f"Opens {' '.join(result.open_branches)}. No figure of hers is left for it."
            ledger.missing(("baranwu33", name, "model_loss_kw"), note, result.model_loss_kw or 0)
            ledger.missing(("baranwu33", name, "loss_kw"), note, result.after.loss_kw)
        progress.advance(1 / len(CASES))


def _two_branches(ledger: Ledger) -> None:
    """At 10 kV and 100 MVA an ohm is one pu."""
    r1, r2, load_pu, k = 1.0, 3.0, 0.01, 5.0
    buses = pd.DataFrame(
        {"bus": ["s", "c"], "kw": [0, 1e5 * load_pu], "kvar": 0, "is_source": [1, 0]}
    )
    branches = pd.DataFrame(
        {"from": "s", "to": "c", "r_ohm": [r1, r2], "x_ohm": 0, "normally_open": 0}
    )
    feeder, base_a = from_tables(buses, branches, base_kv_ll=10), 1e5 / math.sqrt(3) / 10
    exact, soft = (meshed_currents(feeder, formulation=1, penalty=each) for each in (1e9, k))
    rows = {
        ("Equation 3.37", "loss_kw"): (1e5 * r1 * r2 / (r1 + r2) * load_pu**2, exact.loss_kw),
        ("Equation 3.38", "current_a"): (
            base_a * r2 * load_pu / (r1 + r2),
            exact.branches.current_a[0],
        ),
        ("Equation 3.43", "current_a"): (
            base_a * r2 * load_pu * k / (r1 * r2 + r1 * k + r2 * k),
            soft.branches.current_a[0],
        ),
    }
    note = "Her formula, at 1 and 3 Ω and 1,000 kW; K is 5 in equation 3.43."
    for (equation, quantity), (theirs, ours) in rows.items():
        ledger.add((equation, "two branches", quantity), theirs, ours, 1e-4, note=note)


def _table_3_2(ledger: Ledger) -> None:
    table = published("garcia2007")
    phasors = table.current_a.astype(float) * np.exp(1j * np.radians(table.angle_deg.astype(float)))
    for bus in sorted(set(table["to"]) - {"5"}):  # 1 and 5 are the sources
        left_a = abs(phasors[table["to"] == bus].sum() - phasors[table["from"] == bus].sum())
        note = "What her currents leave at the bus. She prints no loads to check it against."
        ledger.missing(("Table 3.2", f"bus {bus}", "load_current_a"), note, left_a)
    why = "She prints 15.426 kW, but not the resistances, and her currents do not fix them."
    ledger.missing(("Table 3.2", "all branches", "loss_kw"), why)
