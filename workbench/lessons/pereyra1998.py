"""The layout of the tables and figures of Pereyra Zamora (1998)."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workbench.feeder import Flow
from workbench.theses import thesis_table
from workbench.views import beside

LIMIT_PU = 0.95
_TOTALS = {
    "loss_kw": "Loss (kW)",
    "loss_kvar": "Reactive loss (kvar)",
    "source_kw": "Substation (kW)",
    "source_kvar": "Substation (kvar)",
    "source_kva": "Substation (kVA)",
    "source_pf": "Power factor",
}
# Each is the fall of one of the totals.
_CUTS = {
    "loss_kw_cut_pct": ("loss_kw", "Loss reduction (% of kW)"),
    "loss_kvar_cut_pct": ("loss_kvar", "Loss reduction (% of kvar)"),
    "relief_kw_pct": ("source_kw", "Substation relief (% of kW)"),
    "relief_kvar_pct": ("source_kvar", "Substation relief (% of kvar)"),
}
_ROWS = {
    "kvar": "Capacitor (kvar)",
    "bank_kvar_3x": "Three times that (kvar)",
    "load_kw": "Load (kW)",
    "load_kvar": "Load (kvar)",
    "degree_pct": "Degree of compensation (%)",
    **_TOTALS,
    **{name: words for name, (_, words) in _CUTS.items()},
}


def _column(flow: Flow, base: Flow, total_kvar: float | None = None) -> dict[str, Any]:
    rows = {f"v_pu_at_bus_{bus.bus}": bus.vmin_pu for bus in flow.buses.itertuples()}
    rows["kvar"] = total_kvar
    rows["bank_kvar_3x"] = None if total_kvar is None else 3 * total_kvar
    rows["load_kw"], rows["load_kvar"] = base.buses.load_kw.sum(), base.buses.load_kvar.sum()
    for name in _TOTALS:
        rows[name] = getattr(flow, name)
    for name, (total, _) in _CUTS.items():
        rows[name] = 100 * (1 - getattr(flow, total) / getattr(base, total))
    return rows


def table(results: Mapping[str, Any], *names: str) -> pd.DataFrame:
    """A column for the base case, and one for each bus's result, beside the tables so named."""
    base = next(iter(results.values())).before
    columns = {"": _column(base, base)}
    for bus, result in results.items():
        columns[bus] = _column(result.after, base, result.total_kvar)
        if result.settings["kind"] == "series":
            columns[bus]["degree_pct"] = result.table.degree_pct[0]
    ours = pd.DataFrame(columns, dtype=float)

    cells = pd.concat([thesis_table("pereyra1998"), thesis_table("pereyra1998", "percentages")])
    printed = cells[cells.table.isin(names)].pivot_table("published", "quantity", "bus")
    voltages = {f"v_pu_at_bus_{bus}": f"Voltage at bus {bus} (pu)" for bus in base.buses.bus}
    shown = beside(ours, printed, dict.fromkeys(voltages, 5))
    return shown.rename(index=_ROWS | voltages, columns={"": "Base case"})


def draw_profiles(*results: Any, bars: bool = False) -> Axes:
    """The voltage of each bus, with no capacitor and with each result's."""
    flows = {"no capacitor": results[0].before}
    for result in results:
        kind = result.settings["kind"]
        flows[f"{kind}, {result.total_kvar:.2f} kvar at bus {result.bus}"] = result.after
    voltages = pd.DataFrame(
        {name: one.buses.set_index("bus").vmin_pu for name, one in flows.items()}
    )

    _, axes = plt.subplots()
    if bars:
        voltages.plot.bar(ax=axes, rot=0, width=0.75)
    else:
        voltages.plot(ax=axes, marker="o", xticks=range(len(voltages)))
    axes.axhline(LIMIT_PU, color="k", linestyle=":", label="the thesis's limit")
    highest = voltages.max(axis=None)
    axes.set(xlabel="Bus", ylabel="Voltage (pu)", ylim=(0.935, highest + 0.005))
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return axes


def draw_losses(result: Any) -> Figure:
    figure, both = plt.subplots(1, 2, figsize=(9, 3.2))
    for axes, name in zip(both, ("loss_kw", "loss_kvar"), strict=True):
        before, after = result.before.branches[name], result.after.branches[name]
        losses = pd.DataFrame({"before": before, "after": after})
        losses.index = result.before.branches.to_bus
        title = f"In all: {before.sum():.2f} before, {after.sum():.2f} after"
        losses.plot.bar(ax=axes, title=title, xlabel="Branch", ylabel=_TOTALS[name], rot=0)
    return figure


def draw_sites(results: Mapping[str, Any]) -> Figure:
    """Each reduction has a scale of its own: the relief in kW is tiny beside that in kvar."""
    columns = {bus: _column(one.after, one.before) for bus, one in results.items()}
    cuts = pd.DataFrame(columns, dtype=float).T
    figure, grid = plt.subplots(2, 2, figsize=(9, 5))
    for axes, (name, (_, words)) in zip(grid.flat, _CUTS.items(), strict=True):
        cuts[name].plot.bar(ax=axes, title=words, xlabel="Capacitor at bus", ylabel="%", rot=0)
    return figure
