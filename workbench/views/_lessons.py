"""What the thesis lessons draw again and again."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.feeder import VMAX_PU, VMIN_PU, Flow
from workbench.views._profile import PHASES
from workbench.views._style import PURPLE, Figure, figure, label, legend, name_ticks


def beside(ours: Any, published: Any, digits: int | Mapping[Any, int] = 2) -> pd.DataFrame:
    """Our table as text, with each published value after ours in brackets.

    ours, published: DataFrames, matched by the names of their rows and columns; or two Series.
    digits: the decimals to show, or those of some rows and columns; the others get 2.
    """
    if isinstance(ours, pd.Series):
        ours, published = ours.to_frame("ours [published]"), pd.Series(published)
        published = published.to_frame("ours [published]")
    theirs = published.reindex(index=ours.index, columns=ours.columns)

    def text(value: Any, row: Any, column: Any) -> str:
        if not isinstance(value, Real) or pd.isna(value):
            return "" if pd.isna(value) else str(value)
        places = digits if isinstance(digits, int) else digits.get(row, digits.get(column, 2))
        return f"{value:z,.{places}f}"

    def cell(row: Any, column: Any) -> str:
        own, printed = (text(table.at[row, column], row, column) for table in (ours, theirs))
        return f"{own} [{printed}]".lstrip() if printed else own

    cells = [[cell(row, column) for column in ours.columns] for row in ours.index]
    return pd.DataFrame(cells, ours.index, ours.columns)


def node_voltages(flows: Mapping[str, Flow]) -> Figure:
    """The voltage to ground of each bus and phase, nearest first, between PRODIST's limits.

    flows: each under its title, side by side.
    """
    if not flows:
        raise InputError("There is nothing to draw. Give a dict of titles and flows.")
    made, all_axes = figure(len(flows), height_in=3.3, bottom=0.27, wspace=0.2)
    every_pu = np.concatenate([flow.nodes.v_pu for flow in flows.values()])
    for axes, (title, flow) in zip(all_axes, flows.items(), strict=True):
        buses = pd.Index(flow.buses.sort_values("distance_ohm", kind="stable").bus)
        for phase, (color, marker) in PHASES.items():
            nodes, size = flow.nodes[flow.nodes.phase == phase], 4.5 if len(buses) < 60 else 2.5
            places = buses.get_indexer(nodes.bus)
            axes.plot(places, nodes.v_pu, marker, color=color, ms=size, label=phase)
        for limit_pu in (VMIN_PU, VMAX_PU):
            axes.axhline(limit_pu, color=PURPLE, lw=1, ls="--")
        axes.set_ylim(every_pu.min(initial=VMIN_PU) - 0.01, every_pu.max(initial=VMAX_PU) + 0.01)
        name_ticks(axes, list(buses), 24)
        label(axes, title, "Bus", "Voltage (pu)")
        above = {"loc": "lower right", "bbox_to_anchor": (1.03, 0.98), "frameon": False}
        legend(axes, ncols=3, columnspacing=0.2, handletextpad=-0.3, **above)
    return made
