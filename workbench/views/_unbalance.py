"""Figures of an unbalance study."""

from matplotlib.axes import Axes

from workbench.feeder import main_limit
from workbench.studies import Balance
from workbench.views._convergence import draw_convergence, runs_of
from workbench.views._map import draw_map
from workbench.views._profile import draw_outcome
from workbench.views._style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    Figure,
    currency_of,
    figure,
    label,
    legend,
    money_ticks,
    name_ticks,
)

SUMMED = "Summed unbalance (%)"


def shown_by(method: str) -> str:
    """What a method's convergence plot follows."""
    return "Best fitness" if method == "thesis" else SUMMED


def plot(result: Balance) -> Figure:
    searched, front = len(result.history) > 0, result.front
    made, axes = figure(2, 2, height_in=3.2)
    _draw_unbalance(axes[0], result)
    draw_outcome(axes[1], result)
    if len(front):
        _draw_front(axes[2], result)
    else:
        draw_map(axes[2], result.after, plan=result.plan)
    if searched:
        runs = runs_of(result.history)
        draw_convergence(axes[3], runs, "Generation", shown_by(result.settings["method"]))
    else:
        axes[3].set_axis_off()
    return made


def _draw_unbalance(axes: Axes, result: Balance) -> None:
    before = result.before.buses.dropna(subset="unbalance_pct").sort_values("distance_ohm")
    after = result.after.buses.set_index("bus").unbalance_pct[before.bus]
    places = range(len(before))
    if len(before) > 150:
        axes.plot(places, before.unbalance_pct, ".", ms=2, color=GREY, label="before")
        axes.plot(places, after, ".", ms=2, color=BLUE, label="after")
    else:
        axes.bar(places, before.unbalance_pct, color="#cccccc", label="before")
        axes.bar(places, after, width=0.45, color=BLUE, label="after")
    if (limit := result.settings["max_unbalance_pct"]) is not None:
        axes.axhline(
            main_limit("max_unbalance_pct", limit), color=RED, lw=0.8, ls="--", label="limit"
        )
    axes.margins(y=0.2)
    name_ticks(axes, list(before.bus))
    label(axes, "Unbalance", "Three-phase bus, from the source out", "|V2| / |V1| (%)")
    legend(axes, loc="upper left", ncols=3)


def _draw_front(axes: Axes, result: Balance) -> None:
    front = result.front
    axes.step(front.cost, front.unbalance_pct, "o-", where="post", ms=4, color=BLUE)
    for row in front.index[:: len(front) // 10 + 1]:
        place = front.cost[row], front.unbalance_pct[row]
        axes.annotate(str(row), place, (3, 4), textcoords="offset points", size=8)
    axes.plot(result.cost, result.unbalance_pct, "*", ms=15, mfc=ORANGE, mec=INK, label="this plan")
    label(axes, "The front, by row", f"Cost ({currency_of(result)})", SUMMED)
    money_ticks(axes.xaxis)
    legend(axes)
