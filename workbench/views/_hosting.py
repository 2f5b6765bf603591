"""Figures of a hosting-capacity study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from workbench.search import Step
from workbench.studies import Hosting
from workbench.views._convergence import by_step, draw_convergence, runs_of
from workbench.views._map import draw_map
from workbench.views._profile import draw_outcome
from workbench.views._style import BLUE, INK, ORANGE, Figure, figure, label, legend

_SHADES = ("#cfe8f7", "#e6e6e6", "#bdbdbd", "#f7dfae", "#e3b5cf", "#8f8f8f", "#a6dbc9", "#666666")
_BEST = "Best feasible total (kW)"


def plot(result: Hosting) -> Figure:
    two = len(result.plan) == 2 and bool(len(result.region) or len(result.trail))
    more = two or len(result.trail) > 0
    made, axes = figure(2, 1 + more, height_in=3.2 if more else 3.7)
    draw_outcome(axes[0], result)
    draw_map(axes[1], result.after, plan=result.plan)
    if more:
        runs = runs_of(result.history, "best_kw")
        draw_convergence(
            axes[2], runs, "Generation" if len(result.trail) else "Batch of candidates", _BEST
        )
        if two:
            trail = result.trail
            _draw_region(
                axes[3], result, trail[["kw_1", "kw_2"]].to_numpy() if len(trail) else None, 2
            )
            axes[3].plot(*result.plan.kw, "*", ms=15, mfc=ORANGE, mec=INK, clip_on=False, zorder=6)
        else:
            axes[3].set_axis_off()
    return made


def flight(step: Step, ground: Hosting) -> Figure:
    """The swarm, in flight over the feasible region that `ground` mapped."""
    made, (left, right) = figure(2)
    best_kw = by_step([kw if kw >= 0 else np.nan for kw in step.history])
    draw_convergence(left, [best_kw], "Generation", _BEST)
    _draw_region(right, ground, step.positions, 5)
    return made


def _draw_region(axes: Axes, result: Hosting, particles: Any, size: float) -> None:
    region, handles = result.region, list[Any]()
    if particles is not None:
        handles += axes.plot(
            *particles.T, "o", ms=size, color=BLUE, alpha=0.6, mew=0, label="particles"
        )
    if len(region):
        kinds = ["", *sorted(set(region.limit) - {""})]
        grid = region.assign(kind=pd.Categorical(region.limit, kinds).codes).pivot(
            index="kw_2", columns="kw_1", values="kind"
        )
        axes.pcolormesh(
            grid.columns, grid.index, grid, cmap=ListedColormap(_SHADES), vmin=-0.5, vmax=7.5
        )
        handles += [
            Patch(fc=shade, ec=INK, lw=0.4, label=kind or "feasible")
            for kind, shade in zip(kinds, _SHADES, strict=False)
        ]
        axes.set(xlim=(0, region.kw_1.max()), ylim=(0, region.kw_2.max()))
    first, second = (f"PV at bus {bus} (kW)" for bus in result.plan.bus)
    label(axes, "Feasible region" if len(region) else "The swarm's path", first, second)
    legend(axes, handles=handles, loc="upper right")
