"""The printed plans of Santos (2015), and the layout of his tables and figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workbench.feeder import Flow
from workbench.search import GeneticSettings
from workbench.studies import Balance, balance_voltages
from workbench.theses import thesis_case, thesis_table
from workbench.views import beside

_PRECARIOUS_PU, _ADEQUATE_PU, _HIGHEST_PU, _MOST_UNBALANCE_PCT = 0.90, 0.93, 1.05, 2
_ROWS = (
    "Summed unbalance (%)",
    "Mean unbalance (%)",
    "Buses over 2 %",
    "Greatest unbalance (%)",
    "Its bus",
    "Precarious nodes",
    "Critical nodes",
    "Cost (R$)",
)


def printed_plan(study: int, which: str, stage: int | str = "single") -> Balance:
    """A plan of the thesis, solved by OpenDSS. which: such as "chosen" or "run 6"."""
    feeder, options = thesis_case("santos2015", f"study {study}")
    plans = thesis_table("santos2015")
    plans = plans[(plans.study == str(study)) & (plans.stage == str(stage))]
    plan = plans[plans.source.str.contains(which)].iloc[0]
    return balance_voltages(feeder, banks=plan.banks, setpoints_pu=plan.setpoints, **options)


def our_runs(study: int, *, generations: int, chained: int, runs: int = 10, full: bool) -> Balance:
    """The thesis's method, as long as is asked; or, if `full`, with its whole protocol."""
    feeder, options = thesis_case("santos2015", f"study {study}")
    if not full:
        options["genetic"] = GeneticSettings(generations=generations, chained=chained)
        options["runs"] = runs
    return balance_voltages(feeder, method="thesis", seed=1, **options)


def runs_of_stage(result: Balance, stage: int) -> pd.DataFrame:
    """The dearest first, as the thesis lists them."""
    runs = result.runs[result.runs.stage == stage]
    return runs.sort_values(["cost", "unbalance_pct"], ascending=False)


def chosen(runs: pd.DataFrame) -> pd.Series:
    """The rule when buying: the least unbalance among the runs within 10 % of the least cost."""
    sound = runs[runs.feasible & runs.adequate]
    cheap = sound[sound.cost <= 1.1 * sound.cost.min()]
    return cheap.sort_values("unbalance_pct").iloc[0]


def winner(result: Balance) -> pd.Series:
    """The run that a result chose."""
    return result.runs[result.runs.chosen].iloc[0]


def unbalance_by_bus(flow: Flow) -> pd.Series:
    buses = flow.buses[~flow.buses.is_source].sort_values("distance_ohm")
    return buses.set_index("bus").unbalance_pct.dropna()


def comparison(plans: Mapping[str, Flow | Balance | None]) -> pd.DataFrame:
    """A column for each. One with the name of a printed column has its figures beside ours."""
    printed = thesis_table("santos2015", "summaries").set_index("case").T.set_axis(_ROWS)
    columns = {name: _figures(plan) for name, plan in plans.items()}
    counts = dict.fromkeys(["Buses over 2 %", "Precarious nodes", "Critical nodes"], 0)
    return beside(pd.DataFrame(columns, _ROWS), printed, counts)


def _figures(plan: Flow | Balance | None) -> list[Any]:
    if plan is None:
        return [None] * len(_ROWS)
    flow, cost = (plan, 0.0) if isinstance(plan, Flow) else (plan.after, plan.cost)
    unbalance_pct, v_pu = unbalance_by_bus(flow), flow.nodes.v_pu.round(5)
    return [
        unbalance_pct.sum(),
        unbalance_pct.mean(),
        (unbalance_pct > _MOST_UNBALANCE_PCT).sum(),
        unbalance_pct.max(),
        unbalance_pct.round(4).idxmax(),
        v_pu.between(_PRECARIOUS_PU, _ADEQUATE_PU, "left").sum(),
        (~v_pu.between(_PRECARIOUS_PU, _HIGHEST_PU)).sum(),
        cost,
    ]


def runs_table(name: str, solved: Mapping[int, Balance], ours: pd.DataFrame) -> pd.DataFrame:
    """A table's runs, with those whose plans are printed `solved`; and as many of our own."""
    printed = thesis_table("santos2015", "runs")
    printed = printed[printed.table == name].set_index("run")[["unbalance_pct", "cost"]]
    again = pd.DataFrame(index=printed.index, columns=printed.columns)
    for run, result in solved.items():
        again.loc[run] = result.unbalance_pct, result.cost
    own = ours[["run", "unbalance_pct", "cost", "feasible"]].tail(len(printed)).round(2)
    halves = {
        "the thesis's runs": beside(again, printed).reset_index(),
        "our runs": own.astype(object).reset_index(drop=True),
    }
    return pd.concat(halves, axis=1).fillna("")


