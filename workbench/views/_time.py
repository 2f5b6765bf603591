"""Figures of a simulation, and of a plan through time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from workbench.feeder import MOST_DRC_PCT, MOST_DRP_PCT, VMAX_PU, VMIN_PU, Simulation, frames_of
from workbench.planning import Solution
from workbench.views._bands import bands_of
from workbench.views._language import say
from workbench.views._map import draw_network, map_legend, points
from workbench.views._profile import draw_bands
from workbench.views._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SERIES,
    Figure,
    figure,
    label,
    legend,
)

_POWERS = {
    "load_kw": ("load", GREY),
    "source_kw": ("source", BLUE),
    "pv_kw": ("PV", ORANGE),
    "generator_kw": ("generators", RED),
    "storage_kw": ("storage", GREEN),
}
_MOST_HOURS = 72  # that an axis counts in hours
_UNITS = {"kw": "kW", "kvar": "kvar"}
_MOST_NAMED = 8  # curves in a legend


def simulation(run: Simulation) -> Figure:
    made, axes = figure(2, 2, height_in=3.2)
    steps = run.steps
    for column, (name, color) in _POWERS.items():
        if steps[column].abs().max() > 1e-6:
            _draw(axes[0], steps, steps[column], color=color, label=name)
    _label(axes[0], steps, "Power", "Power (kW)")
    _draw_voltages(axes[1], run, BLUE)
    draw_bands(axes[1], *bands_of(frames_of(run).flow, "prodist", "prodist"))
    _label(axes[1], steps, "The lowest and the highest voltage", "Voltage (pu)")
    _draw_losses(axes[2], run)
    _draw_customers(axes[3], run)
    return made


def _times(steps: pd.DataFrame) -> np.ndarray:
    """Weighted days follow one another."""
    hours = steps.hour.to_numpy(float)
    if "day" in steps:
        hours = hours + 24 * pd.factorize(steps.day)[0]
    return hours if np.ptp(hours) <= _MOST_HOURS else hours / 24


def _draw(axes: Axes, steps: pd.DataFrame, values: pd.Series, **look: object) -> None:
    width = 1.5 if len(steps) < 200 else 0.6
    axes.plot(_times(steps), values, lw=width, marker="." * (len(steps) == 1), **look)  # type: ignore[arg-type]


def _label(axes: Axes, steps: pd.DataFrame, title: str, y: str) -> None:
    times = _times(steps)
    in_hours = times[-1] >= steps.hour.iloc[-1]
    label(axes, title, "Hour" if in_hours else "Day", y)
    if in_hours and np.ptp(times) > 12:
        axes.xaxis.set_major_locator(MultipleLocator(6 if np.ptp(times) <= 48 else 12))
    if "converged" in steps and not steps.converged.all():
        unsolved = times[~steps.converged]
        across = axes.get_xaxis_transform()
        axes.plot(unsolved, 0 * unsolved + 0.03, "rx", transform=across, label="no solution")
    if count := len(axes.get_legend_handles_labels()[0]):
        low, high = axes.get_ylim()
        rows = -(-count // 3) if count <= _MOST_NAMED else 0
        axes.set_ylim(low, high + 0.11 * rows * (high - low))  # room for the legend
        if rows:
            legend(axes, loc="upper left", ncols=3, columnspacing=0.8, handlelength=1.3, fontsize=8)


def _draw_voltages(axes: Axes, run: Simulation, color: str, name: str | None = None) -> None:
    steps = run.steps
    _draw(axes, steps, steps.vmin_pu, color=color, label=name)
    _draw(axes, steps, steps.vmax_pu, color=color)
    lines = [line for line in axes.lines if line.get_transform() == axes.transData]
    low, high = (
        extreme([extreme(one.get_ydata()) for one in lines]) for extreme in (np.nanmin, np.nanmax)
    )
    axes.set_ylim(min(low, VMIN_PU) - 0.02, max(high, VMAX_PU) + 0.012)


def _draw_losses(axes: Axes, run: Simulation) -> None:
    losses = run.losses.sort_values("loss_kwh").tail(6)
    losses = losses[losses.loss_kwh > 1e-4 * losses.loss_kwh.max()]
    axes.barh(range(len(losses)), losses.loss_kwh, height=0.35, color=BLUE)
    for place, row in enumerate(losses.itertuples()):
        text = f"{say(row.kind)}, {row.base_kv:g} kV: {row.loss_kwh:,.1f} kWh"
        axes.text(0, place + 0.2, f" {say(text)}", size=8.5, va="bottom", parse_math=False)
    axes.set(yticks=[], ylim=(len(losses) - max(len(losses), 4) - 0.4, len(losses) - 0.2))
    label(axes, "Losses", "Loss (kWh)")


def _draw_customers(axes: Axes, run: Simulation) -> None:
    customers, flow = run.customers, frames_of(run).flow
    draw_network(axes, flow)
    over_drc = customers.drc_pct > MOST_DRC_PCT
    over_drp = (customers.drp_pct > MOST_DRP_PCT) & ~over_drc
    for is_over, name, marker, color in (
        (over_drp, "over DRP", "o", ORANGE),
        (over_drc, "over DRC", "X", RED),
    ):
        if is_over.any():
            places = points(flow, customers.bus[is_over].unique()).T
            axes.plot(*places, marker, ms=6, mfc=color, mec=INK, mew=0.4, label=name, zorder=5)
    label(axes, "Customers")
    map_legend(axes)


def draw_voltage_ranges(axes: Axes, result: Any, title: str) -> None:
    """Of a result that has simulations."""
    for when, color in (("before", GREY), ("after", BLUE)):
        _draw_voltages(axes, getattr(result, f"{when}_simulation"), color, when)
    limits = result.settings
    draw_bands(axes, *bands_of(result.after, limits["vmin_pu"], limits["vmax_pu"]))
    _label(axes, result.after_simulation.steps, title, "Voltage (pu)")


def draw_runs(left: Axes, right: Axes, result: Solution) -> None:
    """The source's power and the extreme voltages, without the plan and with it."""
    before, after = result.before_simulation, result.after_simulation
    assert before and after and result.after_step is not None
    steps = after.steps
    for run, color, name in ((before, GREY, "before"), (after, BLUE, "after")):
        _draw(left, steps, run.steps.source_kw, color=color, label=name)
    for axes in (left, right):
        worst = _times(steps)[result.after_step]
        axes.axvline(worst, color=INK, lw=0.8, ls=":", label="worst step")
    _label(left, steps, "Power at the source", "Power (kW)")
    draw_voltage_ranges(right, result, "The lowest and the highest voltage")


