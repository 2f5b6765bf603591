"""Hosting capacity over a day or a year, with or without inverter controls."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, one_of, within
from workbench.batch import Evaluator
from workbench.feeder import (
    MODES,
    Bounds,
    Cause,
    Clock,
    Equipment,
    Feeder,
    Figures,
    Plant,
    Sun,
    base_of,
    commands_for,
    own_shapes,
    some,
    unscaled,
)
from workbench.files import Profile, made_up_day, read_profile
from workbench.planning import Options, Result, sized, study
from workbench.search import Progress
from workbench.studies._hosting.capacity import chosen_buses, confirmed, usual_most_kw
from workbench.studies._hosting.first_violation import first_violations, limit_and_place
from workbench.studies._hosting.plants import InverterOptions

_CHUNK = 64
_PROBES = 6  # hours tried first


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HostingOverTime(Result):
    """`before` and `after` are of the critical hour. Energies are over the whole profile."""

    total_kw: float
    critical_hour: float
    limit: str
    where: str
    gained_kw: float  # over plants at unity power factor with no control
    energy_kwh: float
    curtailed_kwh: float
    hours: pd.DataFrame  # the sunlit ones


@dataclass(frozen=True, kw_only=True)
class OverTimeOptions(InverterOptions):
    """buses: by default the three-phase medium-voltage bus furthest from the source.
    profile: a table of hour, load (times the model's) and irradiance (kW/m²), or its file.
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
    one_of("span", options.span, MODES)
    base, names, max_kw = base_of(feeder), chosen_buses(feeder, options.buses), options.max_kw
    plants = options.plants_at(base.network, names)
    clock, sun, table, notes = _time(feeder, options.profile, options.span)
    settings = replace(options, profile=None if options.profile is None else table).settings()
    step_h = np.gradient(table.hour) if len(table) > 1 else 1.0
    if (table := table.assign(step_h=step_h).query("irradiance > 0")).empty:
        raise InputError("The profile has no sun. Give an irradiance above zero in some hour.")
    most_kw = len(plants) * (
        usual_most_kw(base.flow) if max_kw is None else within("max_kw", max_kw, 0)
    )
    bare = [replace(plant, power_factor=1.0, control="") for plant in plants]

    with Progress(options.progress, "Over time", 1 + (bare != plants)) as bar:
        with _Hours(feeder, plants, clock, sun, table, options, bar) as hours:
            total_kw, critical, cause, by_hour = hours.capacity(most_kw)
        bare_kw = total_kw
        if bare != plants:
            with _Hours(feeder, bare, clock, sun, table, options, bar) as others:
                bare_kw = others.capacity(most_kw)[0]

    row = table.iloc[critical]
    when = sized(feeder, [], options).at([(sun, row.irradiance), (clock, hours.times[critical])])
    lit = [replace(plant, irradiance_kw_m2=float(row.irradiance)) for plant in plants]
    sizes, checked = confirmed(when, lit, np.full(len(plants), total_kw / len(plants)))
    total_kw, each_kw = float(sizes.sum()), float(sizes[0])
    energy_kwh, lost_kwh = (
        float(by_hour[kw] @ table.step_h.to_numpy()) for kw in ("pv_kw", "curtailed_kw")
    )
    (limit, where), gained_kw = limit_and_place(cause), total_kw - bare_kw
    amount = f"{total_kw:,.1f} kW of PV at {', '.join(names[:8])}"
    summary = f"No limit binds in any hour up to the search's cap of {amount}."
    if cause:
        summary = (
            f"The feeder hosts {amount}: the critical time is {_hour(row.hour)}, with {cause}."
        )
        summary += checked.what_got_worse()
    if bare != plants:
        summary += (
            f" The inverters gain {gained_kw:,.1f} kW, and curtail {lost_kwh:,.0f} kWh "
            f"({100 * lost_kwh / max(energy_kwh + lost_kwh, 1e-9):.1f} %)."
        )
    actions = [plant.actions(each_kw)[0] for plant in plants]
    changes = commands_for(base.network, [(plant, each_kw) for plant in plants])  # in full sun
    return HostingOverTime(
        **replace(checked, actions=actions, changes=tuple(changes)).fields(),
        summary=summary,
        feasible=not checked.blocking,
        total_kw=total_kw,
        critical_hour=float(row.hour),
        limit=limit,
        where=where,
        gained_kw=gained_kw * (bare != plants),
        energy_kwh=energy_kwh,
        curtailed_kwh=lost_kwh,
        hours=by_hour,
        settings=settings,
        **hours.solve.report(hours.solve.counts, *notes),
    )


def _hour(hour: float) -> str:
    day, minutes = divmod(round(60 * hour), 24 * 60)
    return f"{minutes // 60}:{minutes % 60:02}" + f" of day {day + 1}" * bool(hour > 24)


def _time(
    feeder: Feeder, profile: Any, span: str
) -> tuple[Equipment, Sun, pd.DataFrame, tuple[str, ...]]:
    """The equipment that set an hour's load and its sun on the model's PV, the hours, and notes."""
    network, scale = base_of(feeder).network, base_of(feeder).load_scale
    sun, notes = Sun("", tuple(network.of_kind("pvsystem"))), tuple(map(str, unscaled(network)))
    if others := network.of_kind("generator"):
        notes += (f"Generators do not follow the sun, as PVSystems do: {some(others)}.",)
    if profile is not None:
        return scale, sun, read_profile(profile), notes
    shaped, table, sunlit = own_shapes(feeder, span)
    if shaped:
        note = "The model has no irradiance shape: a clear sky is assumed, from 6 to 18 h."
        unshaped = Sun("", tuple(name for name in sun.others if name not in sunlit))
        return Clock(MODES[span]), unshaped, table, notes + (note,) * (not sunlit)
    if span == "year":
        raise InputError(f"{feeder.name} has no load shapes for a year. Give profile=.")
    note = "The model has no daily load shapes: a made-up day is used. See profile and span."
    return scale, sun, made_up_day(), (note, *notes)


class _Hours(ExitStack):
    """Each hour is judged against its own base case: PV may not worsen what is broken then."""

    def __init__(
        self,
        feeder: Feeder,
        plants: list[Plant],
        clock: Equipment,
        sun: Sun,
        table: pd.DataFrame,
        options: Options,
        bar: Progress,
    ) -> None:
        super().__init__()
        base = base_of(feeder)
        self.bounds = Bounds(options.only_limits(), base.network, base.flow).strict()
        self.table, self.bar, self.count = table, bar, len(plants)
        self.times = table["hour" if isinstance(clock, Clock) else "load"].to_numpy()
        self.sun, self.first_kw = table.irradiance.to_numpy(), max(base.flow.source_kva / 30, 1)
        # An inverter's curves follow its rating, so a controlled plant needs the sun itself.
        self.sunlit = bool(plants[0].control)
        both = replace(sun, prefix=base.network.prefix * self.sunlit)
        want = {*self.bounds.want, "source_kva", *["plant_kw"] * self.sunlit}
        self.solve, self.alone = (
            self.enter_context(
                Evaluator(feeder, equipment, want - less, self.bounds.watched, options.solver)
            )
            for equipment, less in (([*plants, both, clock], set()), ([sun, clock], {"plant_kw"}))
        )
        self.end = bar.done + 1

    def _solved(
        self, rows: np.ndarray, total_kw: np.ndarray
    ) -> tuple[Figures, Figures, np.ndarray, np.ndarray]:
        each_kw = total_kw / self.count * (1 if self.sunlit else np.minimum(self.sun[rows], 1))
        when = [self.sun[rows], self.times[rows]]
        before = self.alone(np.column_stack(when))
        after = self.solve(np.column_stack([*[each_kw] * self.count, *when]))
        if not before.converged.all():
            hour = self.table.hour.iloc[rows[before.converged.argmin()]]
            raise ConvergenceError(
                f"Even with no PV, hour {hour:g} has no solution. Lower its load."
            )
        was = self.bounds.margins(before)
        margins = self.bounds.margins(after) - np.where(was > 0, was + Bounds.UNCHANGED, 0)
        self.bar.advance((self.end - self.bar.done) * len(rows) / (len(self.sun) + 300))
        return before, after, margins.max(axis=1), self.bounds.causes(after, margins)

    def capacity(self, most_kw: float) -> tuple[float, int, Cause, pd.DataFrame]:
        """Sizes for a few sunny hours, then for those that the answer fails in, until none does."""
        rows, every = np.argsort(-self.sun, kind="stable")[:_PROBES], np.arange(len(self.sun))
        total_kw, critical, cause = most_kw, int(rows[0]), Cause()
        while True:
            found, causes = first_violations(
                lambda at, kw, rows=rows: self._solved(rows[at], kw)[2:],  # type: ignore[misc]
                min(self.first_kw, total_kw),
                np.full(len(rows), total_kw),
                precision=2e-5,
            )
            if causes[least := found.argmin()]:
                total_kw, critical, cause = float(found[least]), int(rows[least]), causes[least]
            by_hour = pd.concat(
                self._figures(part, total_kw)
                for part in np.array_split(every, len(every) // _CHUNK + 1)
            ).reset_index(drop=True)
            failing = by_hour.pop("cause").map(bool)
            if not failing.any() or not total_kw:
                return total_kw, critical, cause, by_hour
            pressure = (by_hour.base_source_kw - by_hour.pv_kw)[failing]
            rows, total_kw = pressure.nsmallest(_PROBES).index.to_numpy(), 0.9999 * total_kw

    def _figures(self, rows: np.ndarray, total_kw: float) -> pd.DataFrame:
        before, after, _, causes = self._solved(rows, np.full(len(rows), total_kw))
        offered_kw = total_kw * np.minimum(self.sun[rows], 1)  # the inverter is rated for the array
        pv_kw = np.minimum(after.plant_kw, offered_kw) if self.sunlit else offered_kw
        return self.table.iloc[rows][["hour", "irradiance"]].assign(
            base_source_kw=before.source_kva.real,
            source_kw=after.source_kva.real,
            pv_kw=pv_kw,
            curtailed_kw=offered_kw - pv_kw,
            base_vmax_pu=before.voltage_pu.max(axis=1),
            vmax_pu=after.voltage_pu.max(axis=1),
            cause=causes,
        )
