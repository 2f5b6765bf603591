"""PV hosting capacity: the most that plants at given buses can add up to, within limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of, within
from workbench.feeder import NO_SOLUTION, Feeder, Flow, Plant, base_of
from workbench.planning import RandomOptions, Result, Workings, named_buses, sized, study
from workbench.search import Progress, SwarmRun, SwarmSettings, Watcher, repeat, run_swarm
from workbench.studies._hosting.capacities import Least, least_edges
from workbench.studies._hosting.confirmation import check_beyond, confirmed, one_percent_more
from workbench.studies._hosting.edges import CAPACITY
from workbench.studies._hosting.gauge import HostingEvaluator
from workbench.studies._hosting.plants import InverterOptions, Points, checked_curve
from workbench.studies._hosting.search import Region, fill, increment, pull_inside
from workbench.studies._hosting.times import Times

# Magalhães (2022), Table 4.1 and equation 3.10.
_THESIS_MAX_KW, _THESIS_SPEED_KW = 21_000.0, 1000.0
_PER_PU, _PER_KW_EXPORTED, _DIVERGED = 1e7, 1e10, -1e20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hosting(Result):
    """`limit` is what stops more PV, and `where` is the place at which it does."""

    total_kw: float
    limit: str
    where: str
    # The least total that breaks a limit, as the plants grow in the plan's own proportions.
    first_violation_kw: float | None
    history: pd.DataFrame  # run, step, best_kw
    trail: pd.DataFrame  # the best run's swarm: generation, particle and each plant's kW
    region: pd.DataFrame  # for two plants, a grid of sizes with the limit that each breaks
    greatest_feasible_kw: float | None = None  # `total_kw`, unless the method is incremental


@dataclass(frozen=True, kw_only=True)
class HostingOptions(InverterOptions, RandomOptions):
    """buses: by default the three-phase medium-voltage bus furthest from the source.
    method: "default" finds the optimum. Magalhães (2022) has two: "incremental" and "swarm" (or
        "thesis").
    max_kw: the most for each plant; by default his 21,000 kW, or ten times the load if more.
    irradiance_kw_m2, temperature_c: on the array; by default standard test conditions.
    temperature_curve: (°C, factor on power) points. efficiency_curve: (pu power, efficiency).
    step_kw: what the incremental method adds to every plant, until a limit breaks.
    swarm: a `wb.SwarmSettings`; by default his. runs: how many times it flies.
    region_points: for two plants, also map the feasible region on a grid of this many a side.
    """

    buses: str | Sequence[str] | None = None
    method: str = "default"
    max_kw: float | Sequence[float] | None = None
    irradiance_kw_m2: float = 1.0
    temperature_c: float = 25.0
    temperature_curve: Points = None
    efficiency_curve: Points = None
    step_kw: float = 1.0
    swarm: SwarmSettings | None = None
    runs: int = 1
    region_points: int = 0

    def plant(self, place: tuple[str, str, str]) -> Plant:
        return replace(
            super().plant(place),
            irradiance_kw_m2=within("irradiance_kw_m2", self.irradiance_kw_m2, 0.01, 2),
            temperature_c=within("temperature_c", self.temperature_c, -60, 120),
            temperature_curve=checked_curve("temperature_curve", self.temperature_curve),
            efficiency_curve=checked_curve("efficiency_curve", self.efficiency_curve),
        )


@study(HostingOptions)
def hosting_capacity(feeder: Feeder, options: HostingOptions) -> Hosting:
    """The greatest total rating (Pmpp, kW) of one PV plant at each of `buses`."""
    one_of("method", options.method, ("default", "incremental", "swarm", "thesis"))
    within("step_kw", options.step_kw, 1e-3)
    base, swarming = base_of(feeder), options.method in ("swarm", "thesis")
    plants = options.plants_at(base.network, chosen_buses(feeder, options.buses))
    most_kw = _most_kw(options.max_kw, len(plants), usual_most_kw(base.flow))
    options, seed = options.seeded() if swarming else (options, 0)
    history, flown, broke, stopped = list[float](), list[_Flown](), None, False
    with (
        sized(feeder, plants, options) as workings,
        Progress(options.progress, "Hosting capacity", options.runs if swarming else 1) as bar,
    ):

        def tell(best_kw: float) -> None:
            history.append(best_kw)
            bar.advance((1 - bar.done) / 40, history)  # the amount of work is not known ahead

        region = Region(workings.solvers[0], workings.bounds.for_sizing(), most_kw, tell)
        if swarming:
            task = partial(_flight, workings, most_kw, options.swarm or SwarmSettings())
            flown, stopped = repeat(task, seed, options.runs, options.workers, bar)
            pull_inside(region, max((run.flight for run in flown), key=lambda run: run.score).best)
        else:
            try:
                if options.method == "incremental":
                    broke = increment(region, options.step_kw)[1]
                else:
                    fill(region)
                    if len(plants) == 1:  # so that it finds whatever the map does
                        kw = _along(feeder, plants, options, np.ones(1), most_kw[0]).greatest_kw
                        region.past(np.array([[kw]]))
            except KeyboardInterrupt:
                stopped = True
        can_redo = workings.is_batch and not stopped
        sizes, checked, notes = confirmed(workings, plants, region.best, can_redo)
        limit, where = ("none", "") if stopped else _binding(region, sizes, broke)
        beyond = _just_beyond(region, sizes, broke)
        if can_redo and len(beyond):
            with HostingEvaluator.in_opendss(feeder, plants, Times(), options) as opendss:
                check_beyond(opendss, beyond)
        grid = _grid(region, sizes, options.region_points)
    total_kw, first_kw, gap = float(sizes.sum()), None if broke is None else float(broke.sum()), ""
    if options.method != "incremental" and total_kw and not stopped:
        top_kw = most_kw[0] if len(plants) == 1 else total_kw * (1 + 0.01 * (limit != "max_kw"))
        first = _along(feeder, plants, options, sizes / total_kw, top_kw).edges[CAPACITY].broken
        first_kw = first.kw if first else None
        if first and first.kw < 0.99 * total_kw:
            gap = (
                f" That is the greatest feasible size: the first violation comes at {first.kw:,.1f}"
                " kW, and a greater size mends it."
            )

    if limit not in ("none", "max_kw") and not len(beyond):
        gap += " The search ended short of that limit: 1 % more holds too."
    actions = [plant.actions(kw)[0] for plant, kw in zip(plants, sizes.tolist(), strict=True)]
    histories = enumerate([run.flight.history for run in flown] or [history], 1)
    steps = [
        (run, n, kw if kw >= 0 else np.nan)
        for run, best in histories
        for n, kw in enumerate(best, 1)
    ]
    summary = _summary(actions, most_kw, limit, where) + gap
    return Hosting(
        **replace(checked, actions=actions).fields(),
        summary=summary + checked.what_got_worse() + checked.what_is_tolerated(),
        feasible=not checked.blocking,
        total_kw=total_kw,
        limit=limit,
        where=where,
        first_violation_kw=first_kw,
        greatest_feasible_kw=None if options.method == "incremental" else total_kw,
        history=pd.DataFrame(steps, columns=["run", "step", "best_kw"]),
        trail=_trail([run.flight for run in flown]),
        region=grid,
        settings=options.settings(),
        seed=seed if swarming else None,
        stopped=stopped,
        **workings.report(*notes, counts=[run.counts for run in flown]),
    )


def chosen_buses(feeder: Feeder, given: Any) -> list[str]:
    return (
        furthest(feeder) if given is None else named_buses(base_of(feeder).network, "buses", given)
    )


def furthest(feeder: Feeder) -> list[str]:
    sites = base_of(feeder).network.buses.loc[base_of(feeder).network.sites()]
    if sites.empty:
        raise InputError(f"{feeder.name} has no bus but its source. Add a line and a load.")
    ranked = sites.assign(count=sites.phases.str.len()).sort_values(["count", "distance_ohm"])
    return [ranked.index[-1]]


def usual_most_kw(flow: Flow) -> float:
    return max(_THESIS_MAX_KW, 10 * flow.source_kva)


def _most_kw(max_kw: Any, count: int, default: float) -> np.ndarray:
    each = list(max_kw) if np.ndim(max_kw) else [default if max_kw is None else max_kw] * count
    if len(each) != count:
        raise InputError(
            f"max_kw has {len(each)} values for {count} plants. Give one, or one each."
        )
    return np.array([within("max_kw", kw, 0) for kw in each])


@dataclass(frozen=True)
class _Flown:
    flight: SwarmRun
    counts: np.ndarray  # the evaluator's
    stopped: bool


def _flight(
    workings: Workings,
    most_kw: np.ndarray,
    swarm: SwarmSettings,
    seed: np.random.SeedSequence,
    watcher: Watcher,
) -> _Flown:
    """One run of the thesis's swarm: total kW, less a penalty for each limit."""
    if not isinstance(swarm, SwarmSettings):
        raise InputError(f"swarm={swarm!r} cannot be used. Give wb.SwarmSettings(...).")

    bounds = workings.bounds.for_sizing()

    def fitness(plans: np.ndarray) -> np.ndarray:
        (figures,), total = own.solve(plans), plans.sum(axis=1)
        for name in bounds.names:
            weight = _PER_KW_EXPORTED if name.startswith("reverse") else _PER_PU
            total -= weight * np.maximum(bounds.excess(figures, name), 0).sum(axis=1)
        return np.where(figures.intact, total, _DIVERGED)

    with workings.fresh() as own:
        swarm = replace(swarm, max_speed=swarm.max_speed or _THESIS_SPEED_KW)
        flight = run_swarm(fitness, 0 * most_kw, most_kw, swarm, seed, watcher, as_in_thesis=True)
    return _Flown(flight, own.counts, flight.stopped)


