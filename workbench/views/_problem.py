"""Figures of a problem's solution, and of a comparison of methods."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from workbench.feeder import Flow
from workbench.planning import Comparison, Solution
from workbench.views._language import heading
from workbench.views._map import draw_map
from workbench.views._profile import draw_profile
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
from workbench.views._time import draw_runs, draw_schedule, schedule_parts

_COLOURS = (BLUE, ORANGE, GREEN, RED, GREY, INK)


def solution(result: Solution) -> Figure:
    """The worst step or level; the run and the schedule; and how the search went."""
    front, history, names = result.front, result.history, list(result.objectives)
    parts, is_timed = schedule_parts(result), result.after_simulation is not None
    count = 2 + 2 * is_timed + len(parts) + bool(len(history)) * (1 + bool(len(front)))
    rows = -(-count // 2)
    made, all_axes = figure(2, rows, height_in=3.2) if rows > 1 else figure(2, wspace=0.06)
    axes = iter(all_axes)

    title = "Voltage with the plan"
    if is_timed:
        title = f"Voltage with the plan, at {result.after_time}"
    elif len(result.levels) > 1:
        title = f"Voltage with the plan, at {_worst_level(result)[0]}"
    flows = _worst_level(result)[1:] if len(result.levels) > 1 else (result.before, result.after)
    limits = [result.settings.get(name, "prodist") for name in ("vmin_pu", "vmax_pu")]
    draw_profile(next(axes), flows[1], flows[0], limits[0], limits[1], title)
    draw_map(next(axes), flows[1], plan=result.plan)
    if is_timed:
        draw_runs(next(axes), next(axes), result)
    for title, columns in parts.items():
        draw_schedule(next(axes), result, columns, title)
    if len(history):
        _draw_band(own := next(axes), history, BLUE)
        _label_convergence(own, history, names[0])
    if len(front) and len(history):
        _draw_front(next(axes), result, names)
    for unused in axes:
        unused.set_visible(False)
    return made


def _worst_level(result: Solution) -> tuple[str, Flow, Flow]:
    """That of a violation which is not tolerated, or else the heaviest; before and after."""
    levels, violations = result.levels, result.violations
    blocking = violations[violations.status != "existing"]
    row = int(levels.scale.argmax())
    if len(blocking):
        row = list(levels.level).index(blocking.level[blocking.excess.idxmax()])
    return levels.level[row], result.before_levels[row], result.after_levels[row]


def _draw_front(axes: Axes, result: Solution, names: list[str]) -> None:
    axes.plot(result.front[names[0]], result.front[names[1]], "o", ms=4, color=BLUE)
    place = [result.objectives[name] for name in names[:2]]
    axes.plot(*place, "*", ms=15, mfc=ORANGE, mec=INK, label="this plan")
    label(axes, "The front", heading(names[0], ""), heading(names[1], ""))
    legend(axes)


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
        first, last = history.evaluations[history.best.notna()].agg(["min", "max"])
        axes.set_xscale("log" if last > 30 * first else "linear")
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
