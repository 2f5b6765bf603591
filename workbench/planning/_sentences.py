"""The sentences of a summary that all studies share. Each is whole, so it can be translated."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.feeder import Flow
from workbench.planning._result import Answer, Result

_NAMED = 4  # places of a tolerated violation; of more, the worst stands for all


def explained(
    result: Answer,
    answer: Iterable[str],
    blocks: Iterable[str] = (),
    *,
    worse: str = "all",
    remedy: str = "tolerate_existing=True",
) -> Answer:
    """The result with its summary: the answer, what gets worse, what blocks, what is tolerated.

    blocks: sentences on what makes it infeasible, beside its violations.
    worse: "all" figures that get worse are told, or "all but the loss", or "none".
    """
    violations = result.violations
    blocking = [*what_blocks(violations), *blocks]
    sentences = [*answer, *_what_gets_worse(result, worse), *blocking]
    if (violations.status == "remains").any():
        sentences.append(f"Give {remedy} to accept what was broken already.")
    sentences += [*_what_is_tolerated(violations), *_when_judged(result.before)]
    sentences += cut_short(result.notes)
    return replace(result, summary=" ".join(sentences), feasible=result.feasible and not blocking)


def cut_short(notes: Iterable[str]) -> list[str]:
    """The notes that a summary repeats: a search was cut short, and which option lengthens it."""
    return [note for note in notes if note.startswith("For this feeder's size")]


def _when_judged(flow: Flow) -> list[str]:
    if not flow.has_shapes:
        return []
    if flow.hour is None:
        return ["The feeder was judged at its rated loads, and at no hour of its shapes."]
    return [f"The feeder was judged at hour {flow.hour:g} of its shapes, and at no other."]


def caps_passed(figures: Mapping[str, float], caps: Mapping[str, float]) -> list[str]:
    return [
        f"What blocks: the figure {name} is {number(figures[name])}, and its cap is {number(cap)}."
        for name, cap in caps.items()
        if figures[name] > cap
    ]


def number(value: float) -> str:
    """With about four digits, and never an exponent where a reader would not want one."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def what_blocks(violations: pd.DataFrame) -> list[str]:
    sentences = []
    for limit, rows in violations[violations.status != "existing"].groupby("limit", sort=False):
        worst = rows.loc[rows.excess.idxmax()]
        where, places = worst["where"], rows["where"].unique()
        value, bound = f"{worst.value:.6g} {worst.unit}", f"{worst.bound:g} {worst.unit}"
        if limit == "protection":
            sentences.append(f"What blocks: protection operates at {', '.join(places)}.")
        elif limit == "convergence":
            sentences.append("What blocks: the power flow has no solution.")
        elif limit == "lost supply":
            sentences.append(f"What blocks: the supply is lost at {', '.join(places)}.")
        elif len(places) == 1:
            sentences.append(f"What blocks: {limit} at {where}.")
            sentences.append(f"It reaches {value}, and the limit is {bound}.")
        else:
            sentences.append(f"What blocks: {limit} at {len(places)} places.")
            sentences.append(f"The worst is {value} at {where}, and the limit is {bound}.")
        if "level" in rows:
            sentences.append(f"That is at {worst.level}, in year {worst.year}.")
        elif "when" in rows:
            sentences.append(f"That is at {worst.when}.")
    return sentences


def _what_is_tolerated(violations: pd.DataFrame) -> list[str]:
    sentences = []
    for limit, rows in violations[violations.status == "existing"].groupby("limit", sort=False):
        rows = rows.sort_values("excess", ascending=False, kind="stable").drop_duplicates("where")
        worst = f"{rows.value.iloc[0]:.5g} {rows.unit.iloc[0]}"
        if len(rows) <= _NAMED:
            places = ", ".join(rows["where"])
            sentences.append(f"Today's {limit} is tolerated at {places}, where it reaches {worst}.")
        else:
            sentences.append(
                f"Today's {limit} is tolerated at {len(rows)} places, and reaches {worst} at "
                f"{rows['where'].iloc[0]}."
            )
    return sentences


