"""Figures of the economic study."""

import numpy as np
from matplotlib.axes import Axes

from workbench.studies import Allocation
from workbench.views._convergence import draw_convergence, runs_of
from workbench.views._map import draw_network, map_legend, mark_plan, points
from workbench.views._profile import draw_profile
from workbench.views._style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Figure,
    currency_of,
    figure,
    label,
    legend,
    money_ticks,
    name_ticks,
    nothing,
)


def title_of(staged: bool, currency: str) -> str:
    return "Best value of this stage" if staged else f"Net value ({currency})"


def plot(result: Allocation) -> Figure:
    """Four panels, and then a voltage profile for each level."""
    first, count = 4, len(result.levels)
    made, axes = figure(2, -(-(first + count) // 2), height_in=3.0)
    drawers = (_draw_sites, _draw_runs, _draw_losses, _draw_cash)
    for one, draw in zip(axes[:first], drawers, strict=True):
        draw(one, result)
    limits = result.settings["vmin_pu"], result.settings["vmax_pu"]
    for index, level in enumerate(result.levels.itertuples()):
        flows = result.after_levels[index], result.before_levels[index]
        title = f"{level.level}: {level.scale:g} × the load"
        draw_profile(axes[first + index], *flows, *limits, title)
    for spare in axes[first + count :]:
        spare.set_axis_off()
    return made


def _draw_sites(axes: Axes, result: Allocation) -> None:
    draw_network(axes, result.after)
    if len(screening := result.screening):
        kept = points(result.after, screening.bus[screening.kept])
        axes.plot(*kept.T, "o", ms=13, mfc="none", mec=BLUE, label="screened in")
    mark_plan(axes, result.after, result.plan)
    label(axes, "Sites")
    map_legend(axes)


def _draw_runs(axes: Axes, result: Allocation) -> None:
    runs = result.runs
    if len(runs) == 1:
        staged = result.stopped and result.settings["method"] == "thesis"
        shown = title_of(staged, currency_of(result))
        draw_convergence(axes, runs_of(result.history), "Generation", shown)
    elif len(runs):
        axes.bar(runs.run, runs.savings, color="#cccccc", label="savings")
        axes.bar(runs.run, -runs.cost, color=ORANGE, label="cost")
        for rows, look, name in ((runs.feasible, "o", "net"), (~runs.feasible, "x", "infeasible")):
            if rows.any():
                axes.plot(runs.run[rows], runs.net_value[rows], look, color=BLUE, label=name)
        axes.set_xticks(runs.run[:: len(runs) // 15 + 1])
        axes.margins(y=0.25)
        label(axes, "Each run's best plan", "Run number", f"Money ({currency_of(result)})")
        legend(axes, loc="upper left", ncols=4, columnspacing=0.8, handlelength=1.2)
    else:
        nothing(axes, "The plan was given: no search")
        return
    money_ticks(axes.yaxis)


def _draw_losses(axes: Axes, result: Allocation) -> None:
    levels = result.levels
    places = np.arange(len(levels))
    axes.bar(places - 0.2, levels.base_loss_kw, 0.4, color=GREY, label="before")
    axes.bar(places + 0.2, levels.loss_kw, 0.4, color=BLUE, label="after")
    name_ticks(axes, list(levels.level))
    label(axes, "Loss at each level", "Load level", "Loss (kW)")
    legend(axes)


def _draw_cash(axes: Axes, result: Allocation) -> None:
    cash = result.cash_flow
    axes.bar(cash.year, cash.present_value, color=GREY, label="each year")
    axes.plot(cash.year, cash.cumulative, color=BLUE, label="cumulative")
    axes.axhline(0, color=INK, lw=0.6)
    if result.payback_years:
        axes.plot(result.payback_years, 0, "D", mfc=ORANGE, mec=INK, label="payback")
    axes.locator_params(axis="x", integer=True)
    money_ticks(axes.yaxis)
    label(axes, "Cash flow", "Year", f"Present value ({currency_of(result)})")
    legend(axes)
