"""Santos (2015): seven studies of capacitors against unbalance, on the models inferred from it."""

import math
from typing import Any

import numpy as np

from workbench.feeder import Feeder, load, prodist_class
from workbench.search import GeneticSettings, Progress
from workbench.studies import balance_voltages
from workbench.theses._ledger import (
    HIGHER,
    LOWER,
    Known,
    Ledger,
    misprint,
    parsed_banks,
    parsed_setpoints,
    published,
)

STOCK = {"single": {25: 3, 50: 2, 100: 2, 300: 2, 350: 2}, "three": {25: 1, 50: 1, 250: 1}}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "study 1": ("santos13", {"stock": STOCK}),
    "study 2": ("santos13", {}),
    "study 3": ("santos13", {"max_kvar": 900, "max_single_banks": 2}),
    "study 4": ("santos37", {"stock": STOCK}),
    "study 5": ("santos37", {}),
    "study 6": ("santos123", {"stock": STOCK}),
    "study 7": ("santos123", {}),
}
_POINTS = 0.01
_NOT_PHYSICAL = "This model of IEEE 37 is not physical."
_AS_STATED_PCT = {"santos13": 15.585, "santos37": 23.248, "santos123": 70.089}  # on EPRI's models
_RANDOM = "A genetic search does not end in the same place twice."


def case(name: str) -> tuple[Feeder, dict[str, Any]]:
    feeder_name, own = CASES[name]
    feeder = load(feeder_name)
    buses = feeder.solve().buses
    options = {"bank_model": "power", "buses": list(buses.bus[~buses.is_source]), **own}
    if feeder_name != "santos13":  # whose current limits alone he prints
        return feeder, options | {"max_loading_pct": None}
    currents = published("santos2015_currents")
    return feeder, options | {
        "ampacity_a": dict(zip(currents.branch, map(float, currents.limit_a), strict=True))
    }


def chosen_plans() -> dict[str, Any]:
    """The row of each study's final plan."""
    rows = published("santos2015")
    final = rows[rows.source.str.contains("chosen") & (rows.stage != "1")]
    return {f"study {row.study}": row for row in final.itertuples()}


def as_options(row: Any) -> dict[str, Any]:
    return {"banks": parsed_banks(row.banks), "setpoints_pu": parsed_setpoints(row.setpoints)}


def fill(ledger: Ledger, progress: Progress) -> None:
    _printed_plans(ledger)
    if not ledger.searches:
        return
    full = ledger.full
    for name, row in chosen_plans().items():
        feeder, options = case(name)
        options |= {"seed": 1, "progress": False}
        note = _NOT_PHYSICAL * (feeder.name == "santos37")
        best = balance_voltages(feeder, budget=float(row.cost), **options)
        ours = best.unbalance_pct if best.feasible else math.nan
        item = ("Default method at the published cost", name, "unbalance_pct")
        ledger.add(item, row.unbalance_pct, ours, _POINTS, better=LOWER, note=note)
        if note:
            right = balance_voltages(load("santos37_stated"), budget=float(row.cost), **options)
            item = ("Default method on the right IEEE 37", name, "unbalance_pct")
            ledger.missing(
                item,
                (
                    "The thesis has no result on this model, "
                    f"whose base case is {right.base_unbalance_pct:.2f} %."
                ),
                right.unbalance_pct,
            )
        effort: dict[str, Any] = (
            {"workers": -1}
            if full
            else {"runs": 1, "genetic": GeneticSettings(generations=250, chained=2)}
        )
        again = balance_voltages(feeder, method="thesis", **options, **effort)
        how = "His whole protocol." if full else "One short run; --full makes his ten."
        tolerances = {"unbalance_pct": _POINTS, "cost": 0.005}
        no_worse = all(
            getattr(again, q) <= float(getattr(row, q)) + t for q, t in tolerances.items()
        )
        for quantity, tolerance in tolerances.items():
            ours = getattr(again, quantity) if again.feasible else math.nan
            item, theirs = ("Thesis method", name, quantity), float(getattr(row, quantity))
            # A short run on IEEE 123 ends before it has dropped the banks that it does not need.
            times = (
                1.6 if quantity == "unbalance_pct" else 5 if name == "study 7" and not full else 2
            )
            ledger.add(
                item,
                getattr(row, quantity),
                ours,
                tolerance,
                better=LOWER * no_worse,  # a gain that the other figure pays for beats nothing
                cause=Known(
                    _RANDOM, theirs / (2.2 if quantity == "unbalance_pct" else 2), theirs * times
                ),
                note=f"{how} {note}".strip(),
            )
        progress.advance(1 / (len(CASES) + 6 * full))
    if full:
        _chained_against_single(ledger, progress)