def schedule_parts(result: Solution) -> dict[str, list[str]]:
    """By the title of an axis, the schedule's columns that belong on it."""
    endings = {
        "Supplied (kW or kvar)": ("_kw", "_kvar"),
        "Charge (kWh)": ("_kwh",),
        "Tap": ("_tap",),
        "Closed": ("_closed", "_closed_steps"),
    }
    names = list(result.schedule.columns)
    parts = {title: [n for n in names if n.endswith(own)] for title, own in endings.items()}
    return {title: own for title, own in parts.items() if own}


def draw_schedule(axes: Axes, result: Solution, columns: list[str], y: str) -> None:
    """Of more than three days, that of the worst step."""
    schedule, title = result.schedule, "Schedule"
    if "level" in schedule:
        return _draw_by_level(axes, schedule, columns, y)
    if np.ptp(schedule.hour) > _MOST_HOURS or schedule.get("day", pd.Series()).nunique() > 3:
        days = schedule.get("day", (schedule.hour - schedule.hour.iloc[0] % 24) // 24)
        schedule, title = schedule[days == days[result.after_step]], "Schedule of the worst day"
        schedule = schedule.assign(hour=schedule.hour - schedule.hour.iloc[0] // 24 * 24)
    for number, name in enumerate(columns):
        apart = 0.02 * number * (y in ("Tap", "Closed"))  # so that none hides another
        look = {"color": SERIES[number % len(SERIES)], "label": _curve_name(name)}
        style = "default" if y == "Charge (kWh)" else "steps-mid"
        _draw(axes, schedule, schedule[name] + apart, drawstyle=style, **look)
    if y in ("Tap", "Closed"):
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _label(axes, schedule, title, y)


def _draw_by_level(axes: Axes, schedule: pd.DataFrame, columns: list[str], y: str) -> None:
    width, places = 0.8 / len(columns), np.arange(len(schedule))
    for number, name in enumerate(columns):
        left = places - 0.4 + width * (number + 0.5)
        color = SERIES[number % len(SERIES)]
        axes.bar(left, schedule[name], width, color=color, label=_curve_name(name))
    axes.set_xticks(places, [say(name) for name in schedule.level], parse_math=False)
    axes.margins(y=0.3)
    label(axes, "Schedule", "", y)
    legend(axes, loc="upper left", ncols=3)


def _curve_name(column: str) -> str:
    """As in 'battery 29, kW' for battery_29_kw."""
    kind, _, rest = column.partition("_")
    for ending in ("_stored_kwh", "_closed_steps"):
        rest = rest.replace(ending, "_")
    place, _, last = rest.rpartition("_")
    unit = f", {_UNITS[last]}" if last in _UNITS else ""
    return f"{'PV' if kind == 'pv' else say(kind)} {place}{unit}"
