"""Hosting capacity when nobody chooses the sites: Monte Carlo over rooftop placements."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench.engine.batch import Evaluator
from workbench.feeder import Bounds, Cause, Feeder, Plant, base_of
from workbench.planning import RandomOptions, Result, sized, study
from workbench.search import Progress, Watcher, narrowed, repeat
from workbench.studies._hosting.capacities import already_broken, what_limits
from workbench.studies._hosting.confirmation import check_beyond, confirmed, one_percent_more
from workbench.studies._hosting.edges import LEAST_KW
from workbench.studies._hosting.gauge import HostingEvaluator
from workbench.studies._hosting.plants import PlantOptions
from workbench.studies._hosting.times import Times

_A_TASK, _LEVELS = 10, 8  # scenarios, and their levels that are solved together
_PRECISION = 0.0015  # of a capacity
_CAP = "max_penetration_pct"
_PERCENTILES = (0, 5, 25, 50, 75, 95, 100)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RooftopHosting(Result):
    """`plan` and `after` are of the weakest scenario, at its capacity."""

    scenarios: pd.DataFrame  # scenario, capacity_kw, penetration_pct, limit, where, once_mended_kw
    percentiles: pd.DataFrame
    cloud: pd.DataFrame  # every scenario at every level
    least_kw: float
    median_kw: float
    once_mended_kw: float | None = None  # the median, with the old violations set aside


@dataclass(frozen=True, kw_only=True)
class RooftopOptions(PlantOptions, RandomOptions):
    """scenarios: how many random placements.
    levels: the steps in which each is filled.
    max_penetration_pct: the search's cap, as PV over the loads' rated kW.
    """

    scenarios: int = 100
    levels: int = 20
    max_penetration_pct: float = 200.0


@study(RooftopOptions)
def hosting_monte_carlo(feeder: Feeder, options: RooftopOptions) -> RooftopHosting:
    """Customers add PV in a random order until a limit breaks, in each of many scenarios.

    Each roof is on its load's own phases, and from 0.5 to 1.5 times the size that would give
    `max_penetration_pct` if all had one.
    """
    (options, seed), count = options.seeded(), whole("scenarios", options.scenarios)
    plants, load_kw = _roofs(feeder, options)
    most_kw = load_kw.sum() * within("max_penetration_pct", options.max_penetration_pct, 1) / 100
    workings, tasks = sized(feeder, plants, options), -(-count // _A_TASK)
    totals_kw = np.linspace(0, most_kw, whole("levels", options.levels) + 1)[1:]
    bounds = workings.bounds.for_sizing()
    task = _Scenarios(workings.solvers[0], bounds, load_kw, totals_kw, min(count, _A_TASK))
    with Progress(options.progress, "Rooftops", tasks) as bar:
        done, stopped = repeat(task, seed, tasks, options.workers, bar)
    found, counts = (
        [one for part in done for one in part.scenarios][:count],
        [p.counts for p in done],
    )

    table = pd.DataFrame(
        [
            (number, one.sizes.sum(), one.cause.limit or _CAP, one.cause.where, one.mended_kw)
            for number, one in enumerate(found, 1)
        ],
        columns=["scenario", "capacity_kw", "limit", "where", "once_mended_kw"],
    )
    weakest = int(table.capacity_kw.idxmin())
    can_redo = workings.is_batch and not stopped
    sizes, checked, notes = confirmed(workings, plants, found[weakest].sizes, can_redo)
    if can_redo and found[weakest].cause:
        with HostingEvaluator.in_opendss(feeder, plants, Times(), options) as opendss:
            check_beyond(opendss, found[weakest].beyond)
    table.loc[weakest, "capacity_kw"] = sizes.sum()
    table.insert(2, "penetration_pct", 100 * table.capacity_kw / load_kw.sum())
    spread = table[["capacity_kw", "penetration_pct", "once_mended_kw"]].quantile(
        np.array(_PERCENTILES) / 100
    )
    spread = spread.set_axis(pd.Index(_PERCENTILES, name="percentile"))
    cloud = pd.DataFrame(
        [
            (number, 100 * kw / load_kw.sum(), kw, pu, cause.limit)
            for number, one in enumerate(found, 1)
            for kw, pu, cause in zip(task.totals_kw, one.vmax_pu, one.causes, strict=True)
        ],
        columns=["scenario", "penetration_pct", "pv_kw", "vmax_pu", "limit"],
    )
    violations, first = workings.bounds.violations(checked.before), ""
    there = set(map(Cause, violations.limit, violations["where"]))
    if old := [one.cause for one in found if one.cause in there]:
        mended_kw = spread.once_mended_kw[50]
        first = (
            f"{already_broken(violations, old, f'{len(old)} of {len(found)} placements')} With "
            f"those set aside the median is {'at least ' * bool(mended_kw > most_kw * (1 - 1e-9))}"
            f"{mended_kw:,.1f} kW, and as things are {spread.capacity_kw[50]:,.1f} kW. "
        )
    return RooftopHosting(
        **checked.fields(("bus", "phases", "kw")),
        summary=first + _summary(table, spread, most_kw) + checked.what_is_tolerated(),
        feasible=not checked.blocking,
        scenarios=table,
        percentiles=spread,
        cloud=cloud,
        least_kw=float(sizes.sum()),
        median_kw=float(spread.capacity_kw[50]),
        once_mended_kw=float(spread.once_mended_kw[50]),
        settings=options.settings(),
        seed=seed,
        stopped=stopped,
        **workings.report(*notes, counts=counts),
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


def _roofs(feeder: Feeder, options: PlantOptions) -> tuple[list[Plant], np.ndarray]:
    network, load_kw = base_of(feeder).network, dict[Plant, float]()
    for load in network.loads.itertuples():
        bus = network.records.get(load.bus)
        if load.kw > 0 and bus and load.phases and set(load.phases) <= set(bus.phases):
            whole = len(load.phases) == 3
            between = load.delta or (whole and not bus.served.in_star)
            phases = "".join(sorted(load.phases)) if whole else load.phases
            plant = options.plant((load.bus, phases, "delta" if between else "wye"))
            load_kw[plant] = load_kw.get(plant, 0) + load.kw
    if not load_kw:
        raise InputError(f"{feeder.name} has no loads, and so no roofs. Use wb.hosting_map().")
    return list(load_kw), np.array(list(load_kw.values()))


@dataclass(frozen=True)
class _Scenario:
    sizes: np.ndarray  # of each roof, at the capacity
    beyond: np.ndarray  # [2, roof]: where a limit was seen to break, and with 1 % more
    cause: Cause
    mended_kw: float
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

        def plans(total_kw: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
            return np.clip(total_kw[:, None] - ahead[rows], 0, roofs[rows])

        def edges(bounds: Bounds, broken: np.ndarray) -> tuple[np.ndarray, ...]:
            """From [scenario, level] flags: a total that holds, one that breaks, and its Cause."""
            low, cause = np.full(self.count, totals_kw[-1]), np.full(self.count, Cause())
            past = low.copy()
            if len(rows := np.flatnonzero(broken.any(axis=1))):
                high = totals_kw[broken[rows].argmax(axis=1)]
                low[rows], past[rows] = narrowed(
                    lambda at, kw: bounds.worst(solve(plans(kw, rows[at]))),
                    high - totals_kw[0],
                    high,
                    relative=_PRECISION,
                    absolute=LEAST_KW,
                )
                cause[rows] = bounds.causes(solve(plans(past[rows], rows)))
            return low, past, cause

        vmax_pu, causes, broken, mended = [], [], [], self.bounds.once_mended()
        with self.solve.fresh() as solve, Progress(watcher, "", len(totals_kw)) as bar:
            # Several levels at once, to fill the solver's lanes.
            for levels_kw in np.array_split(totals_kw, -(-len(totals_kw) // _LEVELS)):
                figures = solve(np.vstack([plans(np.full(self.count, kw)) for kw in levels_kw]))
                vmax_pu += [*figures.voltage_pu.max(axis=1).reshape(-1, self.count)]
                causes += [*self.bounds.causes(figures).reshape(-1, self.count)]
                broken += [*(mended.worst(figures) > 0).reshape(-1, self.count)]
                for _ in levels_kw:
                    bar.advance()
            by_level = np.array(causes).T
            low, past, cause = edges(self.bounds, by_level.astype(bool))
            mended_kw = low
            if any(np.isinf(own).any() for own in mended.ceilings.values()):
                mended_kw = np.maximum(edges(mended, np.array(broken).T)[0], low)
        beyond = np.stack([plans(past), plans(one_percent_more(low))], axis=1)
        parts = zip(
            plans(low), beyond, cause, mended_kw, np.array(vmax_pu).T, by_level, strict=True
        )
        return _Done([_Scenario(*part) for part in parts], solve.counts)