def _what_gets_worse(result: Result, which: str) -> list[str]:
    if which == "none":
        return []
    levels = getattr(result, "levels", ())
    if len(levels) < 2:
        runs = [getattr(result, f"{when}_simulation", None) for when in ("before", "after")]
        was, now = runs if all(runs) else (result.before, result.after)
        changes = _worse(_extremes(was), _extremes(now), which == "all")
        return [f"What gets worse: {'; '.join(changes)}."] if changes else []
    sentences = []
    flows = zip(result.before_levels, result.after_levels, strict=True)  # type: ignore[attr-defined]
    for scale, (before, after) in zip(levels.scale, flows, strict=True):  # type: ignore[union-attr]
        if changes := _worse(_extremes(before), _extremes(after), which == "all"):
            sentences.append(f"What gets worse at {scale:g} times the load: {'; '.join(changes)}.")
    return sentences


class _Extremes(NamedTuple):
    loss_kw: float
    vmin_pu: float
    vmax_pu: float
    max_unbalance_pct: float
    max_loading_pct: float


def _extremes(solved: Any) -> _Extremes:
    """Of a Flow, or through a Simulation."""
    if isinstance(solved, Flow):
        figures = solved.loss_kw, solved.vmin_pu, solved.vmax_pu, solved.max_unbalance_pct
        return _Extremes(*figures, solved.branches.loading_pct.max())
    steps = solved.steps
    greatest = steps[["vmax_pu", "max_unbalance_pct", "max_loading_pct"]].max()
    return _Extremes(solved.loss_kwh / solved.hours, steps.vmin_pu.min(), *greatest)


def _worse(before: _Extremes, after: _Extremes, with_loss: bool) -> list[str]:
    changes = []
    if with_loss and after.loss_kw - before.loss_kw > max(0.002 * before.loss_kw, 0.005):
        changes.append(f"the loss rises from {before.loss_kw:,.2f} to {after.loss_kw:,.2f} kW")
    if before.vmin_pu - after.vmin_pu > 1e-3:
        was, now = before.vmin_pu, after.vmin_pu
        changes.append(f"the lowest voltage falls from {was:.3f} to {now:.3f} pu")
    # Up to nominal, a rise does no harm.
    if after.vmax_pu - before.vmax_pu > 1e-3 and after.vmax_pu > 1.001:
        was, now = before.vmax_pu, after.vmax_pu
        changes.append(f"the highest voltage rises from {was:.3f} to {now:.3f} pu")
    was, now = before.max_unbalance_pct, after.max_unbalance_pct
    if now - was > 0.01:
        changes.append(f"the greatest unbalance rises from {was:.2f} to {now:.2f} %")
    was, now = before.max_loading_pct, after.max_loading_pct
    if now - was > 1:
        changes.append(f"the greatest loading rises from {was:.0f} to {now:.0f} %")
    return changes


_FIGURES = {
    "loss_kw": "The mean loss is {} kW.",
    "daily_loss_kwh": "The loss is {} kWh a day.",
    "source_kwh": "The source supplies {} kWh.",
    "peak_kw": "The peak at the source is {} kW.",
    "energy_cost": "The energy from the source costs {}.",
    "tap_operations": "The number of steps that the regulators move is {}.",
    "bank_operations": "The number of operations of the controlled banks is {}.",
    "total_battery_kw": "The batteries have {} kW in all.",
    "total_battery_kwh": "The batteries hold {} kWh in all.",
    "loss_kvar": "The reactive loss is {} kvar.",
    "source_kw": "The source supplies {} kW.",
    "source_kvar": "The source supplies {} kvar.",
    "vmin_pu": "The lowest voltage is {} pu.",
    "vmax_pu": "The highest voltage is {} pu.",
    "voltage_deviation_pu": "The voltages are {} pu from nominal, on average.",
    "undervoltage_pu": "The undervoltages add up to {} pu.",
    "overvoltage_pu": "The overvoltages add up to {} pu.",
    "max_unbalance_pct": "The greatest unbalance is {} %.",
    "unbalance_pct": "The summed unbalance is {} %.",
    "max_loading_pct": "The greatest loading is {} %.",
    "objective": "The objective is {}.",
    "cost": "The plan costs {}.",
    "total_kw": "The plan adds {} kW in all.",
    "total_kvar": "The plan adds {} kvar in all.",
    "total_ohm": "The plan adds {} Ω in all.",
    "banks": "The number of banks is {}.",
    "single_banks": "The number of single-phase banks is {}.",
    "three_phase_banks": "The number of three-phase banks is {}.",
    "buses": "The number of buses with a bank is {}.",
    "operations": "The number of switching operations is {}.",
    "moves": "The number of loads that move is {}.",
}


