"""Hosting capacity over a day or a year, with or without inverter controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from workbench._errors import one_of, within
from workbench._kinds import saved_as
from workbench.engine.capacity import capacity_over_time, confirmed_run, hour_by_hour, times_of
from workbench.feeder import SPANS_H, Cause, Feeder, base_of
from workbench.files import Profile
from workbench.planning import Result, explained, study
from workbench.search import Progress
from workbench.studies.hosting import chosen_buses, usual_most_kw
from workbench.studies.hosting_sentences import what_stops, worst_old_violation
from workbench.studies.plants import InverterOptions


@saved_as("HostingOverTime")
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
    profile: as `Feeder.simulate` takes it.
    span: without a profile, the model's own shapes serve, for a "day", a "week" or a "year".
    max_kw: the cap on each plant; by default 21,000 kW, or ten times the feeder's load if more.
    """

    buses: str | Sequence[str] | None = None
    profile: Profile | None = None
    span: str = "day"
    max_kw: float | None = None


@study(OverTimeOptions)
def hosting_over_time(feeder: Feeder, options: OverTimeOptions) -> HostingOverTime:
    """The total rating of equal plants at `buses` that keeps the limits in every hour."""
    one_of("span", options.span, SPANS_H)
    base, setup = base_of(feeder), options.setup(feeder)
    buses = chosen_buses(feeder, options.buses)
    plants = options.plants_at(base.network, buses)
    profile = options.span if options.profile is None else options.profile
    times = times_of(feeder, setup.limits, profile)
    if options.profile is not None:
        options = replace(options, profile=times.timeline.given)
    each_most_kw = usual_most_kw(base.flow)
    if options.max_kw is not None:
        each_most_kw = within("max_kw", options.max_kw, 0)
    most_kw = len(plants) * each_most_kw

    bare = [replace(plant, power_factor=1.0, control="") for plant in plants]
    has_inverters = bare != plants
    with Progress(options.progress, "Over time", 1) as bar:
        without = capacity_over_time(setup, bare, times, most_kw, bar) if has_inverters else None
        found = capacity_over_time(setup, plants, times, most_kw, bar)

    capacities = found.capacities
    total_kw, critical = float(capacities["capacity_kw"]), capacities["row"]
    run = confirmed_run(setup, times, plants, total_kw, critical)
    hours, when, final = hour_by_hour(times, run), times.timeline.when, run.final
    result = HostingOverTime(
        **final.verified.fields(),
        summary="",
        total_kw=total_kw,
        once_mended_kw=capacities["once_mended_kw"] if capacities["already_broken"] else total_kw,
        critical_hour=float(when.hour[critical]),
        critical_time=when.time[critical] if "time" in when else None,
        limit=capacities["limit"],
        where=capacities["where"],
        gained_kw=total_kw - without.capacities["capacity_kw"] if without else 0.0,
        energy_kwh=float(hours.pv_kw @ hours.weight_h),
        curtailed_kwh=float(hours.curtailed_kw @ hours.weight_h),
        hours=hours,
        settings=options.settings(),
        **found.report(),
    )
    answer = _answer(result, buses, times.label(critical))
    if capacities["already_broken"]:
        answer += _old_violations(result, final.broken_before, capacities["once_mended_limit"])
    if has_inverters:
        curtailed_pct = (
            100 * result.curtailed_kwh / max(result.energy_kwh + result.curtailed_kwh, 1e-9)
        )
        answer.append(
            f"The inverters gain {result.gained_kw:,.1f} kW, and curtail "
            f"{result.curtailed_kwh:,.0f} kWh ({curtailed_pct:.1f} %)."
        )
    return explained(result, answer, worse="none" if result.limit == "max_kw" else "all")


def _answer(result: HostingOverTime, buses: list[str], critical_time: str) -> list[str]:
    amount = f"{result.total_kw:,.1f} kW"
    if result.limit == "max_kw":
        amount = f"at least {amount}"
    answer = [f"Bus {buses[0]} can host {amount} of PV."]
    if len(buses) > 1:
        answer = [f"Buses {', '.join(buses)} can host {amount} of PV, in equal plants."]
    if result.limit == "max_kw":
        return [*answer, "No limit binds in any hour up to the search's cap."]
    return [
        *answer,
        what_stops(result.limit, result.where),
        f"The critical time is {critical_time}.",
    ]


def _old_violations(result: HostingOverTime, today: pd.DataFrame, later_limit: str) -> list[str]:
    amount = f"{result.once_mended_kw:,.1f} kW"
    if later_limit == "max_kw":
        amount = f"at least {amount}"
    return [
        "Violations that are there already limit it.",
        *worst_old_violation(today, [Cause(result.limit, result.where)]),
        f"With those set aside it hosts {amount}.",
    ]