def _binding(region: Region, sizes: np.ndarray, broke: np.ndarray | None) -> tuple[str, str]:
    """The first limit to break as the plants grow from `sizes`, and where."""
    most_kw = region.max_kw
    if (sizes >= most_kw * (1 - 1e-6)).all():
        return "max_kw", "every plant"
    more_kw = np.geomspace(0.01, max(most_kw.max(), 1), 24)
    for plan in _grown(sizes, more_kw, most_kw) if broke is None else broke[None]:
        if cause := region.causes(plan)[0]:
            return cause.limit, cause.where
    return "none", ""


def _grown(sizes: np.ndarray, more_kw: np.ndarray, most_kw: np.ndarray) -> np.ndarray:
    """[amount, plant]: each amount shared, by their sizes, among the plants that are not full."""
    growing = np.where(sizes < most_kw, sizes, 0)
    growing = growing if growing.any() else (sizes < most_kw).astype(float)
    return np.minimum(sizes + more_kw[:, None] * growing / max(growing.sum(), 1e-300), most_kw)


def _just_beyond(region: Region, sizes: np.ndarray, broke: np.ndarray | None) -> np.ndarray:
    """Of the plan with 1 % more, and the incremental method's last, those that break a limit."""
    more_kw = np.array([one_percent_more(sizes.sum()) - sizes.sum()])
    plans = _grown(sizes, more_kw, region.max_kw)
    if broke is not None:
        plans = np.vstack([plans, broke])
    return plans[region.causes(plans).astype(bool)]


