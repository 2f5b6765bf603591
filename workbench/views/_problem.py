"""Figures of a problem's solution, and of a comparison of methods."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from workbench.planning import Comparison, Solution
from workbench.views._language import heading
from workbench.views._map import draw_map
from workbench.views._profile import draw_outcome
from workbench.views._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    Figure,
    figure,
    label,
    legend,
    nothing,
)

_COLOURS = (BLUE, ORANGE, GREEN, RED, GREY, INK)


def solution(result: Solution) -> Figure:
    front, history, names = result.front, result.history, list(result.objectives)
    made, axes = figure(2, 2, height_in=3.2) if len(history) else figure(2, wspace=0.06)
    draw_outcome(axes[0], result)
    draw_map(axes[1], result.after, plan=result.plan)
    if len(history):
        _draw_band(axes[2], history, BLUE)
        _label_convergence(axes[2], history, names[0])
        axes[3].set_visible(len(front) > 0)
    if len(front) and len(history):
        axes[3].plot(front[names[0]], front[names[1]], "o", ms=4, color=BLUE)
        place = [result.objectives[name] for name in names[:2]]
        axes[3].plot(*place, "*", ms=15, mfc=ORANGE, mec=INK, label="this plan")
        label(axes[3], "The front", heading(names[0], ""), heading(names[1], ""))
        legend(axes[3])
    return made


def comparison(result: Comparison) -> Figure:
    made, (left, right) = figure(2)
    for at, (name, runs) in enumerate(result.runs.groupby("method", sort=False)):
        colour, best = _COLOURS[at % len(_COLOURS)], runs.best.dropna()
        left.boxplot(best, positions=[at], widths=0.5, showfliers=False, medianprops={"color": INK})
        left.plot(at + np.linspace(-0.15, 0.15, len(best)), best, ".", color=colour, alpha=0.7)
        _draw_band(right, result.history[result.history.method == name], colour, name)
    left.set_xticks(range(len(result.table)), list(result.table.index), parse_math=False)
    left.ticklabel_format(axis="y", useOffset=False, style="plain")
    label(left, "The best of each run", "", heading(result.objective, ""))
    _label_convergence(right, result.history, result.objective)
    legend(right)
    return made


def _draw_band(axes: Axes, history: pd.DataFrame, colour: str, name: str | None = None) -> None:
    """The median of the runs, between their quartiles."""
    runs = history.pivot_table("best", "evaluations", "run", dropna=False).ffill().dropna()
    if len(runs):
        low, middle, high = np.quantile(runs, [0.25, 0.5, 0.75], axis=1)
        axes.step(
            runs.index,
            middle,
            where="post",
            color=colour,
            label=name,
            marker="." * (len(runs) == 1),
        )
        axes.fill_between(runs.index, low, high, step="post", color=colour, alpha=0.2, lw=0)


def _label_convergence(axes: Axes, history: pd.DataFrame, objective: str) -> None:
    title = "Convergence: median and quartiles" if history.run.max() > 1 else "Convergence"
    label(axes, title, "Evaluations", heading(objective, ""))
    if history.best.isna().all():
        nothing(axes, "No feasible plan")
    else:
        axes.set_xscale("log")
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
