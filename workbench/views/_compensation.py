"""Figures of a compensation study."""

import numpy as np

from workbench.studies import Compensation
from workbench.views._map import draw_map
from workbench.views._profile import draw_outcome
from workbench.views._style import (
    BLUE,
    INK,
    ORANGE,
    Figure,
    figure,
    label,
    legend,
    name_ticks,
    nothing,
)


def plot(result: Compensation) -> Figure:
    made, (voltage, network, *bars) = figure(2, 2, height_in=3.1, hspace=0.5)
    draw_outcome(voltage, result)
    draw_map(network, result.after, plan=result.plan)
    table = result.table
    places, chosen = np.arange(len(table)), (table.bus == result.bus) & result.feasible
    looks = (
        (
            "not viable",
            ~table.viable,
            {"color": "white", "edgecolor": INK, "hatch": "////", "lw": 0.5},
        ),
        ("viable", table.viable & ~chosen, {"color": BLUE}),
        ("chosen", chosen, {"color": ORANGE, "edgecolor": INK}),
    )
    panels = (("loss_reduction_pct", "Loss saved", "%"), ("relief_kva", "Substation relief", "kVA"))
    for axes, (column, title, unit) in zip(bars, panels, strict=True):
        label(axes, f"{title}, by site", "Capacitor at bus", f"{title} ({unit})")
        if result.bus is None:
            nothing(axes, "No capacitor was placed")
            continue
        for name, rows, look in looks:
            if rows.any():
                axes.bar(places[rows], table[column][rows], label=name, **look)
        top = max(table[column].max(), 0)
        if top and table[column].min() < -top:  # a hopeless site would flatten the others
            axes.set_ylim(-top, 1.1 * top)
        axes.axhline(0, color=INK, lw=0.6)
        name_ticks(axes, list(table.bus))
    legend(bars[0], loc="lower right", ncols=3, columnspacing=0.8, handlelength=1.2)
    return made
