"""The hosting capacity of each bus on its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import Disagreement, InputError, one_of, within
from workbench.engine.batch import report
from workbench.feeder import (
    Cause,
    Equipment,
    Feeder,
    Machine,
    all_phases,
    base_of,
    commands_for,
    some,
)
from workbench.files import Profile
from workbench.planning import Result, named_buses, sized, study
from workbench.search import Progress
from workbench.studies._hosting.capacities import (
    already_broken,
    columns_of,
    least_edges,
    what_limits,
)
from workbench.studies._hosting.capacity import usual_most_kw
from workbench.studies._hosting.confirmation import check_other_times, confirmed, one_percent_more
from workbench.studies._hosting.edges import CAPACITY
from workbench.studies._hosting.gauge import HostingEvaluator
from workbench.studies._hosting.plants import InverterOptions
from workbench.studies._hosting.times import Times, times_of

_AT_ONCE, _IN_OPENDSS = 512, 8  # buses. OpenDSS slows down with every idle plant that it holds
_SOLVES_A_BUS, _CONFIRMED = 20, 4
_MOST_REFUSED = 0.1  # of the buses: with more, OpenDSS maps them all
_COLUMNS = ["bus", "capacity_kw", "limit", "where", "phases"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HostingMap(Result):
    """docs/hosting.md lists the columns of `table`. `plan` and `after` are of the weakest bus.

    A map that was stopped has no weakest bus: its plan is empty, and its two figures are NaN.
    """

    table: pd.DataFrame
    least_kw: float
    median_kw: float


@dataclass(frozen=True, kw_only=True)
class MapOptions(InverterOptions):
    """buses: by default the medium-voltage ones.
    of: "generation" by PV, or new "load", for which a positive power factor draws kvar.
    profile: for the least over its times, as `hosting_over_time` takes it; or "day" or "year" for
        the model's own shapes. By default the base case, in full sun.
    max_kw: the search's cap; by default 21,000 kW, or ten times the feeder's load if more.
    max_voltage_change_pct: of nominal, at any node, before the regulators can move.
    """

    buses: Sequence[str] | None = None
    of: str = "generation"
    profile: Profile | None = None
    max_kw: float | None = None
    max_voltage_change_pct: float | None = None

    def unit(self, place: tuple[str, str, str]) -> Equipment:
        one_of("of", self.of, ("generation", "load"))
        plant = self.plant(place)
        if self.of == "generation":
            return plant
        if self.control:
            raise InputError('control belongs to PV inverters. Leave it out with of="load".')
        ratio = math.copysign(math.tan(math.acos(abs(plant.power_factor))), plant.power_factor)
        return Machine(*place, "load", ratio)


@study(MapOptions)
def hosting_map(feeder: Feeder, options: MapOptions) -> HostingMap:
    """For each bus alone, the kW of PV or of load at which a limit first breaks.

    Each value holds, and 1 % more does not.
    """
    base, buses, max_kw = base_of(feeder), options.buses, options.max_kw
    names = base.network.sites() if buses is None else named_buses(base.network, "buses", buses)
    if not names:
        raise InputError(f"{feeder.name} has no bus but its source. Add a line and a load.")
    if options.max_voltage_change_pct is not None:
        within("max_voltage_change_pct", options.max_voltage_change_pct, 1e-3)
    units = [options.unit(all_phases(base.network, bus)) for bus in dict.fromkeys(names)]
    most_kw = usual_most_kw(base.flow) if max_kw is None else within("max_kw", max_kw, 0)
    times, given = Times(), options.profile
    if given is not None:
        own = isinstance(given, str) and given in ("day", "year")
        span = str(given) if own else "day"
        times, read = times_of(feeder, None if own else given, span, options.of != "load")
        given = given if own else read
    mapper, rows = _Mapper(feeder, times, options, most_kw), []
    settings = replace(options, profile=given).settings()

    with Progress(options.progress, "Mapping", len(units)) as bar:
        size = _AT_ONCE if mapper.is_batch(units[0]) else _IN_OPENDSS
        try:
            for start in range(0, len(units), size):
                rows += mapper.rows(units[start : start + size], bar)
                bar.advance(len(rows) - bar.done)
            table, notes = mapper.checked(units, pd.DataFrame(rows), bar)
        except KeyboardInterrupt:
            if not rows:
                raise
            return _stopped(mapper, pd.DataFrame(rows), len(units), settings)

    weakest = table.loc[table.capacity_kw.idxmin()]
    unit, output = units[weakest.name], float(times.outputs[weakest.row])
    sunlit = replace(unit, irradiance_kw_m2=output) if output != 1 else unit  # type: ignore[type-var]
    when = sized(feeder, [], options).at(times.fixed(weakest.row))
    (kw,), checked, cut = confirmed(when, [sunlit], np.array([weakest.capacity_kw]), can_redo=False)
    table.loc[weakest.name, "capacity_kw"] = kw
    changes = tuple(commands_for(base.network, [(unit, kw)]))  # in full sun
    old = table[table.already_broken]
    first = ""
    if len(old):
        causes, what = (
            list(map(Cause, old.limit, old["where"])),
            f"{len(old)} of {len(table)} buses",
        )
        first = (
            f"{already_broken(when.bounds.violations(checked.before), causes, what)} "
            "With those set "
            f"aside the median bus hosts {table.once_mended_kw.median():,.1f} kW, and "
            "as things are "
            f"{table.capacity_kw.median():,.1f} kW. "
        )
    summary = first + _summary(table, most_kw, options.of) + _when(times, weakest.row)
    return HostingMap(
        **replace(checked, changes=changes).fields(("bus", "phases", "kw")),
        summary=summary + checked.what_is_tolerated(),
        feasible=not checked.blocking,
        table=_shown(table),
        least_kw=float(kw),
        median_kw=float(table.capacity_kw.median()),
        settings=settings,
        **report([mapper.last.solve], mapper.counts, *times.notes, *notes, *cut),
    )


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table[[*_COLUMNS, *table.columns.drop([*_COLUMNS, "row"])]]


def _stopped(
    mapper: "_Mapper", table: pd.DataFrame, asked: int, settings: dict[str, Any]
) -> HostingMap:
    checked = sized(mapper.feeder, [], mapper.options).confirm([])
    summary = "The map was stopped before OpenDSS had checked it."
    if len(table) < asked:
        summary = (
            f"The map was stopped, and {asked - len(table)} of its {asked} buses are missing. "
            "Any of those may host less than the buses in the table."
        )
    return HostingMap(
        **checked.fields(("bus", "phases", "kw")),
        summary=summary + checked.what_is_tolerated(),
        feasible=not checked.blocking,
        table=_shown(table),
        least_kw=math.nan,
        median_kw=math.nan,
        settings=settings,
        stopped=True,
        **report([mapper.last.solve], mapper.counts, *mapper.times.notes),
    )


class _Mapper:
    def __init__(self, feeder: Feeder, times: Times, options: MapOptions, most_kw: float) -> None:
        self.feeder, self.times, self.options, self.most_kw = feeder, times, options, most_kw
        self.counts = np.zeros(3, dtype=int)

    def _gauge(self, units: list[Equipment], solver: str = "") -> HostingEvaluator:
        options = replace(self.options, solver=solver or self.options.solver)
        return HostingEvaluator(
            self.feeder, units, self.times, options, options.max_voltage_change_pct
        )

    def is_batch(self, unit: Equipment) -> bool:
        with self._gauge([unit]) as self.last:
            return self.last.solve.is_batch

    def rows(
        self, units: list[Equipment], bar: Progress, solver: str = ""
    ) -> list[dict[str, object]]:
        end, times = bar.done + len(units), self.times

        def tell(share: float) -> None:
            bar.advance(max(end - bar.done, 0) * min(share / _SOLVES_A_BUS * 2, 0.5))

        with self._gauge(units, solver) as gauge:
            scan, uses = gauge.scan(self.most_kw), 2 + len(gauge.names)
            found = least_edges(gauge, np.arange(len(units)), scan, uses, tell)
        self.counts += gauge.solve.counts
        rows = []
        for unit, least in zip(units, found, strict=True):
            row = {"bus": unit.bus, "phases": unit.phases, **columns_of(gauge, least)}  # type: ignore[attr-defined]
            if times.table is None:
                row["greatest_feasible_kw"] = least.greatest_kw
            else:
                when = times.table.iloc[least.rows[CAPACITY]]
                row |= {f"critical_{name}": when[name] for name in ("hour", "time") if name in when}
            rows.append(row | {"confirmed": not gauge.solve.is_batch, "row": least.rows[CAPACITY]})
        return rows

    def checked(
        self, units: list[Equipment], table: pd.DataFrame, bar: Progress
    ) -> tuple[pd.DataFrame, list[str]]:
        """OpenDSS checks the weakest bus and a few others. If it refuses one, it checks them all.

        It maps anew those that it refuses, and raises Disagreement if they are many.
        """
        if table.confirmed.all():
            return table, []
        weakest = table.capacity_kw.idxmin()
        drawn = np.random.default_rng(0).permutation(table.index.drop(weakest))[:_CONFIRMED]
        unsolved = table.index[table.limit == "convergence"]  # OpenDSS may get further
        tried = np.unique([weakest, *drawn, *unsolved])
        refused = self._refused(units, table.loc[tried])
        if set(refused) - set(unsolved):
            refused += self._refused(units, table.drop(tried))
            tried = table.index.to_numpy()
        # An old violation leaves so little room that the last digits decide its capacity.
        excused = {*unsolved, *table.index[table.already_broken]}
        if len(set(refused) - excused) > max(_MOST_REFUSED * len(table), 1):
            raise Disagreement(f"it refuses the capacities of {len(refused)} of {len(table)} buses")
        if self.times.table is not None and weakest not in refused:
            with self._gauge([units[weakest]], "opendss") as opendss:
                check_other_times(opendss, table.capacity_kw[[weakest]].to_numpy())

        rows = table.assign(confirmed=table.index.isin(tried)).to_dict("records")
        for start in range(0, len(refused), _IN_OPENDSS):
            part = refused[start : start + _IN_OPENDSS]
            anew = self.rows([units[at] for at in part], bar, "opendss")
            for at, row in zip(part, anew, strict=True):
                rows[at] = row
        if not refused:
            return pd.DataFrame(rows), []
        buses = some(table.bus[refused])
        note = f"OpenDSS disagreed with the batch solver at {buses}, and mapped those itself."
        return pd.DataFrame(rows), [note]

    def _refused(self, units: list[Equipment], table: pd.DataFrame) -> list[int]:
        """The rows whose capacity breaks a limit in OpenDSS, or holds with 1 % more."""
        refused = []
        for start in range(0, len(table), _IN_OPENDSS):
            part = table.iloc[start : start + _IN_OPENDSS]
            sizes_kw, rows = part.capacity_kw.to_numpy(), part.row.to_numpy()
            more_kw = np.minimum(one_percent_more(sizes_kw), self.most_kw)
            plans = np.vstack([np.diag(sizes_kw), np.diag(more_kw)])
            with self._gauge([units[at] for at in part.index], "opendss") as opendss:
                holds, more_holds = np.split(opendss.holds(plans, np.tile(rows, 2)), 2)
            refused += list(part.index[~holds | (more_holds & (part.limit != "max_kw"))])
        return refused


def _when(times: Times, row: int) -> str:
    return f" The weakest bus's critical time is {times.label(row)}." * (times.table is not None)


def _summary(table: pd.DataFrame, most_kw: float, of: str) -> str:
    limited = table[table.limit != "max_kw"]
    count = len(table) - len(limited)
    capped = (
        f"{'One bus' if count == 1 else f'{count} buses'} reached the search's cap of "
        f"{most_kw:,.0f} kW with no limit broken."
    )
    if limited.empty:
        return capped
    weakest, buses = limited.loc[limited.capacity_kw.idxmin()], "bus" + "es" * (len(limited) > 1)
    text = (
        f"Each of {len(limited)} {buses} alone "
        f"{'takes new load' if of == 'load' else 'hosts'} from "
        f"{weakest.capacity_kw:,.0f} kW (bus {weakest.bus}) to "
        f"{limited.capacity_kw.max():,.0f} kW. "
        f"{what_limits(limited.limit, 'bus', 'buses')}{f' {capped}' * bool(count)}"
    )
    more = int((table.get("greatest_feasible_kw", 0) > table.first_violation_kw).sum())
    return text + f" At {more} of them a control's step lets a greater size hold again." * bool(
        more
    )
