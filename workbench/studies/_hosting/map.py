"""The hosting capacity of each bus on its own."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench._errors import InputError, within
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.pv import Plant
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._limits.bounds import Bounds, Cause
from workbench.feeder._limits.limits import Ampacity, Limits, PerLevel
from workbench.feeder._limits.standards import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU
from workbench.planning._result import Result, named_buses, settings_of
from workbench.search._progress import Progress, Watcher
from workbench.studies._hosting.capacity import confirmed, usual_most_kw
from workbench.studies._hosting.edges import (
    first_edges,
    limit_and_place,
    old_faults,
    what_limits,
)
from workbench.studies._hosting.plants import plants_at

_CHUNK = 128
_SOLVES_A_BUS = 18


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HostingMap(Result):
    """`table` has bus, capacity_kw, limit and where. `plan` and `after` are of the weakest bus."""

    table: pd.DataFrame
    least_kw: float
    median_kw: float


def hosting_map(
    feeder: Feeder,
    *,
    buses: Sequence[str] | None = None,
    max_kw: float | None = None,
    power_factor: float = 1.0,
    control: str | None = None,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    max_voltage_change_pct: float | None = None,
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT,
    max_loading_pct: float | None = 100.0,
    ampacity_a: Ampacity = None,
    allow_export: bool = True,
    export_per_phase: bool = False,
    solver: str = "auto",
    progress: Watcher = None,
) -> HostingMap:
    """For each bus alone, the PV (kW) at which a limit first breaks: 1 % more does not hold.

    buses: by default the medium-voltage ones. A violation that is there already may get no worse.
    control: "volt-var", "volt-watt" or "both", with the default curves of IEEE 1547-2018.
    max_voltage_change_pct: of nominal, at any node, before the regulators can move.
    """
    settings = settings_of(locals())
    base = base_of(feeder)
    bounds = Bounds(Limits.among(settings), base.network, base.flow)
    names = base.network.sites() if buses is None else named_buses(base.network, "buses", buses)
    if not names:
        raise InputError(f"{feeder.name} has no bus but its source. Add a line and a load.")
    plants, notes = plants_at(base.network, list(dict.fromkeys(names)), settings), tuple[str, ...]()
    most_kw = usual_most_kw(base.flow) if max_kw is None else within("max_kw", max_kw, 0)
    first_kw, rows, stopped = max(base.flow.source_kva / 30, 1), list[tuple[object, ...]](), False

    with Evaluator(feeder, plants[:1], ["loss_kva"], solver=solver) as probe:
        counts, quick = probe.counts, probe.is_batch
        affordable = max(probe.affordable(10**8, None, np.zeros((1, 1))) * 4 // _SOLVES_A_BUS, 100)
    if buses is None and len(plants) > affordable:
        notes += (f"{affordable} of {len(plants)} buses are mapped; buses= names others.",)
        plants = [plants[at] for at in np.linspace(0, len(plants) - 1, affordable, dtype=int)]
    size = _CHUNK if quick else 8  # OpenDSS slows down with every idle plant that it holds
    with Progress(progress, "Mapping", len(plants)) as bar:
        try:
            for start in range(0, len(plants), size):
                part = plants[start : start + size]
                found, used = _capacities(feeder, part, bounds, settings, first_kw, most_kw, bar)
                rows += [
                    (p.bus, p.phases, kw, *limit_and_place(c))
                    for p, kw, c in zip(part, *found, strict=True)
                ]
                counts += used
                bar.advance(len(rows) - bar.done)
        except KeyboardInterrupt:
            if not rows:
                raise
            stopped = True

    table = pd.DataFrame(rows, columns=["bus", "phases", "capacity_kw", "limit", "where"])
    weakest = table.loc[table.capacity_kw.idxmin()]
    sizes, checked = confirmed(
        feeder, bounds, [plants[weakest.name]], np.array([weakest.capacity_kw])
    )
    table.loc[weakest.name, "capacity_kw"] = sizes[0]
    return HostingMap(
        **checked.fields(("bus", "phases", "kw")),
        summary=_summary(table, most_kw),
        feasible=not checked.blocking,
        table=table[["bus", "capacity_kw", "limit", "where", "phases"]],
        least_kw=float(sizes[0]),
        median_kw=float(table.capacity_kw.median()),
        settings=settings,
        stopped=stopped,
        **probe.report(*notes, *old_faults(bounds, base.flow, table)),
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
    feeder: Feeder,
    plants: list[Plant],
    bounds: Bounds,
    options: dict,
    first_kw: float,
    most_kw: float,
    bar: Progress,
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    flow, solver, change_pct = (
        base_of(feeder).flow,
        options["solver"],
        options["max_voltage_change_pct"],
    )
    with ExitStack() as stack:
        solve = stack.enter_context(Evaluator(feeder, plants, bounds.want, bounds.watched, solver))
        if change_pct is not None:
            most_pu = within("max_voltage_change_pct", change_pct, 1e-3) / 100
            frozen = Evaluator(
                feeder, plants, ["voltage_pu"], (), solver, base_of(feeder).held(flow.taps)
            )
            stack.enter_context(frozen)
        before_pu = bounds.before["overvoltage"].value

        def broken(rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
            plans = np.zeros((len(rows), len(plants)))
            plans[np.arange(len(rows)), rows] = sizes
            causes = bounds.causes(solve(plans))
            if change_pct is not None:
                moved_pu = np.abs(frozen(plans).voltage_pu - before_pu.to_numpy())
                for plan in np.flatnonzero(
                    ~causes.astype(bool) & ~(moved_pu.max(axis=1) <= most_pu)
                ):
                    causes[plan] = Cause("voltage change", before_pu.index[moved_pu[plan].argmax()])
            bar.advance(len(rows) / _SOLVES_A_BUS / 1.3)
            return causes

        return first_edges(broken, first_kw, np.full(len(plants), most_kw)), solve.counts
