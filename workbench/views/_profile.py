"""Voltage against distance from the source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from workbench._errors import InputError
from workbench.feeder import LOW_VOLTAGE_KV, VMAX_PU, VMIN_PU, Flow, PerLevel
from workbench.planning import Result
from workbench.views._bands import Band, bands_of
from workbench.views._language import say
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
)

PHASES = {"A": (BLUE, "o"), "B": (RED, "s"), "C": (GREEN, "^")}


def draw_profile(
    axes: Axes,
    flow: Flow,
    before: Flow | None = None,
    vmin_pu: PerLevel = "prodist",
    vmax_pu: PerLevel = "prodist",
    title: str = "Voltage profile",
) -> None:
    main, low_voltage = bands_of(flow, vmin_pu, vmax_pu)
    in_km = bool(flow.buses.distance_km.notna().any())
    ruler = flow
    if before is not None:
        _draw_phases(axes, before, before, in_km, faint=True)
        if before.buses.parent.equals(flow.buses.parent):
            ruler = before  # a series capacitor changes the impedance, but moves no bus
    _draw_phases(axes, flow, ruler, in_km, faint=False, pales_low_voltage=bool(low_voltage))
    values = np.concatenate([each.nodes.service_pu for each in (flow, before or flow)])
    lowest_limit_pu = min(band.vmin_pu for band in (main, low_voltage) if band)
    axes.set_ylim(
        values.min(initial=lowest_limit_pu) - 0.012, values.max(initial=main.vmax_pu) + 0.012
    )
    draw_bands(axes, main, low_voltage)
    label(
        axes,
        title,
        f"{'Distance' if in_km else 'Impedance'} from the source ({'km' if in_km else 'Ω'})",
        "Voltage (pu)",
    )
    legend(axes, loc="lower left", ncols=5, columnspacing=0.8, handlelength=1.5, handletextpad=0.4)


def draw_bands(axes: Axes, main: Band, low_voltage: Band | None) -> None:
    """The main level's are shaded, and those of low voltage are dotted lines."""
    bottom, top = axes.get_ylim()
    critical_pu = min(main.critical_pu, main.vmin_pu)
    axes.axhspan(critical_pu, main.vmin_pu, color=ORANGE, alpha=0.18, lw=0)
    for edges in ((0, critical_pu), (main.vmax_pu, 2)):
        axes.axhspan(*edges, color=RED, alpha=0.16, lw=0)

    def line(pu: float, text: str, side: str, is_main: bool) -> None:
        if bottom < pu < top:
            axes.axhline(pu, color=RED if is_main else INK, lw=0.8, ls="--" if is_main else ":")
            x, across = 0.99 if is_main else 0.78, axes.get_yaxis_transform()
            axes.text(x, pu, say(text), transform=across, va=side, ha="right", size=8)

    line(main.vmin_pu, f"limit {main.vmin_pu:.4g}", "top", is_main=True)
    line(main.vmax_pu, f"limit {main.vmax_pu:.4g}", "bottom", is_main=True)
    if low_voltage:
        critical_pu, vmin_pu, vmax_pu = low_voltage
        line(vmin_pu, f"LV limit {vmin_pu:.3g}", "top", is_main=False)
        line(vmax_pu, f"LV limit {vmax_pu:.4g}", "bottom", is_main=False)
        if critical_pu < vmin_pu:
            line(critical_pu, f"LV critical {critical_pu:.3g}", "top", is_main=False)
    axes.set_ylim(bottom, top)


def _draw_phases(
    axes: Axes, flow: Flow, ruler: Flow, in_km: bool, faint: bool, pales_low_voltage: bool = False
) -> None:
    buses, nodes = ruler.buses, flow.nodes
    names = pd.Index(buses.bus)
    # An index of -1, for no parent or no such bus, meets the NaN at the end.
    distance = np.append(buses.distance_km if in_km else buses.distance_ohm, np.nan)
    parent, bus_of = np.append(names.get_indexer(buses.parent), -1), names.get_indexer(nodes.bus)
    is_pale = np.append(buses.base_kv <= LOW_VOLTAGE_KV, False) & pales_low_voltage
    phases, service_pu = nodes.phase.to_numpy(), nodes.service_pu.to_numpy()
    balanced = flow.max_unbalance_pct < 1e-3 and (buses.phases == "ABC").all()
    size = 3.5 if len(buses) < 60 else 2 if len(buses) < 400 else 0.6
    for phase in "A" if balanced else "ABC":
        if not len(own := bus_of[phases == phase]):
            continue
        pu, ends = np.full(len(distance), np.nan), np.column_stack([parent[own], own, 0 * own - 1])
        pu[own], pu[-1] = service_pu[phases == phase], np.nan
        pale, plain = ends[is_pale[own]].ravel(), ends[~is_pale[own]].ravel()
        if faint:
            name = "before" if phase == "A" else None
            axes.plot(distance[plain], pu[plain], color=GREY, lw=1, label=name)
            continue
        color, marker = PHASES[phase]
        look: dict[str, Any] = {"color": color, "marker": marker, "ms": size}
        look["lw"] = min(size / 2.2, 1.3)
        name = "all phases" if balanced else nodes.across[phases == phase].mode()[0].rstrip("G")
        axes.plot(distance[plain], pu[plain], label=name, zorder=3, **look)
        if len(pale):
            name = "LV" if "LV" not in axes.get_legend_handles_labels()[1] else None
            axes.plot(distance[pale], pu[pale], alpha=0.4, label=name, **look)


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