def figure_sentence(name: str, value: float) -> str:
    if name in _FIGURES:
        return _FIGURES[name].format(number(value))
    return f"The value of {name} is {number(value)}."


def loss_sentence(before: Flow, after: Flow, at_heaviest: bool = False) -> str:
    was, now = before.loss_kw, after.loss_kw
    if at_heaviest:
        return f"At the heaviest level, the loss goes from {was:,.2f} to {now:,.2f} kW."
    return f"The loss goes from {was:,.2f} to {now:,.2f} kW."


def load_sentence(load_scale: float) -> str:
    return f"Every load is {load_scale:g} times the feeder's own."


_ACTIONS = {
    "generator": "The plan adds generation: {}.",
    "pv": "The plan adds PV: {}.",
    "battery": "The plan adds batteries: {}.",
    "load": "The plan adds load: {}.",
    "capacitor": "The plan adds capacitors: {}.",
    "series capacitor": "The plan adds series capacitors: {}.",
    "setpoint": "The plan sets the source: {}.",
    "tap": "The plan holds regulators: {}.",
    "move": "The plan moves loads: {}.",
    "conductor": "The plan reconductors: {}.",
    "transformer": "The plan replaces transformers: {}.",
    "transformer tap": "The plan changes transformers' taps: {}.",
    "regulator": "The plan adds regulators: {}.",
    "close": "The plan closes: {}.",
    "open": "The plan opens: {}.",
}


_WORKS = {
    "conductor": "{lines} with {conductor}",
    "transformer": "{branch} with {kva:g} kVA",
    "transformer tap": "{branch} to {tap_pu:g} pu",
    "regulator": "{rating_a:g} A in line {branch}, set to {setting_pu:g} pu",
}


def plan_sentences(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """One for each kind of action, with every one of its items."""
    items: dict[str, list[str]] = {}
    sentences = []
    for row in rows:
        if "alternative" in row:
            sentences.append(f"For {row['action']}, the plan chooses {row['alternative']}.")
        else:
            items.setdefault(row["action"], []).append(_item(row))
    for action, own in items.items():
        listed = "; ".join(own)
        if action in _ACTIONS:
            sentences.append(_ACTIONS[action].format(listed))
        else:
            sentences.append(f"The plan adds units of {action}: {listed}.")
    return sentences or ["The plan changes nothing."]


def described(row: Mapping[str, Any]) -> str:
    """One row of a plan, as a sentence."""
    return plan_sentences([row])[0]


def _item(row: Mapping[str, Any]) -> str:
    if row["action"] in _WORKS:
        return _WORKS[row["action"]].format_map(row)
    if "to_phase" in row:
        return f"{row['load']} to phase {row['to_phase']}"
    if "regulator" in row:
        return f"{row['regulator']} on tap {row['tap']}"
    if "bus" not in row:
        return str(row.get("branch", ""))
    units = {"kw": "kW", "kwh": "kWh", "total_kvar": "kvar", "ohm": "Ω", "pu": "pu"}
    sizes = [
        f"{number(row[name])} {unit}"
        for name, unit in units.items()
        if np.isfinite(row.get(name, np.nan)) and row[name]
    ]
    is_single_unit = row["action"] == "capacitor" and len(row.get("phases", "ABC")) < 3
    place = f"{row['bus']}.{row['phases']}" if is_single_unit else row["bus"]
    return f"{', '.join(sizes) or '0 kW'} at bus {place}"
