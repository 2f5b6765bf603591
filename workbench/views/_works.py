"""Figures of a plan of works, and of the answer to a request to connect."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from workbench.studies import Connection, Reinforcement
from workbench.views._language import say
from workbench.views._map import draw_map
from workbench.views._profile import draw_outcome
from workbench.views._style import (
    BLUE,
    INK,
    ORANGE,
    SERIES,
    Figure,
    figure,
    label,
    legend,
    money_ticks,
    nothing,
)
from workbench.views._time import draw_voltage_ranges


def reinforcement(result: Reinforcement) -> Figure:
    made, axes = figure(2, 2, height_in=3.3)
    draw_map(axes[0], result.before, plan=result.plan, title="Works")
    draw_voltage_ranges(axes[1], result, "Lowest and highest voltage, in the last year")
    _draw_spending(axes[2], result)
    _draw_curve(axes[3], result)
    return made


def _draw_spending(axes: Axes, result: Reinforcement) -> None:
    label(axes, "When the money is needed", "Year", "Cost")
    if result.plan.empty:
        return nothing(axes, "The plan builds nothing.")
    years = np.arange(result.settings["years"] + 1)
    below = np.zeros(len(years))
    for number, (action, rows) in enumerate(result.plan.groupby("action", sort=False)):
        costs = np.bincount(rows.year, rows.cost, len(years))
        axes.bar(years, costs, 0.6, bottom=below, color=SERIES[number % len(SERIES)], label=action)
        below = below + costs
    axes.set(xlim=(-0.8, len(years) - 0.2), ylim=(0, 1.3 * below.max() or 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    money_ticks(axes.yaxis)
    legend(axes, loc="upper left", ncols=2)


def _draw_curve(axes: Axes, result: Reinforcement) -> None:
    label(axes, "Customers cured, against money", "Cost", "Customers cured")
    if not result.customers_affected:
        return nothing(axes, "No customer has a violation.")
    curve = result.curve
    axes.step(
        curve.cost, curve.customers_cured, "o-", where="post", color=BLUE, label="plans tried"
    )
    axes.plot(
        result.cost, result.customers_cured, "*", ms=14, mfc=ORANGE, mec=INK, label="this plan"
    )
    axes.axhline(result.customers_affected, color=INK, lw=0.8, ls=":", label="all who are affected")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    money_ticks(axes.xaxis)
    legend(axes, loc="lower right")


def connection(result: Connection) -> Figure:
    remedies = result.remedies
    made, axes = figure(2, 2, height_in=3.3) if len(remedies) else figure(2, wspace=0.06)
    draw_outcome(axes[0], result, f"Voltage with the request, at {result.after_time}")
    draw_map(axes[1], result.after, plan=result.plan)
    if len(remedies):
        names = [say(kind) for kind in remedies.remedy]
        _draw_bars(axes[2], names, remedies.cost.tolist())
        label(axes[2], "Remedies", "Cost")
        money_ticks(axes[2].xaxis)
        _draw_bars(axes[3], [say("asked for"), say("fits")], [result.plan.kw.sum(), result.most_kw])
        label(axes[3], "With no remedy", "Power (kW)")
    return made


def _draw_bars(axes: Axes, names: list[str], values: list[float]) -> None:
    axes.barh(range(len(names)), values, height=0.35, color=BLUE)
    for place, (name, value) in enumerate(zip(names, values, strict=True)):
        amount = say(f"{value:,.0f}" if value >= 100 or not value else f"{value:.3g}")
        axes.text(0, place - 0.2, f" {name}: {amount}", size=9, va="bottom", parse_math=False)
    axes.set(yticks=[], ylim=(max(len(names), 3) - 0.5, -0.7), xlim=(0, 1.05 * max(values) or 1))
