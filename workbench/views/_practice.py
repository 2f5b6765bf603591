"""Figures of hosting capacity in practice, and of uncertain loads."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from workbench.feeder import main_limit
from workbench.planning import Result
from workbench.studies import HostingMap, HostingOverTime, RooftopHosting, Uncertainty
from workbench.views._map import SHADES, colour_bar, draw_network, map_legend, points
from workbench.views._style import (
    BLUE,
    GREY,
    INK,
    MARKERS,
    ORANGE,
    RED,
    SERIES,
    Figure,
    figure,
    label,
    legend,
)


def hosting_map(result: HostingMap) -> Figure:
    made, (left, right) = figure(2, height_in=4.2, left=0.02, wspace=0.22)
    table, flow = result.table, result.before
    size, kw = (30 if len(table) < 200 else 6), table.capacity_kw
    wide = kw.min() > 0 and kw.max() > 30 * kw.min()
    norm = (LogNorm if wide else Normalize)(kw.min(), kw.max())
    draw_network(left, flow)
    buses = flow.buses.set_index("bus")
    in_km = bool(buses.distance_km.notna().any())
    distance = buses.distance_km if in_km else buses.distance_ohm
    for index, limit in enumerate(table.limit.value_counts().index):
        rows, marker = table[table.limit == limit], MARKERS[index % len(MARKERS)]
        look = {"s": size, "marker": marker, "linewidths": 0, "zorder": 4}
        drawn = left.scatter(
            *points(flow, rows.bus).T, c=rows.capacity_kw, cmap=SHADES, norm=norm, **look
        )
        right.scatter(
            distance[rows.bus],
            rows.capacity_kw,
            color=SERIES[index % len(SERIES)],
            label=limit,
            **look,
        )
    colour_bar(left, drawn, "Hosting capacity (kW)")
    label(left, "Each bus alone")
    map_legend(left)
    right.set_yscale("log" if wide else "linear")
    away = "Distance from the source (km)" if in_km else "Impedance from the source (Ω)"
    label(right, "The limit that binds, by shape", away, "Hosting capacity (kW)")
    legend(right)
    return made


def _voltage_limit(axes: Axes, result: Result) -> None:
    axes.axhline(
        main_limit("vmax_pu", result.settings["vmax_pu"]), color=RED, lw=0.8, ls="--", label="limit"
    )


def _spread(axes: Axes, values: pd.Series, title: str, x: str, y: str) -> None:
    known = values.dropna()
    width = max(np.ptp(known), 1e-3 * known.abs().max(), 1e-9)
    axes.hist(known, bins=20, range=(known.min(), known.min() + width), color=BLUE)
    for share, style in ((0.05, ":"), (0.5, "-"), (0.95, "--")):
        axes.axvline(known.quantile(share), color=INK, ls=style, lw=1, label=f"{share:.0%}")
    axes.locator_params(axis="x", nbins=5)
    axes.locator_params(axis="y", integer=True)
    label(axes, title, x, y)
    legend(axes)


def _cloud(axes: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    kept = table.limit == ""
    axes.plot(
        table[x][kept],
        table[y][kept],
        "o",
        ms=3,
        mew=0,
        color=BLUE,
        alpha=0.5,
        label="within limits",
    )
    axes.plot(
        table[x][~kept], table[y][~kept], "x", ms=3, color=ORANGE, alpha=0.7, label="past a limit"
    )


def rooftops(result: RooftopHosting) -> Figure:
    made, (left, right) = figure(2)
    _cloud(left, result.cloud, "penetration_pct", "vmax_pu")
    _voltage_limit(left, result)
    label(left, "Every placement", "PV penetration (% of the load)", "Highest voltage (pu)")
    legend(left, loc="upper left")
    _spread(
        right,
        result.scenarios.capacity_kw,
        "Capacity, with percentiles",
        "Rooftop PV (kW)",
        "Placements",
    )
    return made


def over_time(result: HostingOverTime) -> Figure:
    made, (left, right) = figure(2)
    dated = result.critical_time is not None
    hours = result.hours.assign(hour=result.hours.time) if dated else result.hours
    critical = result.critical_time if dated else result.critical_hour
    look = {"marker": "o", "ms": 3} if len(hours) < 60 else {"marker": ".", "ms": 1.5, "ls": ""}
    left.plot(hours.hour, hours.base_source_kw, color=GREY, label="demand", **look)
    left.plot(hours.hour, hours.pv_kw, color=BLUE, label="PV", **look)
    if result.curtailed_kwh > 1e-3 * result.energy_kwh:
        left.plot(
            hours.hour,
            hours.curtailed_kw,
            color=ORANGE,
            label="curtailed",
            **look | {"marker": "x"},
        )
    right.plot(hours.hour, hours.base_vmax_pu, color=GREY, label="no PV", **look)
    right.plot(hours.hour, hours.vmax_pu, color=BLUE, label="with PV", **look)
    _voltage_limit(right, result)
    for axes, title, y in (
        (left, "Power", "Power (kW)"),
        (right, "Voltage", "Highest voltage (pu)"),
    ):
        axes.axvline(critical, color=INK, lw=0.8, ls=":", label="critical hour")
        label(axes, f"{title} while the sun is up", "Date" if dated else "Hour", y)
        if dated:
            axes.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.12 * (high - low))
        tight = {"ncols": 4, "columnspacing": 0.7, "handlelength": 1.2, "handletextpad": 0.3}
        legend(axes, loc="upper left", markerscale=1 if len(hours) < 60 else 5, **tight)
    return made


def uncertainty(result: Uncertainty) -> Figure:
    made, (left, right) = figure(2)
    samples = result.samples
    _cloud(left, samples, "load_scale", "lowest_pu")
    label(left, "Every sample", "Common load factor", "Lowest voltage (pu)")
    legend(left)
    _spread(right, samples.saved_kw, "Savings, with percentiles", "Loss saved (kW)", "Samples")
    return made
