"""One shunt or series capacitor, sized to reach a voltage or a power factor."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, Disagreement, InputError, one_of, within
from workbench.engine.batch import Evaluator, report
from workbench.feeder import Bounds, Cause, Feeder, Figures, Flow, base_of
from workbench.planning import (
    PlanOptions,
    Result,
    VerifiedPlan,
    Workings,
    named_buses,
    sized,
    study,
)
from workbench.search import Progress
from workbench.studies import _sizing
from workbench.studies._compensators import Compensators, series, shunt
from workbench.studies._sizing import one_each

_REFUSED = "not confirmed by OpenDSS"
_CHUNK = 256  # plans whose figures are held at once


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Compensation(Result):
    """`table` has a row for each bus tried; `bus` is the chosen one, or None."""

    bus: str | None
    kvar: float  # the same as total_kvar
    table: pd.DataFrame

    @property
    def total_kvar(self) -> float:
        """What the capacitor supplies, on all its phases together."""
        return self.kvar

    @property
    def kvar_per_phase(self) -> float:
        """What each of its units supplies."""
        if self.plan.empty:
            return 0.0
        first = self.plan.iloc[0]
        phases = first.phases.replace("N", "")
        between = len(phases) == 2 and first.get("connection") == "delta"
        return self.kvar / (1 if between else len(phases))


@dataclass(frozen=True)
class _Target:
    text: str
    value: float
    nodes: np.ndarray | None  # those of the bus whose voltage is the target

    def surplus(self, voltage_pu: np.ndarray, source_kva: np.ndarray) -> np.ndarray:
        if self.nodes is not None:
            return voltage_pu[:, self.nodes].min(axis=1) - self.value
        return math.acos(self.value) - np.arctan2(source_kva.imag, np.abs(source_kva.real))

    def surplus_in(self, flow: Flow) -> float:
        source_kva = np.array([complex(flow.source_kw, flow.source_kvar)])
        return float(self.surplus(flow.services.service_pu.to_numpy()[None], source_kva)[0])


@dataclass(frozen=True, kw_only=True)
class CompensationOptions(PlanOptions):
    """kind: "shunt", or "series" in the line that feeds the bus.
    target_pu, target_bus: the voltage to reach, and where; by default 0.95 pu at the lowest bus.
    target_pf: instead, the lagging power factor to reach at the source.
    at: the bus or buses to try; by default the medium-voltage ones.
    method: "default" finds the exact size; "thesis" grows it in steps, as Pereyra Zamora (1998).
    step_pct: each of those steps; 1 % is his.
    bank_model: a shunt bank holds constant "power", as in the thesis, or "impedance".
    capacity_mva: the substation's, to show relief against; by default that in the feeder's tables.
    """

    kind: str = "shunt"
    target_pu: float | None = None
    target_pf: float | None = None
    target_bus: str | None = None
    at: str | Sequence[str] | None = None
    method: str = "default"
    step_pct: float = 1.0
    bank_model: str = "power"
    capacity_mva: float | None = None


@study(CompensationOptions)
def compensate(feeder: Feeder, options: CompensationOptions) -> Compensation:
    """Sizes a capacitor at each bus in turn, and picks the viable one with the least loss."""
    kind, method, base = options.kind, options.method, base_of(feeder)
    one_of("kind", kind, ("shunt", "series"))
    one_of("method", method, ("default", "thesis"))
    one_of("bank_model", options.bank_model, ("power", "impedance"))
    factor = 1 + within("step_pct", options.step_pct, 0.05, 100) / 100
    target, bus = _target(feeder, options.target_pu, options.target_pf, options.target_bus)
    buses = (
        None
        if options.at is None
        else list(dict.fromkeys(named_buses(base.network, "at", options.at)))
    )
    devices = (
        shunt(feeder, buses, bus, options.bank_model)
        if kind == "shunt"
        else series(feeder, buses, bus)
    )
    to_mend = ["undervoltage"] if options.target_pf is None else []
    workings = sized(feeder, devices.equipment, options, options.must_clear(feeder, *to_mend))
    count, at_zero = len(devices.equipment), target.surplus_in(base.flow)
    aimed = ["source_kva"] if target.nodes is None else ["voltage_pu"]

    work = count * (25 if method == "default" else 300)  # about this many power flows
    with (
        Evaluator(feeder, devices.equipment, aimed, solver=options.solver) as solve,
        Progress(options.progress, "Sizing", work) as bar,
    ):

        def surplus(sites: np.ndarray, sizes: np.ndarray) -> np.ndarray:
            found = []
            for start in range(0, len(sites), _CHUNK):
                part = slice(start, start + _CHUNK)
                figures = solve(one_each(sites[part], sizes[part], count))
                found.append(target.surplus(figures.voltage_pu, figures.source_kva))
                bar.advance(len(found[-1]))
            return np.concatenate(found)

        steps = None
        if at_zero >= 0:
            sizes = np.zeros(count)
        elif method == "thesis":
            sizes, steps = _sizing.stepped(surplus, devices.start, devices.most, factor)
        else:
            sizes = _sizing.exact(surplus, at_zero, devices.most)

    table = _table(feeder, devices, workings.bounds, sizes, options.solver)
    if (
        mva := base.model.capacity_mva if options.capacity_mva is None else options.capacity_mva
    ) is not None:
        share_pct = table.relief_kva / (10 * within("capacity_mva", mva, 1e-3))
        table.insert(table.columns.get_loc("relief_kva") + 1, "relief_pct", share_pct)
    if steps is not None:
        table.insert(1, "steps", pd.array(steps, dtype="Int64"))
    site, checked = _choose(workings, target, sizes, table)
    feasible = not checked.blocking and target.surplus_in(checked.after) >= 0
    if site is not None and at_zero < 0:
        feasible = feasible and bool(table.viable[site])
    chosen = None if site is None or at_zero >= 0 else table.iloc[site]
    if solve.is_batch and site is not None and at_zero < 0:
        if target.surplus_in(checked.after) < 0:
            raise Disagreement(f"the capacitor does not give {target.text} in OpenDSS")
        if not feasible and (table.reason == _REFUSED).any():
            raise Disagreement("it confirms none of the viable capacitors")
        if method == "default":
            _check_less(workings, target, site, sizes[site])
    summary = _summary(kind, target, chosen, checked, feasible, at_zero)
    if mva is not None and chosen is not None:
        summary += f" That frees {chosen.relief_pct:.2f} % of the substation's {mva:g} MVA."
    return Compensation(
        **checked.fields(devices.columns),
        summary=summary + checked.what_is_tolerated(),
        feasible=feasible,
        bus=None if chosen is None else chosen.bus,
        kvar=0.0 if chosen is None else float(chosen.kvar),
        table=table,
        settings=options.settings(),
        **report([solve], solve.counts, *devices.notes),
    )


def _target(
    feeder: Feeder, pu: float | None, pf: float | None, bus: str | None
) -> tuple[_Target, str]:
    """The target, and the bus that the feeder's length is measured to."""
    nodes = base_of(feeder).flow.services
    lowest = nodes.bus[nodes.service_pu.idxmin()]
    if pf is not None:
        if pu is not None or bus is not None:
            raise InputError(
                "One capacitor meets one target. Give target_pf or target_pu, not both."
            )
        value = within("target_pf", pf, 0.01, 1)
        return _Target(f"a power factor of {value:g} at the source", value, None), lowest
    value = within("target_pu", 0.95 if pu is None else pu, 0.5, 1.5)
    bus = lowest if bus is None else base_of(feeder).network.bus(bus)
    return _Target(f"{value:g} pu at bus {bus}", value, np.flatnonzero(nodes.bus == bus)), bus


