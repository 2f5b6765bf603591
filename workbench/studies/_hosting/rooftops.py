"""Hosting capacity when nobody chooses the sites: Monte Carlo over rooftop placements."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.pv import Plant
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._limits.bounds import Bounds, Cause
from workbench.feeder._limits.limits import Ampacity, Limits, PerLevel
from workbench.feeder._limits.standards import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU
from workbench.planning._result import Result, settings_of
from workbench.search._progress import Progress, Watcher
from workbench.search._repeat import chosen_seed, repeat
from workbench.studies._hosting.capacity import confirmed
from workbench.studies._hosting.edges import limit_and_place, old_faults, what_limits
from workbench.studies._hosting.plants import traits_of

_A_TASK = 10  # scenarios
_HALVINGS = 6
_CAP = "max_penetration_pct"
_PERCENTILES = (0, 5, 25, 50, 75, 95, 100)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RooftopHosting(Result):
    """`plan` and `after` are of the weakest scenario, at its capacity."""

    scenarios: pd.DataFrame  # scenario, capacity_kw, penetration_pct, limit, where
    percentiles: pd.DataFrame
    cloud: pd.DataFrame  # every scenario at every level
    least_kw: float
    median_kw: float


def hosting_monte_carlo(
    feeder: Feeder,
    *,
    scenarios: int = 100,
    levels: int = 20,
    max_penetration_pct: float = 200.0,
    power_factor: float = 1.0,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT,
    max_loading_pct: float | None = 100.0,
    ampacity_a: Ampacity = None,
    allow_export: bool = True,
    seed: int | None = None,
    workers: int | None = None,
    solver: str = "auto",
    progress: Watcher = None,
) -> RooftopHosting:
    """Customers add PV in a random order until a limit breaks, in each of many scenarios.

    Penetration is PV over the loads' rated kW, in `levels` steps. Each roof is on its load's own
    phases, and from 0.5 to 1.5 times the size that would give `max_penetration_pct` if all had one.
    """
    settings = settings_of(locals())
    base, count = base_of(feeder), whole("scenarios", scenarios)
    seed = settings["seed"] = chosen_seed(seed)
    bounds = Bounds(Limits.among(settings), base.network, base.flow)
    plants, load_kw = _roofs(feeder, settings)
    most_kw = load_kw.sum() * within("max_penetration_pct", max_penetration_pct, 1) / 100
    solve = Evaluator(feeder, plants, bounds.want, bounds.watched, solver)
    task = _Scenarios(
        solve, bounds, load_kw, np.linspace(0, most_kw, whole("levels", levels) + 1)[1:]
    )
    tasks = -(-count // _A_TASK)
    with Progress(progress, "Rooftops", tasks) as bar:
        done, stopped = repeat(replace(task, count=min(count, _A_TASK)), seed, tasks, workers, bar)
    solve.counts += sum(part.counts for part in done)
    found = [one for part in done for one in part.scenarios][:count]

    table = pd.DataFrame(
        [
            (number, one.sizes.sum(), *limit_and_place(one.cause, _CAP))
            for number, one in enumerate(found, 1)
        ],
        columns=["scenario", "capacity_kw", "limit", "where"],
    )
    weakest = int(table.capacity_kw.idxmin())
    sizes, checked = confirmed(feeder, bounds, plants, found[weakest].sizes)
    table.loc[weakest, "capacity_kw"] = sizes.sum()
    table.insert(2, "penetration_pct", 100 * table.capacity_kw / load_kw.sum())
    spread = table[["capacity_kw", "penetration_pct"]].quantile(np.array(_PERCENTILES) / 100)
    spread = spread.set_axis(pd.Index(_PERCENTILES, name="percentile"))
    cloud = pd.DataFrame(
        [
            (number, 100 * kw / load_kw.sum(), kw, pu, cause.limit)
            for number, one in enumerate(found, 1)
            for kw, pu, cause in zip(task.totals_kw, one.vmax_pu, one.causes, strict=True)
        ],
        columns=["scenario", "penetration_pct", "pv_kw", "vmax_pu", "limit"],
    )
    return RooftopHosting(
        **checked.fields(("bus", "phases", "kw")),
        summary=_summary(table, spread, most_kw),
        feasible=not checked.blocking,
        scenarios=table,
        percentiles=spread,
        cloud=cloud,
        least_kw=float(sizes.sum()),
        median_kw=float(spread.capacity_kw[50]),
        settings=settings,
        seed=seed,
        stopped=stopped,
        **solve.report(*old_faults(bounds, base.flow, table)),
    )


def _summary(table: pd.DataFrame, spread: pd.DataFrame, most_kw: float) -> str:
    limits, cap = table.limit[table.limit != _CAP], f"the search's cap of {most_kw:,.0f} kW"
    if limits.empty:
        return f"No scenario broke a limit up to {cap}, the most that was tried."
    low, middle, high = (
        f"{'at least ' * bool(kw > most_kw * (1 - 1e-9))}{kw:,.0f} kW"
        for kw in spread.capacity_kw[[5, 50, 95]]
    )
    count = len(table) - len(limits)
    return (
        f"Over {len(table)} placements the feeder hosts {middle} of rooftop PV at the median "
        f"({spread.penetration_pct[50]:.0f} % of its load), and nine in ten host from {low} to "
        f"{high}. {what_limits(limits, 'placement', 'placements')}"
        + f" {count} reached {cap} with no limit broken."
        * bool(count)
    )


def _roofs(feeder: Feeder, options: dict[str, Any]) -> tuple[list[Plant], np.ndarray]:
    network, traits, load_kw = base_of(feeder).network, traits_of(options), dict[Plant, float]()
    for load in network.loads.itertuples():
        bus = network.records.get(load.bus)
        if load.kw > 0 and bus and load.phases and set(load.phases) <= set(bus.phases):
            whole = len(load.phases) == 3
            between = load.delta or (whole and not bus.served.in_star)
            phases = "".join(sorted(load.phases)) if whole else load.phases
            plant = Plant(load.bus, phases, "delta" if between else "wye", *traits)
            load_kw[plant] = load_kw.get(plant, 0) + load.kw
    if not load_kw:
        raise InputError(f"{feeder.name} has no loads, and so no roofs. Use wb.hosting_map().")
    return list(load_kw), np.array(list(load_kw.values()))


@dataclass(frozen=True)
class _Scenario:
    sizes: np.ndarray  # of each roof, at the capacity
    cause: Cause
    vmax_pu: np.ndarray  # by level
    causes: np.ndarray


@dataclass(frozen=True)
class _Done:
    scenarios: list[_Scenario]
    counts: np.ndarray
    stopped: bool = False


@dataclass(frozen=True)
class _Scenarios:
    solve: Evaluator
    bounds: Bounds
    load_kw: np.ndarray
    totals_kw: np.ndarray
    count: int = _A_TASK

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> _Done:
        rng, totals_kw = np.random.default_rng(seed), self.totals_kw
        roofs, ahead = np.zeros((2, self.count, len(self.load_kw)))
        for roof, earlier in zip(roofs, ahead, strict=True):
            roof[:], order = (
                self.load_kw * rng.uniform(0.5, 1.5, len(roof)),
                rng.permutation(len(roof)),
            )
            roof *= totals_kw[-1] / roof.sum()
            earlier[order] = np.cumsum(roof[order]) - roof[order]

        def plans(total_kw: np.ndarray) -> np.ndarray:
            return np.clip(total_kw[:, None] - ahead, 0, roofs)

        vmax_pu, causes = [], []
        with self.solve.fresh() as solve, Progress(watcher, "", len(totals_kw) + _HALVINGS) as bar:
            for total_kw in totals_kw:
                figures = solve(plans(np.full(self.count, total_kw)))
                vmax_pu.append(figures.voltage_pu.max(axis=1))
                causes.append(self.bounds.causes(figures))
                bar.advance()
            by_level, rows = np.array(causes).T, np.arange(self.count)
            first, breaks = by_level.astype(bool).argmax(axis=1), by_level.astype(bool).any(axis=1)
            cause, high = by_level[rows, first], np.where(breaks, totals_kw[first], totals_kw[-1])
            low = high - totals_kw[0] * breaks
            for _ in range(_HALVINGS * breaks.any()):
                middle = (low + high) / 2
                found = self.bounds.causes(solve(plans(middle)))
                low, high = np.where(found.astype(bool), (low, middle), (middle, high))
                cause = np.where(found.astype(bool), found, cause)
                bar.advance()
        parts = zip(plans(low), cause, np.array(vmax_pu).T, by_level, strict=True)
        return _Done([_Scenario(*part) for part in parts], solve.counts)
