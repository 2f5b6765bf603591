"""Pereyra Zamora (1998): shunt and series compensation of two radial networks."""

from typing import Any

import pandas as pd

from workbench.feeder import Feeder, Flow, load
from workbench.search import Progress
from workbench.studies import compensate
from workbench.theses._ledger import LOWER, Ledger, last_digit, misprint, published

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "Table 5.1": ("pereyra17", {"kind": "shunt", "target_pu": 0.95}),
    "Table 5.2": ("pereyra17", {"kind": "shunt", "target_pf": 0.95}),
    "Table 5.3": ("pereyra17", {"kind": "series", "target_pu": 0.95}),
    "Table 5.4": ("pereyra14", {"kind": "shunt", "target_pu": 0.95}),
}
_THREEFOLD = 'The row "Banco Cap." is three times a size that is already the three-phase total.'


def case(name: str) -> tuple[Feeder, dict[str, Any]]:
    return load(CASES[name][0]), dict(CASES[name][1])


def fill(ledger: Ledger, progress: Progress) -> None:
    cells = published("pereyra1998")
    for table, rows in cells.groupby("table"):
        name, options = CASES.get(table, ("pereyra17", {}))
        feeder = load(name)
        options = {**options, "progress": False}
        by_bus = compensate(feeder, method="thesis", **options).table.set_index("bus")
        flows = {"": feeder.solve()}
        for row in rows.itertuples():
            if row.bus not in flows and row.quantity.startswith("v_pu"):
                flows[row.bus] = compensate(feeder, method="thesis", at=row.bus, **options).after
            if not row.bus or row.quantity.startswith("v_pu"):
                ours = _of_flow(flows[row.bus], row.quantity)
            elif row.quantity == "bank_kvar_3x":
                ours = 3 * by_bus.kvar[row.bus]
            else:
                ours = by_bus.loc[row.bus, row.quantity]
            item = (table, f"bus {row.bus}" if row.bus else "base case", row.quantity)
            note = _THREEFOLD * (row.quantity == "bank_kvar_3x")
            tolerance = last_digit(row.published)
            cause = misprint(row, row.quantity, tolerance)
            ledger.add(item, row.published, ours, tolerance, cause=cause, note=note)
        if table in CASES:
            exact = compensate(feeder, **options)
            printed = rows.published[(rows.bus == exact.bus) & (rows.quantity == "kvar")].item()
            item = (f"Exact size for {table}", f"bus {exact.bus}", "kvar")
            note = "The default method meets the same target without the last step's overshoot."
            ledger.add(item, printed, exact.kvar, last_digit(printed), better=LOWER, note=note)
        progress.advance(1 / cells.table.nunique())


def _of_flow(flow: Flow, quantity: str) -> float:
    if bus := quantity.partition("v_pu_at_bus_")[2]:
        return float(flow.buses.set_index("bus").vmin_pu[bus])
    return float(getattr(flow, quantity))


def printed_sizes(feeder_name: str, settings: dict[str, Any]) -> tuple[str, pd.DataFrame] | None:
    """The thesis's table for this feeder, kind and sort of target, by bus, if it has one."""
    for table, (name, options) in CASES.items():
        same_target = ("target_pf" in options) == (settings["target_pf"] is not None)
        if (name, options["kind"]) == (feeder_name, settings["kind"]) and same_target:
            cells = published("pereyra1998").query(
                "table == @table and quantity in ['kvar', 'loss_kw']"
            )
            values = cells[cells.bus != ""].pivot(
                index="bus", columns="quantity", values="published"
            )
            return f"{table} (target 0.95)", values
    return None