def _table(
    feeder: Feeder, devices: Compensators, bounds: Bounds, sizes: np.ndarray, solver: str
) -> pd.DataFrame:
    before = base_of(feeder).flow
    rows: list[dict[str, Any]] = [
        {"bus": piece.bus, "viable": False, "reason": "target out of reach"}
        for piece in devices.equipment
    ]
    want = {*bounds.want, "loss_kva", "source_kva", *(["squared_a2"] if devices.branches else [])}
    reached, own = np.flatnonzero(np.isfinite(sizes)), len(bounds.watched)
    with Evaluator(
        feeder,
        devices.equipment,
        want,
        [*bounds.watched, *devices.branches],
        solver,
        precision="final",
    ) as solve:
        for start in range(0, len(reached), _CHUNK):
            sites = reached[start : start + _CHUNK]
            figures = solve(one_each(sites, sizes[sites], len(sizes)))
            judged = replace(figures, current_a=figures.current_a[:, :own]) if own else figures
            causes = bounds.causes(judged)
            for plan in np.flatnonzero(figures.converged).tolist():
                site = sites[plan]
                rows[site] |= devices.describe(site, sizes[site], figures.rows([plan]), own)
                rows[site] |= _outcome(before, causes[plan], judged, plan)
    figures_of_merit = [
        *("loss_kw", "loss_kvar", "loss_reduction_pct", "source_kw", "source_kvar", "source_kva"),
        *("source_pf", "relief_kva", "vmin_pu", "vmax_pu", "viable", "reason"),
        *("total_kvar", "kvar_per_phase"),
    ]
    return pd.DataFrame(rows, columns=["bus", *devices.sizes, "degree_pct", *figures_of_merit])


