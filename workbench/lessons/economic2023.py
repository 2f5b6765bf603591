"""The printed plans of the 2023 thesis, and the layout of its figures."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workbench.studies import Allocation, allocate_capacitors
from workbench.theses import printed_banks, thesis_case, thesis_table
from workbench.views import beside, node_voltages

_LEVELS = ("light", "medium", "heavy")
_THESIS, _OURS = "the thesis's plan", "our best run"
_WORTH = {
    "base_energy_loss_gwh": "Energy lost with no banks (GWh)",
    "plan_energy_loss_gwh": "Energy lost with the plan (GWh)",
    "plan_savings": "Savings (R$)",
    "plan_investment": "Cost (R$)",
    "plan_net": "Net value (R$)",
    "plan_feasible": "Feasible (1 for yes)",
}


def printed_values(case: str) -> pd.Series:
    table = thesis_table("economic2023")
    return table[table.feeder == case].set_index("quantity").published


def printed_plan(case: str, **changes: Any) -> Allocation:
    """The thesis's plan, valued by OpenDSS. changes: other options of `allocate_capacitors`."""
    feeder, options = thesis_case("economic2023", case)
    return allocate_capacitors(feeder, banks=printed_banks(case), **options | changes)


def violations_table(case: str, plan: Allocation) -> pd.DataFrame:
    """With no banks, at each level."""
    printed, ours, theirs = printed_values(case), {}, {}
    for name, level, flow in zip(_LEVELS, plan.settings["levels"], plan.before_levels, strict=True):
        ours[name] = [
            level.scale,
            (flow.nodes.v_pu < 0.93).sum(),
            (flow.buses.unbalance_pct > 2).sum(),
        ]
        counts = (f"base_undervoltage_nodes_{name}", f"base_unbalanced_buses_{name}")
        theirs[name] = [None, *map(printed.get, counts)]
    rows = ["Load, times the rated", "Nodes under 0.93 pu", "Buses over 2 %"]
    digits = dict.fromkeys(rows[1:], 0)
    return beside(pd.DataFrame(ours, rows), pd.DataFrame(theirs, rows), digits)


def stages_table(case: str, ours: Allocation, kept: int) -> pd.DataFrame:
    """What stages 1 and 2 found. kept: how many nodes the thesis kept."""
    printed, nodes = printed_values(case), ours.screening
    rows = ["Qmin (kvar)", "Qmax (kvar)", "Candidate nodes", "Nodes kept"]
    found = [*ours.reactive_range.total_kvar, len(nodes), nodes.kept.sum()]
    theirs = [printed.qmin_kvar, printed.qmax_kvar, printed.candidate_nodes, kept]
    return beside(pd.Series(found, rows, object).fillna("not found"), pd.Series(theirs, rows), 0)


def worth_table(case: str, theirs: Allocation, ours: Allocation) -> pd.DataFrame:
    columns = {}
    for name, plan in {_THESIS: theirs, _OURS: ours}.items():
        energies_gwh = plan.base_loss_kwh / 1e6, plan.loss_kwh / 1e6
        columns[name] = [*energies_gwh, plan.savings, plan.cost, plan.net_value, plan.feasible]
    table, money = pd.DataFrame(columns, list(_WORTH), dtype=float), list(_WORTH)[2:]
    shown = beside(table, printed_values(case).to_frame(_THESIS), dict.fromkeys(money, 0))
    return shown.rename(index=_WORTH)


def loss_changes_table(case: str, theirs: Allocation) -> pd.DataFrame:
    levels, printed = theirs.levels.set_axis(_LEVELS), printed_values(case)
    change_pct = 100 * (levels.loss_kw / levels.base_loss_kw - 1)
    stated = {name: printed.get(f"plan_loss_change_pct_{name}") for name in _LEVELS}
    return beside(change_pct, stated).T.set_axis(["Change in the loss, with the thesis's plan (%)"])


def draw_plan(plan: Allocation) -> Figure:
    labels = {}
    for bus, banks in plan.plan.groupby("bus"):
        sizes = (f"{bank.phases}: {bank.total_kvar:.0f}" for bank in banks.itertuples())
        labels[bus] = "\n".join(sizes)
    return plan.before_levels[-1].plot_map(plan=plan.plan, labels=labels)


def draw_kept_nodes(ours: Allocation, share_pct: float) -> Figure:
    """Those that got a bank in at least this share of the runs of stage 2."""
    nodes = ours.screening[100 * ours.screening.share >= share_pct - 1e-6]
    labels = {bus: " ".join(own.phases) for bus, own in nodes.groupby("bus")}
    return ours.before_levels[-1].plot_map(plan=nodes.assign(action="kept"), labels=labels)


def draw_runs(theirs: Allocation, ours: Allocation, price_per_kwh: float, years: int) -> Axes:
    """The plans stay as they were found, and are valued at this price and horizon."""
    plans = ours.runs.set_index("run")[["cost", "savings", "feasible"]]
    plans.loc["thesis"] = theirs.cost, theirs.savings, theirs.feasible
    savings = plans.savings * price_per_kwh / ours.settings["price_per_kwh"]
    savings = savings * years / ours.settings["years"]
    table = pd.DataFrame(
        {"cost": plans.cost, "savings": savings, "net value": savings - plans.cost}
    )
    table.index = [
        f"{run}" if is_sound else f"{run}\n×" for run, is_sound in plans.feasible.items()
    ]
    axes = (table / 1000).plot.bar(xlabel="Run", ylabel="Thousand R$", rot=0, width=0.8)
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return axes


def draw_losses(theirs: Allocation, ours: Allocation) -> Axes:
    name = _OURS if ours.feasible else "our best run, which is not feasible"
    losses = {
        "base case": theirs.levels.base_loss_kw,
        _THESIS: theirs.levels.loss_kw,
        name: ours.levels.loss_kw,
    }
    axes = pd.DataFrame(losses).set_axis(_LEVELS).plot.bar(rot=0)
    axes.set(xlabel="Load level", ylabel="Loss (kW)")
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return axes


def draw_voltages(plan: Allocation, level: str) -> Figure:
    at = _LEVELS.index(level)
    before, after = plan.before_levels[at], plan.after_levels[at]
    return node_voltages({"(a) Base case": before, "(b) With the thesis's plan": after})
