"""PV hosting capacity: the most that plants at given buses can add up to, within limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of, within
from workbench._kinds import saved_as
from workbench.engine.capacity import Region, Total, find_total, settle_total
from workbench.feeder import NO_SOLUTION, Feeder, Flow, Plant, base_of
from workbench.planning import RandomOptions, Result, explained, named_buses, study
from workbench.search import Progress, SwarmSettings, repeat
from workbench.studies.hosting_sentences import what_stops
from workbench.studies.magalhaes2022 import Flight, fly_swarm, increment, trail_of
from workbench.studies.plants import InverterOptions, Points, checked_curve

_THESIS_MAX_KW = 21_000.0  # Magalhães (2022), Table 4.1


@saved_as("Hosting")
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
    base = base_of(feeder)
    plants = options.plants_at(base.network, chosen_buses(feeder, options.buses))
    most_kw = _most_kw(options.max_kw, len(plants), usual_most_kw(base.flow))
    is_swarm, is_incremental = (
        options.method in ("swarm", "thesis"),
        options.method == "incremental",
    )
    if is_swarm:
        options = options.seeded()[0]

    history, flights = list[float](), list[Flight]()
    swarm, broken, stopped = None, None, False
    with (
        Region(options.setup(feeder), plants, most_kw) as region,
        Progress(options.progress, "Hosting capacity", options.runs if is_swarm else 1) as bar,
    ):

        def tell(best_kw: float) -> None:
            history.append(best_kw)
            bar.advance((1 - bar.done) / 40, history)  # the amount of work is not known ahead

        if is_swarm:
            task = partial(fly_swarm, region, options.swarm or SwarmSettings())
            flights, stopped = repeat(task, options.seed or 0, options.runs, options.workers, bar)
            swarm = max((flight.swarm for flight in flights), key=lambda one: one.score)
            region.pull_inside(swarm.best)
        else:
            region.tell = tell
            try:
                if is_incremental:
                    broken = increment(region, options.step_kw)
                else:
                    find_total(region)
            except KeyboardInterrupt:
                stopped = True
        total = settle_total(region, broken, stopped, is_first=is_incremental)
        sizes = total.confirmed.sizes
        grid = _grid(region, sizes, options.region_points)

    rows = [plant.actions(kw)[0] for plant, kw in zip(plants, sizes.tolist(), strict=True)]
    result = Hosting(
        **replace(total.confirmed.verified, rows=rows).fields(),
        summary="",
        total_kw=float(sizes.sum()),
        limit=total.limit,
        where=total.where,
        first_violation_kw=total.first_violation_kw,
        greatest_feasible_kw=None if is_incremental else float(sizes.sum()),
        history=_history([flight.swarm.history for flight in flights] or [history]),
        trail=trail_of(swarm),
        region=grid,
        settings=options.settings(),
        seed=options.seed if is_swarm else None,
        stopped=stopped,
        **region.report([flight.counts for flight in flights], *total.confirmed.notes),
    )
    return explained(result, _answer(total, plants, most_kw))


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


def _grid(region: Region, sizes: np.ndarray, points: int) -> pd.DataFrame:
    """For two plants, the limit that each pair of sizes breaks."""
    count = int(within("region_points", points, 0, 500)) if len(sizes) == 2 else 0
    axis_kw = np.linspace(0, 1.5 * max(sizes.sum(), 10), count)
    rows = []
    for first_kw in axis_kw:
        causes = region.causes(np.column_stack([np.full(count, first_kw), axis_kw]))
        for second_kw, cause in zip(axis_kw, causes, strict=True):
            limit = "no solution" if cause == NO_SOLUTION else cause.limit
            rows.append((first_kw, second_kw, limit))
    return pd.DataFrame(rows, columns=["kw_1", "kw_2", "limit"])


def _history(runs: list[list[float]]) -> pd.DataFrame:
    """A swarm's best is negative until it is feasible."""
    rows = [
        (run, step, kw if kw >= 0 else np.nan)
        for run, best_kw in enumerate(runs, 1)
        for step, kw in enumerate(best_kw, 1)
    ]
    return pd.DataFrame(rows, columns=["run", "step", "best_kw"])


def _answer(total: Total, plants: list[Plant], most_kw: np.ndarray) -> list[str]:
    sizes, limit = total.confirmed.sizes, total.limit
    amount = f"{sizes.sum():,.1f} kW"
    if limit in ("max_kw", "none"):
        amount = f"at least {amount}"
    answer = [f"Bus {plants[0].bus} can host {amount} of PV."]
    if len(plants) > 1:
        pairs = zip(plants, sizes, strict=True)
        shares = "; ".join(f"{kw:,.1f} kW at bus {plant.bus}" for plant, kw in pairs)
        answer = [f"The feeder can host {amount} of PV.", f"It is shared as follows: {shares}."]

    if limit == "max_kw":
        return [
            *answer,
            "No limit binds up to the search's cap. Raise max_kw to find the capacity.",
        ]
    if limit == "none":
        return [*answer, "The search ended short of any limit."]
    answer.append(what_stops(limit, total.where))
    for plant, kw, cap_kw in zip(plants, sizes, most_kw, strict=True):
        if kw >= cap_kw * (1 - 1e-6):
            answer.append(f"The plant at bus {plant.bus} is at the search's cap, max_kw.")
    if total.first_violation_kw and total.first_violation_kw < 0.99 * sizes.sum():
        answer.append(
            "That is the greatest feasible size: the first violation comes at "
            f"{total.first_violation_kw:,.1f} kW, and a greater size mends it."
        )
    if not total.is_on_limit:
        answer.append("The search ended short of that limit: 1 % more holds too.")
    return answer