def banks_of(run: pd.Series) -> list[list[Any]]:
    """Each bank's kvar, bus and phase. A run writes one as 675.A:300."""
    banks = []
    for word in run.plan.split():
        place, kvar = word.split(":")
        banks.append([float(kvar), *place.split(".")])
    return banks


def banks_table(printed: Balance, run: pd.Series, offered: Sequence[float] = ()) -> pd.DataFrame:
    """The banks of a printed plan, over those of our run. One `offered` and unused has dashes."""
    banks = printed.plan[["kvar_per_phase", "bus", "phases"]].to_numpy().tolist()
    unused = list(offered)
    for kvar, _, _ in banks:
        if kvar in unused:
            unused.remove(kvar)
    banks += [[kvar, "-", "-"] for kvar in unused]
    plans = {
        f"the thesis's plan: {printed.unbalance_pct:.2f} % for R$ {printed.cost:,.2f}": banks,
        f"our run: {run.unbalance_pct:.2f} % for R$ {run.cost:,.2f}": banks_of(run),
    }
    tables = {}
    for whose, own in plans.items():
        table = pd.DataFrame(sorted(own), columns=["kvar", "bus", "phase"]).astype({"kvar": int})
        tables[whose] = table.set_axis(range(1, len(own) + 1)).T
    return pd.concat(tables).fillna("")


def draw_unbalance(flows: Mapping[str, Flow]) -> Axes:
    table = pd.DataFrame({name: unbalance_by_bus(flow) for name, flow in flows.items()})
    axes = table.plot.bar(width=0.85, figsize=(9.5, 3.3), fontsize=8)
    axes.set(xlabel="Bus", ylabel="Unbalance (%)")
    if table.max(axis=None) > _MOST_UNBALANCE_PCT:
        axes.axhline(_MOST_UNBALANCE_PCT, color="k", linestyle=":", label="limit")
    axes.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return axes


def draw_runs(ours: pd.DataFrame, printed: Mapping[int, Balance]) -> Axes:
    _, axes = plt.subplots()
    axes.plot(ours.cost, ours.unbalance_pct, "o", markersize=6, label="our runs")
    costs = [result.cost for result in printed.values()]
    unbalances = [result.unbalance_pct for result in printed.values()]
    axes.plot(costs, unbalances, "*", markersize=13, label="the thesis's runs, solved by us")
    for run, cost, unbalance_pct in zip(printed, costs, unbalances, strict=True):
        axes.annotate(str(run), (cost, unbalance_pct), (7, 3), textcoords="offset points")
    axes.set(xlabel="Cost (R$)", ylabel="Summed unbalance (%)", xmargin=0.08, ymargin=0.15)
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return axes


def draw_plan(result: Balance, with_unbalance: bool = True) -> Figure:
    """The map, with each bus's banks, and perhaps its unbalance."""
    lines: dict[str, list[str]] = {}
    if with_unbalance:
        lines = {bus: [f"{pct:.2f} %"] for bus, pct in unbalance_by_bus(result.after).items()}
    for (bus, phases), kvar in result.plan.groupby(["bus", "phases"]).total_kvar.sum().items():
        lines.setdefault(bus, []).append(f"{phases}: {kvar:.0f} kvar")
    labels = {bus: "\n".join(own) for bus, own in lines.items()}
    return result.after.plot_map(color="unbalance", plan=result.plan, labels=labels)


def draw_low_voltages(flow: Flow, under_pu: float = _ADEQUATE_PU) -> Figure:
    """The map, with a mark at each bus that is not adequate, and its name.

    Voltages `under_pu` are written too.
    """
    low = flow.nodes[flow.nodes.v_pu < _ADEQUATE_PU].sort_values("v_pu")
    marks = low.drop_duplicates("bus").assign(action="precarious")
    marks.loc[marks.v_pu < _PRECARIOUS_PU, "action"] = "critical"
    labels = {bus: bus for bus in marks.bus}
    for bus, nodes in low[low.v_pu < under_pu].groupby("bus"):
        labels[bus] = "\n".join(f"{node.phase} {node.v_pu:.3f}" for node in nodes.itertuples())
    return flow.plot_map(plan=marks, labels=labels)
