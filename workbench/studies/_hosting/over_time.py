"""Hosting capacity over a day or a year, with or without inverter controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import within
from workbench.engine.batch import report
from workbench.feeder import Cause, Feeder, Plant, base_of, commands_for
from workbench.files import Profile
from workbench.planning import Options, Result, sized, study
from workbench.search import Progress
from workbench.studies._hosting.capacities import already_broken, columns_of, least_edges
from workbench.studies._hosting.capacity import chosen_buses, usual_most_kw
from workbench.studies._hosting.confirmation import (
    check_beyond,
    check_other_times,
    confirmed,
    one_percent_more,
)
from workbench.studies._hosting.edges import CAPACITY
from workbench.studies._hosting.gauge import HostingEvaluator
from workbench.studies._hosting.plants import InverterOptions
from workbench.studies._hosting.times import Times, times_of

_PRECISION = 1e-4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HostingOverTime(Result):
    """`before` and `after` are of the critical hour. Energies are over the whole profile."""

    total_kw: float
    critical_hour: float  # from the start of the profile's first day
    limit: str
    where: str
    gained_kw: float  # over plants at unity power factor with no control
    energy_kwh: float
    curtailed_kwh: float
    hours: pd.DataFrame  # the sunlit ones
    once_mended_kw: float | None = None  # if the violations that are there already are set aside
    critical_time: pd.Timestamp | None = None  # if the profile has dates


@dataclass(frozen=True, kw_only=True)
class OverTimeOptions(InverterOptions):
    """buses: by default the three-phase medium-voltage bus furthest from the source.
    profile: what `wb.read_profile` gives, or the table, file or files that it takes.
    span: without a profile, the model's own shapes serve, for a "day" or a "year".
    max_kw: the cap on each plant; by default 21,000 kW, or ten times the feeder's load if more.
    """

    buses: str | Sequence[str] | None = None
    profile: Profile | None = None
    span: str = "day"
    max_kw: float | None = None


@study(OverTimeOptions)
def hosting_over_time(feeder: Feeder, options: OverTimeOptions) -> HostingOverTime:
    """The total rating of equal plants at `buses` that keeps the limits in every hour."""
    base, names, max_kw = base_of(feeder), chosen_buses(feeder, options.buses), options.max_kw
    plants, (times, given) = (
        options.plants_at(base.network, names),
        times_of(feeder, options.profile, options.span),
    )
    most_kw = len(plants) * (
        usual_most_kw(base.flow) if max_kw is None else within("max_kw", max_kw, 0)
    )
    bare = [replace(plant, power_factor=1.0, control="") for plant in plants]

    with Progress(options.progress, "Over time", 1) as bar:
        bare_kw = (
            _least(feeder, bare, times, options, most_kw, bar)[1]["capacity_kw"]
            if bare != plants
            else 0
        )
        gauge, found, critical = _least(feeder, plants, times, options, most_kw, bar)
        when = sized(feeder, [], options).at(times.fixed(critical))
        sunlit = [
            replace(plant, irradiance_kw_m2=times.values[critical, 0].item()) for plant in plants
        ]
        sizes = np.full(len(plants), found["capacity_kw"] / len(plants))
        sizes, checked, notes = confirmed(when, sunlit, sizes, can_redo=gauge.solve.is_batch)
        with gauge.solve:
            by_hour = _hours(gauge, sizes)

    total_kw, each_kw, table = float(sizes.sum()), float(sizes[0]), times.table
    assert table is not None
    energy_kwh, lost_kwh = (float(by_hour[kw] @ table.step_h) for kw in ("pv_kw", "curtailed_kw"))
    gained_kw, cause = (
        (total_kw - bare_kw) * (bare != plants),
        Cause(found["limit"], found["where"]),
    )
    mended_kw = found["once_mended_kw"] if found["already_broken"] else total_kw
    amount = f"{total_kw:,.1f} kW of PV at {', '.join(names[:8])}"
    summary = f"No limit binds in any hour up to the search's cap of {amount}."
    if cause.limit != "max_kw":
        summary = (
            f"The feeder hosts {amount}: the critical time is {times.label(critical)}, "
            f"with {cause}."
        )
        summary += checked.what_got_worse()
    if found["already_broken"]:
        first = already_broken(when.bounds.violations(checked.before), [cause], "it")
        capped = "at least " * (found["once_mended_limit"] == "max_kw")
        summary = f"{first} With those set aside it hosts {capped}{mended_kw:,.1f} kW. {summary}"
    if bare != plants:
        summary += (
            f" The inverters gain {gained_kw:,.1f} kW, and curtail {lost_kwh:,.0f} kWh "
            f"({100 * lost_kwh / max(energy_kwh + lost_kwh, 1e-9):.1f} %)."
        )
    actions = [plant.actions(each_kw)[0] for plant in plants]
    changes = commands_for(base.network, [(plant, each_kw) for plant in plants])  # in full sun
    return HostingOverTime(
        **replace(checked, actions=actions, changes=tuple(changes)).fields(),
        summary=summary + checked.what_is_tolerated(),
        feasible=not checked.blocking,
        total_kw=total_kw,
        once_mended_kw=mended_kw,
        critical_hour=float(table.hour[critical]),
        critical_time=table.time[critical] if "time" in table else None,
        limit=cause.limit,
        where=cause.where,
        gained_kw=gained_kw,
        energy_kwh=energy_kwh,
        curtailed_kwh=lost_kwh,
        hours=by_hour,
        settings=replace(options, profile=given).settings(),
        **report([gauge.solve], gauge.solve.counts, *times.notes, *notes),
    )


def _least(
    feeder: Feeder,
    plants: list[Plant],
    times: Times,
    options: Options,
    most_kw: float,
    bar: Progress,
) -> tuple[HostingEvaluator, dict[str, Any], int]:
    """The gauge, the capacities of equal plants, and the critical time."""

    def tell(share: float) -> None:
        bar.advance((1 - bar.done) * min(share / 8, 0.5))

    with HostingEvaluator(feeder, plants, times, options, precision="ranking") as gauge:
        shares, scan = np.full((1, len(plants)), 1 / len(plants)), gauge.scan(most_kw, _PRECISION)
        (least,) = least_edges(gauge, shares, replace(scan, exact=True), 2, tell)
    edge, critical = least.edges[CAPACITY], least.rows[CAPACITY]
    if gauge.solve.is_batch:
        with HostingEvaluator.in_opendss(feeder, plants, times, options) as opendss:
            check_other_times(opendss, shares[0] * edge.kw)
            if edge.broken:
                check_beyond(opendss, shares * one_percent_more(edge.kw), critical)
    return gauge, columns_of(gauge, least), critical


def _hours(gauge: HostingEvaluator, sizes: np.ndarray) -> pd.DataFrame:
    times, parts = gauge.times, []
    assert times.table is not None
    for rows in np.array_split(np.arange(len(times)), len(times) // gauge.chunk + 1):
        before, after = gauge.before(rows), gauge.figures(np.tile(sizes, (len(rows), 1)), rows)
        offered_kw = sizes.sum() * times.outputs[rows]
        pv_kw = np.minimum(after.plant_kw, offered_kw) if after.plant_kw.size else offered_kw
        parts.append(
            times.table.iloc[rows]
            .filter(["time", "hour", "irradiance"])
            .assign(
                base_source_kw=before.source_kva.real,
                source_kw=after.source_kva.real,
                pv_kw=pv_kw,
                curtailed_kw=offered_kw - pv_kw,
                base_vmax_pu=before.voltage_pu.max(axis=1),
                vmax_pu=after.voltage_pu.max(axis=1),
            )
        )
    return pd.concat(parts)
