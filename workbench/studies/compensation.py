"""One shunt or series capacitor, sized to reach a voltage or a power factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of, within
from workbench._kinds import saved_as
from workbench.engine.capacity import CapacitorSizing, Setup, Surplus, Target, series, shunt
from workbench.feeder import Feeder, Flow, base_of
from workbench.planning import PlanOptions, Result, explained, loss_sentence, named_buses, study
from workbench.search import Progress
from workbench.studies.pereyra1998 import steps_to_target


@saved_as("Compensation")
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
    one_of("kind", options.kind, ("shunt", "series"))
    one_of("method", options.method, ("default", "thesis"))
    one_of("bank_model", options.bank_model, ("power", "impedance"))
    factor = 1 + within("step_pct", options.step_pct, 0.05, 100) / 100
    base, is_exact = base_of(feeder), options.method == "default"
    target, far_bus = _target(feeder, options)
    buses = None
    if options.at is not None:
        buses = list(dict.fromkeys(named_buses(base.network, "at", options.at)))
    if options.kind == "shunt":
        devices = shunt(feeder, buses, far_bus, options.bank_model)
    else:
        devices = series(feeder, buses, far_bus)

    def in_steps(surplus: Surplus) -> np.ndarray:
        return devices.start * factor ** steps_to_target(
            surplus, devices.start, devices.most, factor
        )

    to_mend = ["undervoltage"] if options.target_pf is None else []
    setup = Setup(feeder, options.only_limits(), options.solver)
    sizing = CapacitorSizing(setup, options.must_clear(feeder, *to_mend), devices, target)
    flows = len(devices.equipment) * (25 if is_exact else 300)  # about
    with Progress(options.progress, "Sizing", flows) as bar:
        sizes = sizing.sizes(bar, None if is_exact else in_steps)
    is_needed = sizing.surplus_today < 0

    table = sizing.table(sizes)
    mva = base.model.capacity_mva if options.capacity_mva is None else options.capacity_mva
    if mva is not None:
        relief_pct = table.relief_kva / (10 * within("capacity_mva", mva, 1e-3))
        table.insert(table.columns.get_loc("relief_kva") + 1, "relief_pct", relief_pct)
    if is_needed and not is_exact:
        steps = np.rint(np.log(sizes / devices.start) / np.log(factor))
        table.insert(1, "steps", pd.array(steps, dtype="Int64"))

    site, verified = sizing.choose(sizes, table, are_least=is_exact)
    row = table.iloc[site] if is_needed and site is not None else None
    feasible = verified.keeps_limits and sizing.is_met(verified) and (row is None or row.viable)
    fields = verified.fields(devices.columns)
    fields["feasible"] = bool(feasible)
    result = Compensation(
        **fields,
        summary="",
        bus=None if row is None else row.bus,
        kvar=0.0 if row is None else float(row.kvar),
        table=table,
        settings=options.settings(),
        **sizing.report(),
    )

    if not is_needed:
        answer = [f"No capacitor is needed: the feeder already has {target.text} or more."]
        return explained(result, answer + _left_short(target, result.after))
    if row is None:
        return explained(result, _out_of_reach(options.kind, target, result.after))
    answer, blocks = _answer(options.kind, target, row, result)
    if mva is not None:
        answer.append(f"That frees {row.relief_pct:.2f} % of the substation's {mva:g} MVA.")
    return explained(result, answer, blocks, worse="all but the loss")


def _target(feeder: Feeder, options: CompensationOptions) -> tuple[Target, str]:
    """The target, and the bus that the feeder's length is measured to."""
    base = base_of(feeder)
    nodes = base.flow.services
    bus = nodes.bus[nodes.service_pu.idxmin()]
    if options.target_pf is not None:
        if options.target_pu is not None or options.target_bus is not None:
            raise InputError(
                "One capacitor meets one target. Give target_pf or target_pu, not both."
            )
        value = within("target_pf", options.target_pf, 0.01, 1)
        return Target(f"a power factor of {value:g} at the source", value, None), bus
    value = 0.95 if options.target_pu is None else within("target_pu", options.target_pu, 0.5, 1.5)
    if options.target_bus is not None:
        bus = base.network.bus(options.target_bus)
    return Target(f"{value:g} pu at bus {bus}", value, np.flatnonzero(nodes.bus == bus)), bus


def _answer(
    kind: str, target: Target, row: pd.Series, result: Compensation
) -> tuple[list[str], list[str]]:
    """And what blocks the plan, beside its violations."""
    size = f"{row.kvar:.2f} kvar" if kind == "shunt" else f"{row.kvar:.2f} kvar ({row.ohm:.4g} Ω)"
    gives = f"A {kind} capacitor of {size} in all, at bus {row.bus}, gives {target.text}."
    if result.feasible:
        loss = loss_sentence(result.before, result.after)
        return [gives, loss, *_left_short(target, result.after)], []
    blocks = []
    if "leading" in row.reason:
        exported_kvar = -result.after.source_kvar
        blocks.append(
            f"What blocks: a leading power factor, with {exported_kvar:.0f} kvar exported."
        )
    elif (result.violations.status == "existing").all():
        blocks.append(f"The reason is {row.reason}.")
    return ["No bus is viable.", gives], blocks


def _out_of_reach(kind: str, target: Target, today: Flow) -> list[str]:
    reached = f"The power factor is {today.source_pf:.3f}."
    if target.nodes is not None:
        reached = f"The voltage there is {-target.surplus_in(today):.4f} pu short."
    return [
        f"No {kind} capacitor at the buses tried reaches {target.text}.",
        reached,
        "Lower the target, or try other buses.",
    ]


def _left_short(target: Target, after: Flow) -> list[str]:
    """The target is one bus's, so others may stay below it."""
    lowest_pu = after.buses.set_index("bus").vmin_pu
    short = lowest_pu[lowest_pu < target.value - 5e-4]
    if target.nodes is None or short.empty:
        return []
    sentences = [f"Bus {short.idxmin()} stays at {short.min():.3f} pu."]
    if len(short) > 1:
        sentences.append(f"In all, {len(short)} buses stay below {target.value:g} pu.")
    return sentences