def _along(
    feeder: Feeder, plants: list[Plant], options: HostingOptions, shares: np.ndarray, most_kw: float
) -> Least:
    """The edges of plants that grow together, found as `hosting_map` finds a bus's."""
    with HostingEvaluator(feeder, plants, Times(), options) as gauge:
        uses = 2 + len(gauge.names) if len(plants) == 1 else 1
        return least_edges(gauge, shares[None], gauge.scan(most_kw), uses, lambda _: None)[0]


def _grid(region: Region, sizes: np.ndarray, points: int) -> pd.DataFrame:
    rows, count = [], int(within("region_points", points, 0, 500)) * (len(sizes) == 2)
    for first in (axis := np.linspace(0, 1.5 * max(sizes.sum(), 10), count)):
        causes = region.causes(np.column_stack([np.full(count, first), axis]))
        limits = ["no solution" if cause == NO_SOLUTION else cause.limit for cause in causes]
        rows += [(first, second, limit) for second, limit in zip(axis, limits, strict=True)]
    return pd.DataFrame(rows, columns=["kw_1", "kw_2", "limit"])


def _trail(flights: list[SwarmRun]) -> pd.DataFrame:
    if not flights:
        return pd.DataFrame(columns=["generation", "particle"])
    trail = max(flights, key=lambda run: run.score).trail
    generation, particle = np.indices(trail.shape[:2]).reshape(2, -1) + 1
    sizes = {f"kw_{plant + 1}": trail[..., plant].ravel() for plant in range(trail.shape[2])}
    return pd.DataFrame({"generation": generation, "particle": particle, **sizes})


def _summary(actions: list[dict[str, Any]], most_kw: np.ndarray, limit: str, where: str) -> str:
    total = sum(action["kw"] for action in actions)
    split = ", ".join(f"{action['kw']:,.1f} kW at bus {action['bus']}" for action in actions[:8])
    split += ", …" * (len(actions) > 8)
    if limit == "max_kw":
        return (
            f"No limit binds up to the search's cap of {total:,.1f} kW of PV ({split}). "
            "Raise max_kw to find the capacity."
        )
    ending = {
        "none": "The search ended short of any limit.",
        "convergence": "With more, the power flow has no solution.",
    }.get(limit, f"The limit that binds is {limit} at {where}.")
    full = [a["bus"] for a, kw in zip(actions, most_kw, strict=True) if a["kw"] >= kw * (1 - 1e-6)]
    ending += f" The plant at bus {', '.join(full)} is at the search's cap, max_kw." * bool(full)
    least = "at least " * (limit == "none")
    return f"The feeder hosts {least}{total:,.1f} kW of PV ({split}). {ending}"
