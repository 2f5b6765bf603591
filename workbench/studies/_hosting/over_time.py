"""Hosting capacity over a day or a year, with or without inverter controls."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, one_of, within
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.base import Equipment, commands_for
from workbench.feeder._equipment.pv import Plant, Sun
from workbench.feeder._equipment.settings import Clock
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._figures import Figures
from workbench.feeder._limits.bounds import Bounds, Cause, blocking
from workbench.feeder._limits.limits import Ampacity, Limits, PerLevel
from workbench.feeder._limits.standards import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU
from workbench.feeder._notes import some, unscaled
from workbench.feeder._survey.shapes import MODES, own_shapes
from workbench.files._profiles import Profile, made_up_day, read_profile
from workbench.planning._result import Result, named_buses, settings_of, what_got_worse
from workbench.search._progress import Progress, Watcher
from workbench.studies._hosting.capacity import furthest, usual_most_kw
from workbench.studies._hosting.edges import first_edges, limit_and_place
from workbench.studies._hosting.plants import plants_at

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


def hosting_over_time(
    feeder: Feeder,
    *,
    buses: str | Sequence[str] | None = None,
    profile: Profile | None = None,
    span: str = "day",
    max_kw: float | None = None,
    power_factor: float = 1.0,
    control: str | None = None,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT,
    max_loading_pct: float | None = 100.0,
    ampacity_a: Ampacity = None,
    allow_export: bool = True,
    solver: str = "auto",
    progress: Watcher = None,
) -> HostingOverTime:
    """The total rating of equal plants at `buses` that keeps the limits in every hour.

    profile: a table of hour, load (times the model's) and irradiance (kW/m²). Without one, the
        model's own shapes serve, for a "day" or a "year".
    control: "volt-var", "volt-watt" or "both", with the default curves of IEEE 1547-2018.
    """
    settings = settings_of(locals())
    one_of("span", span, MODES)
    base = base_of(feeder)
    names = furthest(feeder) if buses is None else named_buses(base.network, "buses", buses)
    plants = plants_at(base.network, names, settings)
    clock, sun, table, notes = _time(feeder, profile, span)
    settings["profile"] = None if profile is None else table
    step_h = np.gradient(table.hour) if len(table) > 1 else 1.0
    if (table := table.assign(step_h=step_h).query("irradiance > 0")).empty:
        raise InputError("The profile has no sun. Give an irradiance above zero in some hour.")
    most_kw = len(plants) * (
        usual_most_kw(base.flow) if max_kw is None else within("max_kw", max_kw, 0)
    )
    bare = [replace(plant, power_factor=1.0, control="") for plant in plants]

    with Progress(progress, "Over time", 1 + (bare != plants)) as bar:
        with _Hours(feeder, plants, clock, sun, table, settings, bar) as hours:
            total_kw, critical, cause, by_hour = hours.capacity(most_kw)
        bare_kw = total_kw
        if bare != plants:
            with _Hours(feeder, bare, clock, sun, table, settings, bar) as others:
                bare_kw = others.capacity(most_kw)[0]

    row, limits = table.iloc[critical], Limits.among(settings)
    when = commands_for(base.network, [(sun, row.irradiance), (clock, hours.times[critical])])
    before = base_of(feeder).solve_with(when)
    bounds = Bounds(limits, base.network, before)
    for less in (0, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1):  # OpenDSS has the last word
        each_kw = total_kw * (1 - less) / len(plants)
        lit = [
            (replace(plant, irradiance_kw_m2=float(row.irradiance)), each_kw) for plant in plants
        ]
        commands = commands_for(base.network, lit) + when
        with suppress(ConvergenceError):
            after = base_of(feeder).solve_with(commands)
            if not blocking(violations := bounds.violations(after)):
                break
    energy_kwh, lost_kwh = (
        float(by_hour[kw] @ table.step_h.to_numpy()) for kw in ("pv_kw", "curtailed_kw")
    )
    (limit, where), gained_kw = limit_and_place(cause), total_kw * (1 - less) - bare_kw
    amount = f"{total_kw * (1 - less):,.1f} kW of PV at {', '.join(names[:8])}"
    summary = f"No limit binds in any hour up to the search's cap of {amount}."
    if cause:
        summary = (
            f"The feeder hosts {amount}: the critical time is {_hour(row.hour)}, with {cause}."
        )
        summary += what_got_worse(before, after)
    if bare != plants:
        summary += (
            f" The inverters gain {gained_kw:,.1f} kW, and curtail {lost_kwh:,.0f} kWh "
            f"({100 * lost_kwh / max(energy_kwh + lost_kwh, 1e-9):.1f} %)."
        )
    return HostingOverTime(
        summary=summary,
        plan=pd.DataFrame([plant.actions(each_kw)[0] for plant in plants]),
        before=before,
        after=after,
        feasible=not blocking(violations),
        violations=violations,
        total_kw=total_kw * (1 - less),
        critical_hour=float(row.hour),
        limit=limit,
        where=where,
        gained_kw=gained_kw * (bare != plants),
        energy_kwh=energy_kwh,
        curtailed_kwh=lost_kwh,
        hours=by_hour,
        settings=settings,
        _commands=base_of(feeder).script_for(commands),
        _changes=tuple(commands_for(base.network, [(plant, each_kw) for plant in plants])),
        **hours.solve.report(*notes),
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
        options: dict[str, Any],
        bar: Progress,
    ) -> None:
        super().__init__()
        base = base_of(feeder)
        self.bounds = Bounds(Limits.among(options), base.network, base.flow).strict()
        self.table, self.bar, self.count = table, bar, len(plants)
        self.times = table["hour" if isinstance(clock, Clock) else "load"].to_numpy()
        self.sun, self.first_kw = table.irradiance.to_numpy(), max(base.flow.source_kva / 30, 1)
        # An inverter's curves follow its rating, so a controlled plant needs the sun itself.
        self.sunlit = bool(plants[0].control)
        both = replace(sun, prefix=base.network.prefix * self.sunlit)
        want = {*self.bounds.want, "source_kva", *["plant_kw"] * self.sunlit}
        self.solve, self.alone = (
            self.enter_context(
                Evaluator(feeder, equipment, want - less, self.bounds.watched, options["solver"])
            )
            for equipment, less in (([*plants, both, clock], set()), ([sun, clock], {"plant_kw"}))
        )
        self.end = bar.done + 1

    def _solved(
        self, rows: np.ndarray, total_kw: np.ndarray
    ) -> tuple[Figures, Figures, np.ndarray]:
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
        return before, after, self.bounds.causes(after, margins)

    def capacity(self, most_kw: float) -> tuple[float, int, Cause, pd.DataFrame]:
        """Sizes for a few sunny hours, then for those that the answer fails in, until none does."""
        rows, every = np.argsort(-self.sun, kind="stable")[:_PROBES], np.arange(len(self.sun))
        total_kw, critical, cause = most_kw, int(rows[0]), Cause()
        while True:
            found, causes = first_edges(
                lambda at, kw, rows=rows: self._solved(rows[at], kw)[2],  # type: ignore[misc]
                min(self.first_kw, total_kw),
                np.full(len(rows), total_kw),
                precision=1e-4,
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
        before, after, causes = self._solved(rows, np.full(len(rows), total_kw))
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