def _printed_plans(ledger: Ledger) -> None:
    rows = published("santos2015")
    feeders = {name: load(name) for name in rows.feeder.unique()}
    for row in rows.itertuples():
        stock = CASES.get(f"study {row.study}", ("", {}))[1].get("stock")
        result = balance_voltages(
            feeders[row.feeder], bank_model="power", stock=stock, **as_options(row)
        )
        v_pu = result.after.nodes.service_pu  # he uses the medium-voltage bands at every level
        classes = prodist_class(v_pu, np.full(len(v_pu), 4.16), np.full(len(v_pu), 2400))
        ours = {
            "unbalance_pct": (result.unbalance_pct, _POINTS),
            "cost": (result.cost, 0.005),
            "max_unbalance_pct": (result.after.max_unbalance_pct, _POINTS),
            "precarious": ((classes == "precarious").sum(), 0),
            "critical": ((classes == "critical").sum(), 0),
        }
        base, stage = row.study == "base", f", stage {row.stage}" * row.stage.isdigit()
        where = (
            ("Base cases", row.feeder)
            if base
            else ("Printed plans", f"study {row.study}{stage}: {row.source}")
        )
        for quantity, (value, tolerance) in ours.items():
            if printed := getattr(row, quantity):
                note = _NOT_PHYSICAL * (row.feeder == "santos37")
                ledger.add(
                    (*where, quantity),
                    printed,
                    value,
                    tolerance,
                    cause=misprint(row, quantity, tolerance),
                    note=note,
                )
        if base:
            stated = balance_voltages(load(f"{row.feeder}_stated"), banks=[]).unbalance_pct
            why = "The model that his text describes is not the one that gave his figures."
            cause = Known.near(why, _AS_STATED_PCT[row.feeder], _POINTS)
            ledger.add(
                (*where, "unbalance_pct as stated"), row.unbalance_pct, stated, _POINTS, cause=cause
            )
    amperes = feeders["santos13"].solve().branches.set_index("branch").current_a
    for row in published("santos2015_currents").itertuples():
        ledger.add(("Table 3.4", row.branch, "current_a"), row.current_a, amperes[row.branch], 1)


def _chained_against_single(ledger: Ledger, progress: Progress) -> None:
    for row in published("santos2015_a41").itertuples():
        feeder, options = case(
            {"santos13": "study 2", "santos37": "study 5", "santos123": "study 7"}[row.feeder]
        )
        genetic = GeneticSettings(chained=int(row.chained), generations=2000 // int(row.chained))
        effort: dict[str, Any] = {
            "stages": 1,
            "runs": 5,
            "workers": -1,
            "seed": 1,
            "progress": False,
        }
        runs = balance_voltages(feeder, method="thesis", genetic=genetic, **effort, **options).runs
        where = (
            "Table A.4.1",
            f"{row.feeder}, {'four chained runs' if genetic.chained > 1 else 'one long run'}",
        )
        share_pct = 100 * (runs.fitness > 3600).mean()
        ledger.add(
            (*where, "above_3600_pct"),
            row.above_3600_pct,
            share_pct,
            20,
            better=HIGHER,
            cause=Known(_RANDOM, float(row.above_3600_pct) - 60, 100),  # three of five runs
        )
        ledger.add(
            (*where, "best_fitness"),
            row.best_fitness,
            runs.fitness.max(),
            40,
            better=HIGHER,
            cause=Known(_RANDOM, 0.9 * float(row.best_fitness), float(row.best_fitness)),
        )
        progress.advance(1 / (len(CASES) + 6))