def _outcome(before: Flow, cause: Cause, figures: Figures, plan: int) -> dict[str, Any]:
    loss, source = figures.loss_kva[plan], figures.source_kva[plan]
    leading = source.imag < min(before.source_kvar, 0) - 1e-4 * before.source_kva
    reasons = ["leading power factor"] * int(leading) + [str(cause)]
    return {
        "loss_kw": loss.real,
        "loss_kvar": loss.imag,
        "loss_reduction_pct": 100 * (1 - loss.real / before.loss_kw) if before.loss_kw else 0.0,
        "source_kw": source.real,
        "source_kvar": source.imag,
        "source_kva": abs(source),
        "source_pf": abs(source.real) / abs(source) if source else 1.0,
        "relief_kva": before.source_kva - abs(source),
        "vmin_pu": figures.voltage_pu[plan].min(),
        "vmax_pu": figures.voltage_pu[plan].max(),
        "viable": not any(reasons),
        "reason": "; ".join(filter(None, reasons)),
    }


def _choose(
    workings: Workings, target: _Target, sizes: np.ndarray, table: pd.DataFrame
) -> tuple[int | None, VerifiedPlan]:
    """The viable site of least loss that OpenDSS confirms; else the least loss, to show why not."""
    fallback = None
    for site in (
        table.dropna(subset="loss_kw")
        .sort_values(["viable", "loss_kw"], ascending=[False, True])
        .index
    ):
        if fallback is not None and not table.viable[site]:
            break
        checked = None
        with suppress(ConvergenceError):
            for rounding in (0, 1e-6, 1e-5, 1e-4, 1e-3):  # two solvers differ in the last digits
                checked = workings.confirm(
                    [(workings.equipment[site], sizes[site] * (1 + rounding))]
                )
                if target.surplus_in(checked.after) >= 0:
                    break
        if checked and not checked.blocking and target.surplus_in(checked.after) >= 0:
            return site, checked
        if table.viable[site]:
            table.loc[site, ["viable", "reason"]] = False, _REFUSED
        fallback = fallback or (checked and (site, checked))
    return fallback or (None, workings.confirm([]))


def _check_less(workings: Workings, target: _Target, site: int, size: float) -> None:
    """Raises Disagreement if, in OpenDSS, 1 % less would reach the target too."""
    with suppress(ConvergenceError):
        after = workings.confirm([(workings.equipment[site], 0.99 * size)]).after
        if target.surplus_in(after) >= 0:
            raise Disagreement(f"a smaller capacitor gives {target.text} in OpenDSS")


def _left_short(target: _Target, after: Flow) -> str:
    """The target is one bus's, so others may stay below it."""
    buses = after.buses.set_index("bus").vmin_pu
    if target.nodes is None or not len(short := buses[buses < target.value - 5e-4]):
        return ""
    others = f", and {len(short) - 1} more are below {target.value:g} pu" * (len(short) > 1)
    return f" Bus {short.idxmin()} stays at {short.min():.3f} pu{others}."


def _summary(
    kind: str, target: _Target, row: Any, checked: VerifiedPlan, feasible: bool, at_zero: float
) -> str:
    if at_zero >= 0:
        but = f" It still has {checked.blocking}." if checked.blocking else ""
        return (
            f"The feeder already has {target.text} or more: no capacitor is needed.{but}"
            + _left_short(target, checked.after)
        )
    if row is None:
        short = (
            f"{-at_zero:.4f} pu short"
            if target.nodes is not None
            else f"at {checked.after.source_pf:.3f}"
        )
        return (
            f"No {kind} capacitor at the buses tried reaches {target.text}; the feeder is {short}. "
            "Lower the target, or try other buses."
        )
    ohm = f" ({row.ohm:.4g} Ω)" if kind == "series" else ""
    plan = f"{row.kvar:.2f} kvar in all{ohm}, in {kind} at bus {row.bus}, gives {target.text}"
    if feasible:
        before_kw = checked.before.loss_kw
        loss = f"the loss goes from {before_kw:.2f} to {checked.after.loss_kw:.2f} kW"
        return f"{plan}; {loss}.{_left_short(target, checked.after)}{checked.what_got_worse(False)}"
    leading = f"a leading power factor ({-checked.after.source_kvar:.0f} kvar exported)"
    causes = [leading * ("leading" in row.reason), checked.blocking]
    return f"No bus is viable. {plan}, but with {'; '.join(filter(None, causes)) or row.reason}."
