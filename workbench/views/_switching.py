"""Figures of a reconfiguration study."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from workbench._errors import InputError
from workbench.studies import Reconfiguration
from workbench.views._convergence import draw_convergence, runs_of
from workbench.views._map import draw_map, draw_network, map_legend, mark_switching, points
from workbench.views._profile import draw_outcome
from workbench.views._style import BLUE, GREEN, GREY, RED, Figure, figure, label, legend, nothing

_TREE_NODES = 130


def plot(result: Reconfiguration) -> Figure:
    searched = result.settings["open_branches"] is None
    made, axes = figure(2, 1 + searched, height_in=3.3 if searched else 3.7, wspace=0.2)
    draw_outcome(axes[0], result)
    # Placed as before the plan, since an automatic layout follows the switches.
    places = result.before.buses.set_index("bus")[["x", "y"]]
    flow = replace(
        result.after, buses=result.after.buses.drop(columns=["x", "y"]).join(places, on="bus")
    )
    draw_map(axes[1], flow, plan=result.plan)
    if result.unfed_buses:
        axes[1].plot(*points(flow, result.unfed_buses).T, "v", color=RED, label="unfed")
        map_legend(axes[1])
    if searched:
        _draw_savings(axes[2], result.sequence)
        if len(result.tree):
            _draw_tree(axes[3], result.tree.head(_TREE_NODES), result.candidates)
        elif len(steps := result.steps):
            axes[3].plot(steps.index, steps.model_loss_kw, "o-", color=BLUE)
            axes[3].locator_params(axis="x", integer=True)
            label(axes[3], "From all closed", "Switches opened", "The formulation's loss (kW)")
        else:
            runs = runs_of(result.history, "best_kw")
            draw_convergence(axes[3], runs, "Step of the search", "Loss (kW)")
    return made


def _draw_savings(axes: Axes, sequence: pd.DataFrame) -> None:
    label(axes, "Along the switching sequence", "Operations", "Loss saved (kW)")
    if sequence.empty:
        nothing(axes, "No switch moves")
        return
    size, outside = (6 if len(sequence) < 40 else 2), sequence[~sequence.within_limits]
    axes.plot([0, *sequence.operations], [0, *sequence.saved_kw], "o-", ms=size, color=BLUE)
    if len(outside):
        axes.plot(
            outside.operations, outside.saved_kw, "x", ms=size + 4, color=RED, label="past a limit"
        )
    axes.locator_params(axis="x", integer=True)
    legend(axes, loc="lower right")


def _draw_tree(axes: Axes, tree: pd.DataFrame, solves: int) -> None:
    places = np.column_stack([tree.index, tree.bound_kw])
    links = np.stack([places[tree.parent[1:]], places[1:]], axis=1)
    axes.add_collection(LineCollection(list(links), colors=GREY, linewidths=0.4))
    for fate, look, color, size in (
        ("branched", ".", BLUE, 3),
        ("pruned", "x", RED, 3),
        ("best so far", "*", GREEN, 11),
    ):
        axes.plot(*places[tree.fate == fate].T, look, color=color, ms=size, label=fate)
    low, found = tree.bound_kw.min(), tree.bound_kw[tree.fate == "best so far"]
    if len(found) and found.max() > low:
        axes.set_ylim(low - 0.05 * (found.max() - low), low + 1.9 * (found.max() - low))
    label(axes, f"The tree's start, of {solves:,} solves", "Node", "Lower bound (kW)")
    legend(axes, loc="upper left", ncols=3, columnspacing=0.5, handletextpad=0.1)


def opening_steps(result: Reconfiguration) -> Figure:
    """A depth-first search on the map: from all closed, one more switch open in each frame.

    result: of `wb.reconfigure`, with a depth-first method.
    """
    if not len(steps := getattr(result, "steps", ())):
        raise InputError(
            'There are no steps to draw. Use wb.reconfigure(..., method="depth_first_a").'
        )
    shown = np.unique(np.linspace(0, len(steps) - 1, 6, dtype=int))
    made, all_axes = figure(
        2, -(-len(shown) // 2), height_in=2.1, left=0.02, wspace=0.05, hspace=0.25
    )
    branches = result.before.branches
    for axes in all_axes:
        axes.set_axis_off()
    for axes, step in zip(all_axes, shown, strict=False):
        opened = result.steps.opened[1 : step + 1]
        flow = replace(
            result.before, branches=branches.assign(closed=~branches.branch.isin(opened))
        )
        draw_network(axes, flow)
        mark_switching(axes, flow, pd.DataFrame({"action": "open", "branch": opened}))
        title = f"Open {result.steps.opened[step]}" if step else "All closed"
        label(axes, f"{title}: {result.steps.model_loss_kw[step]:.2f} kW")
    return made
