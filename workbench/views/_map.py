"""The one-line map."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from workbench._errors import InputError, one_of
from workbench.feeder import Flow
from workbench.views._labels import place_labels
from workbench.views._language import say
from workbench.views._style import GREY, INK, ORANGE, RED, Figure, figure, label, legend

_COLOURINGS = {
    "voltage": ("vmin_pu", "Lowest phase voltage (pu)"),
    "unbalance": ("unbalance_pct", "Unbalance (%)"),
    "loading": ("loading_pct", "Loading (%)"),
    "current": ("current_a", "Current (A)"),
    "loss": ("loss_kw", "Loss (kW)"),
}
_MARKS = {"capacitor": ("^", ORANGE), "series capacitor": ("D", ORANGE), "pv": ("*", ORANGE)}
_MARKS |= {"generator": ("P", ORANGE), "load": ("v", ORANGE), "critical": ("s", RED)}
_MARKS |= {"battery": ("s", ORANGE)}
# Each one's marker, its point along the branch, and its colour.
_WORKS = {"transformer": ("s", 3, ORANGE), "transformer tap": ("^", 6, "white")}
_WORKS |= {"regulator": ("D", 2, RED)}
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 128))).with_extremes(bad=GREY)


def points(flow: Flow, buses: Iterable[str]) -> np.ndarray:
    return flow.buses.set_index("bus")[["x", "y"]].reindex(list(buses)).to_numpy()


def spans(flow: Flow, branches: pd.DataFrame) -> Any:
    """[branch, point, 2]. A branch that would run over other buses bows round them."""
    start, end = points(flow, branches.from_bus), points(flow, branches.to_bus)
    every = flow.buses[["x", "y"]].dropna().to_numpy()
    size, along = np.maximum(np.ptp(every, axis=0), 1e-12), np.linspace(0, 1, 9)[:, None]
    bow = np.zeros(start.shape)
    if len(every) <= 400:
        a, b, buses = (places / size @ [1, 1j] for places in (start, end, every))
        with np.errstate(all="ignore"):
            seen = (buses - a[:, None]) / (b - a)[:, None]  # each bus, as the branch sees it
        hidden = (np.abs(seen.imag) < 0.004) & (np.abs(seen.real - 0.5) < 0.47)
        aside = -0.13j * (b - a) * hidden.any(axis=1)
        bow = np.column_stack([aside.real, aside.imag]) * size
    return start[:, None] + along * (end - start)[:, None] + 4 * along * (1 - along) * bow[:, None]


def draw_network(axes: Axes, flow: Flow, values: Any = None, caption: str = "") -> None:
    """The branches, grey or coloured by `values`, with the sources and the open branches."""
    buses, branches = flow.buses, flow.branches
    branches = branches[branches.from_bus.isin(buses.bus) & branches.to_bus.isin(buses.bus)]
    lines, closed = spans(flow, branches), branches.closed.to_numpy()
    widths = np.where(branches.phases.str.len() > 2, 2.4, 1.2) * (1 if len(buses) < 400 else 0.6)
    drawn = LineCollection(lines[closed], linewidths=widths[closed], capstyle="round")
    if values is None:
        drawn.set_color("#bbbbbb")
    else:
        shown = np.asarray(values, dtype=float)[branches.index][closed]
        known = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
        drawn.set(
            array=np.ma.masked_invalid(shown), cmap=SHADES, norm=Normalize(known.min(), known.max())
        )
        colour_bar(axes, drawn, caption)
    axes.add_collection(drawn)
    if not closed.all():
        axes.add_collection(
            LineCollection(
                lines[~closed], colors=GREY, linestyles=":", linewidths=1.2, label="open"
            )
        )
    sources = buses[buses.is_source]
    axes.plot(sources.x, sources.y, "s", color=INK, ms=7, label="source")
    if len(buses) <= 40:
        axes.plot(buses.x, buses.y, ".", color=INK, ms=3)
        _name_buses(axes, buses)
    axes.autoscale_view()
    axes.margins(0.07, 0.1)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.06 * (high - low))  # room for the legend
    axes.set_axis_off()


def colour_bar(axes: Axes, drawn: Any, caption: str) -> None:
    owner: Any = axes
    if bar := getattr(axes, "own_bar", None):  # axes that are drawn on again
        bar.update_normal(drawn)
    else:
        strip = axes.inset_axes((0.1, -0.04, 0.8, 0.03))
        bar = owner.own_bar = owner.figure.colorbar(drawn, cax=strip, orientation="horizontal")
    bar.ax.tick_params(labelsize=8, pad=1)
    if bar.ax.get_xscale() == "linear":
        bar.ax.locator_params(nbins=6)
        bar.ax.xaxis.get_major_formatter().set_useOffset(False)
    bar.set_label(say(caption), size=9, labelpad=1)


def _name_buses(axes: Axes, buses: pd.DataFrame) -> None:
    places = buses[["x", "y"]].to_numpy()
    scaled = places / np.maximum(np.nanmax(places, axis=0) - np.nanmin(places, axis=0), 1e-12)
    named: list[np.ndarray] = []
    for bus, place, at in zip(buses.bus, places, scaled, strict=True):
        room = (0.018 * min(len(bus), 10) + 0.01, 0.045)
        if np.isfinite(at).all() and not any((np.abs(at - other) < room).all() for other in named):
            named.append(at)
            axes.annotate(
                bus[:10], place, (4, 4), textcoords="offset points", size=7.5, parse_math=False
            )


def mark_plan(axes: Axes, flow: Flow, plan: pd.DataFrame) -> None:
    if not {"action", "bus"} <= set(plan.columns):
        return
    for action, rows in plan[plan.bus.notna() & (plan.action != "setpoint")].groupby("action"):
        marker, color = _MARKS.get(action, ("o", ORANGE))
        rows = rows[rows.kw > 0] if action == "pv" and "kw" in rows else rows
        if len(rows):
            size = 15 if marker == "*" else 9 if len(rows) < 20 else 5
            name = "PV" if action == "pv" else action
            axes.plot(
                *points(flow, rows.bus).T, marker, ms=size, mfc=color, mec=INK, label=name, zorder=5
            )


def mark_switching(axes: Axes, flow: Flow, plan: pd.DataFrame) -> None:
    for action, marker, name in (("open", "X", "opened"), ("close", "o", "closed")):
        if "branch" in plan and len(names := plan.branch[plan.action == action]):
            middles = spans(flow, flow.branches[flow.branches.branch.isin(names)])[:, 4]
            face = RED if action == "open" else "white"
            axes.plot(*middles.T, marker, ms=8, mfc=face, mec=INK, label=name, zorder=5)


def mark_works(axes: Axes, flow: Flow, plan: pd.DataFrame) -> None:
    branches = flow.branches
    if "lines" in plan:
        names = {name for run in plan.lines.dropna() for name in (run, *run.split(", "))}
        lines = spans(flow, branches[branches.branch.isin(names)])
        look: dict[str, Any] = {"colors": ORANGE, "linewidths": 7, "capstyle": "round"}
        axes.add_collection(LineCollection(lines, zorder=0.5, label="conductor", **look))
    for action, (marker, along, color) in _WORKS.items():
        if "branch" in plan and len(names := plan.branch[plan.action == action]):
            places = spans(flow, branches[branches.branch.isin(names)])[:, along]
            size = 8 if len(names) < 20 else 5
            axes.plot(*places.T, marker, ms=size, mfc=color, mec=INK, label=action, zorder=5)


def map_legend(axes: Axes) -> None:
    legend(
        axes,
        loc="lower right",
        bbox_to_anchor=(1.03, 0.93),
        ncols=4,
        columnspacing=0.6,
        handletextpad=0.1,
        handlelength=1.4,
        frameon=False,
        borderpad=0,
        fontsize=8,
        markerscale=0.7,
    )


def draw_map(
    axes: Axes, flow: Flow, color: str = "voltage", plan: Any = None, title: str = "Map"
) -> None:
    one_of("color", color, _COLOURINGS)
    if plan is not None and not (isinstance(plan, pd.DataFrame) and "action" in plan):
        raise InputError("plan must be a result's table of actions. Pass result.plan.")
    branches = flow.branches
    if color == "loading" and branches.loading_pct[branches.kind == "line"].isna().all():
        color, title = "current", f"{title} (lines have no ratings)"
    column, caption = _COLOURINGS[color]
    if color == "unbalance":  # of the end that is further from the source
        buses, ends = flow.buses.set_index("bus"), (branches.from_bus, branches.to_bus)
        far = np.where(buses.parent.reindex(ends[0]).to_numpy() == ends[1], *ends)
        values = buses[column].reindex(far).to_numpy()
    elif color == "voltage":
        lowest = flow.buses.set_index("bus").vmin_pu
        values = np.fmin(
            *(lowest.reindex(branches[end]).to_numpy() for end in ("from_bus", "to_bus"))
        )
    else:
        values = branches[column]
    draw_network(axes, flow, values, caption)
    if plan is not None:
        mark_plan(axes, flow, plan)
        mark_switching(axes, flow, plan)
        mark_works(axes, flow, plan)
    label(axes, title)
    map_legend(axes)


def one_line(
    flow: Flow, color: str, plan: pd.DataFrame | None, labels: Mapping[str, str]
) -> Figure:
    made, (axes,) = figure(height_in=4.6, left=0.03)
    if len(labels) > 20 and len(flow.buses) > 40:  # room for them all
        made.set_size_inches(11, 7)
    draw_map(axes, flow, color, plan, flow.name)
    if labels:
        (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
        axes.set(xlim=(left, right + 0.06 * (right - left)), ylim=(low - 0.1 * (high - low), high))
        named, texts = {name.get_text() for name in axes.texts}, {}
        for (bus, text), place in zip(labels.items(), points(flow, labels), strict=True):
            if np.isfinite(place).all():
                texts[tuple(place)] = str(text) if bus in (*named, text) else f"{bus}\n{text}"
        place_labels(axes, texts, spans(flow, flow.branches))
    return made
