"""The hosting capacity of each bus on its own."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench._errors import InputError, within
from workbench.batch import Evaluator
from workbench.feeder import Cause, Feeder, base_of
from workbench.planning import Result, Workings, named_buses, sized, study
from workbench.search import Progress
from workbench.studies._hosting.capacity import confirmed, usual_most_kw
from workbench.studies._hosting.first_violation import (
    first_violations,
    limit_and_place,
    old_faults,
    what_limits,
)
from workbench.studies._hosting.plants import InverterOptions
from workbench.studies._sizing import one_each

_CHUNK = 128
_SOLVES_A_BUS = 18


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HostingMap(Result):
    """`table` has bus, capacity_kw, limit and where. `plan` and `after` are of the weakest bus."""

    table: pd.DataFrame
    least_kw: float
    median_kw: float


@dataclass(frozen=True, kw_only=True)
class MapOptions(InverterOptions):
    """buses: by default the medium-voltage ones.
    max_kw: the search's cap; by default 21,000 kW, or ten times the feeder's load if more.
    max_voltage_change_pct: of nominal, at any node, before the regulators can move.
    """

    buses: Sequence[str] | None = None
    max_kw: float | None = None
    max_voltage_change_pct: float | None = None


@study(MapOptions)
def hosting_map(feeder: Feeder, options: MapOptions) -> HostingMap:
    """For each bus alone, the PV (kW) at which a limit first breaks: 1 % more does not hold."""
    base, buses, max_kw = base_of(feeder), options.buses, options.max_kw
    names = base.network.sites() if buses is None else named_buses(base.network, "buses", buses)
    if not names:
        raise InputError(f"{feeder.name} has no bus but its source. Add a line and a load.")
    plants, notes = options.plants_at(base.network, dict.fromkeys(names)), tuple[str, ...]()
    most_kw = usual_most_kw(base.flow) if max_kw is None else within("max_kw", max_kw, 0)
    first_kw, rows, stopped = max(base.flow.source_kva / 30, 1), list[tuple[object, ...]](), False

    with sized(feeder, plants[:1], options) as workings:
        probe, counts = workings.solvers[0], list[np.ndarray]()
        affordable = max(probe.affordable(10**8, np.zeros((1, 1))) * 4 // _SOLVES_A_BUS, 100)
    if buses is None and len(plants) > affordable:
        notes += (f"{affordable} of {len(plants)} buses are mapped; buses= names others.",)
        plants = [plants[at] for at in np.linspace(0, len(plants) - 1, affordable, dtype=int)]
    size = _CHUNK if probe.is_batch else 8  # OpenDSS slows down with every idle plant that it holds
    with Progress(options.progress, "Mapping", len(plants)) as bar:
        try:
            for start in range(0, len(plants), size):
                part = plants[start : start + size]
                with workings.sizing(part) as own:
                    found = _capacities(own, options, first_kw, most_kw, bar)
                rows += [
                    (p.bus, p.phases, kw, *limit_and_place(c))
                    for p, kw, c in zip(part, *found, strict=True)
                ]
                counts.append(own.counts)
                bar.advance(len(rows) - bar.done)
        except KeyboardInterrupt:
            if not rows:
                raise
            stopped = True

    table = pd.DataFrame(rows, columns=["bus", "phases", "capacity_kw", "limit", "where"])
    weakest = table.loc[table.capacity_kw.idxmin()]
    sizes, checked = confirmed(workings, [plants[weakest.name]], np.array([weakest.capacity_kw]))
    table.loc[weakest.name, "capacity_kw"] = sizes[0]
    return HostingMap(
        **checked.fields(("bus", "phases", "kw")),
        summary=_summary(table, most_kw),
        feasible=not checked.blocking,
        table=table[["bus", "capacity_kw", "limit", "where", "phases"]],
        least_kw=float(sizes[0]),
        median_kw=float(table.capacity_kw.median()),
        settings=options.settings(),
        stopped=stopped,
        **workings.report(*notes, *old_faults(workings.bounds, base.flow, table), counts=counts),
    )


def _summary(table: pd.DataFrame, most_kw: float) -> str:
    limited = table[table.limit != "max_kw"]
    count = len(table) - len(limited)
    capped = (
        f"{'One bus' if count == 1 else f'{count} buses'} reached the search's cap of "
        f"{most_kw:,.0f} kW with no limit broken."
    )
    if limited.empty:
        return capped
    weakest = limited.loc[limited.capacity_kw.idxmin()]
    return (
        f"Each of {len(limited)} bus{'es' * (len(limited) > 1)} alone hosts from "
        f"{weakest.capacity_kw:,.0f} kW (bus {weakest.bus}) to "
        f"{limited.capacity_kw.max():,.0f} kW. "
        f"{what_limits(limited.limit, 'bus', 'buses')}{f' {capped}' * bool(count)}"
    )


def _capacities(
    workings: Workings, options: MapOptions, first_kw: float, most_kw: float, bar: Progress
) -> tuple[np.ndarray, np.ndarray]:
    base, bounds, plants, frozen = workings.base, workings.bounds, workings.equipment, None
    if options.max_voltage_change_pct is not None:
        most_pu = within("max_voltage_change_pct", options.max_voltage_change_pct, 1e-3) / 100
        frozen = Evaluator(
            workings.widest, plants, ["voltage_pu"], (), options.solver, base.held(base.flow.taps)
        )
    before_pu = bounds.before["overvoltage"].value

    def broken(rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (figures,) = workings.solve(plans := one_each(rows, sizes, len(plants)))
        past, causes = bounds.worst(figures), bounds.causes(figures)
        if frozen:
            moved_pu = np.abs(frozen(plans).voltage_pu - before_pu.to_numpy())
            past = np.maximum(past, 100 * (moved_pu.max(axis=1) - most_pu))
            for plan in np.flatnonzero(~causes.astype(bool) & ~(past <= 0)):
                causes[plan] = Cause("voltage change", before_pu.index[moved_pu[plan].argmax()])
        bar.advance(len(rows) / _SOLVES_A_BUS / 1.3)
        return past, causes

    with frozen or ExitStack():
        return first_violations(broken, first_kw, np.full(len(plants), most_kw))
