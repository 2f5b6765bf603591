"""Voltage against distance from the source."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from workbench._errors import InputError
from workbench.feeder import CRITICAL_PU, VMAX_PU, VMIN_PU, Flow, PerLevel, main_limit
from workbench.planning import Result
from workbench.views._language import say
from workbench.views._style import BLUE, GREEN, GREY, ORANGE, RED, Figure, figure, label, legend

PHASES = {"A": (BLUE, "o"), "B": (RED, "s"), "C": (GREEN, "^")}


def draw_profile(
    axes: Axes,
    flow: Flow,
    before: Flow | None = None,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    title: str = "Voltage profile",
) -> None:
    vmin_pu, vmax_pu = main_limit("vmin_pu", vmin_pu), main_limit("vmax_pu", vmax_pu)
    in_km = bool(flow.buses.distance_km.notna().any())
    ruler = flow
    if before is not None:
        _draw_phases(axes, before, before, in_km, faint=True)
        if before.buses.parent.equals(flow.buses.parent):
            ruler = before  # a series capacitor changes the impedance, but moves no bus
    _draw_phases(axes, flow, ruler, in_km, faint=False)
    values = np.concatenate([each.nodes.service_pu for each in (flow, before or flow)])
    low, high = values.min(initial=vmin_pu) - 0.012, values.max(initial=vmax_pu) + 0.012
    axes.axhspan(min(CRITICAL_PU, vmin_pu), vmin_pu, color=ORANGE, alpha=0.18, lw=0)
    for edges in ((0, min(CRITICAL_PU, vmin_pu)), (vmax_pu, 2)):
        axes.axhspan(*edges, color=RED, alpha=0.16, lw=0)
    for limit, side in ((vmin_pu, "top"), (vmax_pu, "bottom")):
        axes.axhline(limit, color=RED, lw=0.8, ls="--")
        axes.text(
            0.99,
            limit,
            say(f"limit {limit:g}"),
            va=side,
            ha="right",
            size=8,
            transform=axes.get_yaxis_transform(),
        )
    axes.set_ylim(low, high)
    label(
        axes,
        title,
        f"{'Distance' if in_km else 'Impedance'} from the source ({'km' if in_km else 'Ω'})",
        "Voltage (pu)",
    )
    legend(axes, loc="lower left", ncols=4, columnspacing=0.8, handlelength=1.5, handletextpad=0.4)


def _draw_phases(axes: Axes, flow: Flow, ruler: Flow, in_km: bool, faint: bool) -> None:
    buses, nodes = ruler.buses, flow.nodes
    names = pd.Index(buses.bus)
    # An index of -1, for no parent or no such bus, meets the NaN at the end.
    distance = np.append(buses.distance_km if in_km else buses.distance_ohm, np.nan)
    parent, bus_of = np.append(names.get_indexer(buses.parent), -1), names.get_indexer(nodes.bus)
    phases, service_pu = nodes.phase.to_numpy(), nodes.service_pu.to_numpy()
    balanced = flow.max_unbalance_pct < 1e-3 and (buses.phases == "ABC").all()
    for phase in "A" if balanced else "ABC":
        if not len(own := bus_of[phases == phase]):
            continue
        pu, ends = np.full(len(distance), np.nan), np.column_stack([parent[own], own, 0 * own - 1])
        pu[own], pu[-1] = service_pu[phases == phase], np.nan
        x, y = distance[ends].ravel(), pu[ends].ravel()
        if faint:
            axes.plot(x, y, color=GREY, lw=1, label="before" if phase == "A" else None)
            continue
        across = nodes.across[phases == phase].mode()[0].rstrip("G")
        (color, marker), size = (
            PHASES[phase],
            3.5 if len(buses) < 60 else 2 if len(buses) < 400 else 0.6,
        )
        axes.plot(
            x,
            y,
            color=color,
            marker=marker,
            ms=size,
            lw=min(size / 2.2, 1.3),
            label="all phases" if balanced else across,
        )


def profile(flow: Flow, before: Flow | None, vmin_pu: float, vmax_pu: float) -> Figure:
    made, (axes,) = figure()
    draw_profile(axes, flow, before, vmin_pu, vmax_pu, f"Voltage profile of {flow.name}")
    return made


def draw_outcome(axes: Axes, result: Result, title: str = "Voltage with the plan") -> None:
    limits = result.settings
    draw_profile(
        axes,
        result.after,
        result.before,
        limits.get("vmin_pu", VMIN_PU),
        limits.get("vmax_pu", VMAX_PU),
        title,
    )


def profiles(results: Mapping[str, Result]) -> Figure:
    """Several voltage profiles side by side.

    results: each under its title.
    """
    if not results:
        raise InputError("There is nothing to draw. Give a dict of titles and results.")
    made, all_axes = figure(len(results))
    for axes, (title, result) in zip(all_axes, results.items(), strict=True):
        draw_outcome(axes, result, title)
    lows, highs = zip(*(axes.get_ylim() for axes in all_axes), strict=True)
    for axes in all_axes:
        axes.set_ylim(min(lows), max(highs))
    return made
