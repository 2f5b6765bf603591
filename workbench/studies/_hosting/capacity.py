"""PV hosting capacity: the most that plants at given buses can add up to, within limits."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, one_of, within
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.pv import Plant
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._flow import Flow
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Ampacity, Limits, PerLevel
from workbench.feeder._limits.standards import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU
from workbench.planning._result import Checked, Result, check, named_buses, settings_of
from workbench.search._progress import Progress, Watcher
from workbench.search._repeat import chosen_seed, repeat
from workbench.search._swarm import SwarmRun, SwarmSettings, fly
from workbench.studies._hosting.plants import Points, plants_at
from workbench.studies._hosting.search import Region, increment, maximise

# Magalhães (2022), Table 4.1 and equation 3.10.
_THESIS_MAX_KW, _THESIS_SPEED_KW = 21_000.0, 1000.0
_PER_PU, _PER_KW_EXPORTED, _DIVERGED = 1e7, 1e10, -1e20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hosting(Result):
    """`limit` is what stops more PV, and `where` is the place at which it does."""

    total_kw: float
    limit: str
    where: str
    first_violation_kw: float | None  # of the incremental method, whose thesis reports this total
    history: pd.DataFrame  # run, step, best_kw
    trail: pd.DataFrame  # the best run's swarm: generation, particle and each plant's kW
    region: pd.DataFrame  # for two plants, a grid of sizes with the limit that each breaks


def hosting_capacity(
    feeder: Feeder,
    *,
    buses: str | Sequence[str] | None = None,
    method: str = "default",
    max_kw: float | Sequence[float] | None = None,
    power_factor: float = 1.0,
    control: str | None = None,
    irradiance_kw_m2: float = 1.0,
    temperature_c: float = 25.0,
    temperature_curve: Points = None,
    efficiency_curve: Points = None,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT,
    max_loading_pct: float | None = 100.0,
    ampacity_a: Ampacity = None,
    allow_export: bool = True,
    export_per_phase: bool = False,
    step_kw: float = 1.0,
    swarm: SwarmSettings | None = None,
    region_points: int = 0,
    seed: int | None = None,
    runs: int = 1,
    workers: int | None = None,
    solver: str = "auto",
    progress: Watcher = None,
) -> Hosting:
    """The greatest total rating (Pmpp, kW) of one PV plant at each of `buses`.

    buses: by default the three-phase medium-voltage bus furthest from the source.
    method: "default" finds the optimum. Magalhães (2022) has two: "incremental" adds `step_kw` to
        every plant until a limit breaks, and "swarm" (or "thesis") flies `swarm`, `runs` times.
    max_kw: the most for each plant; by default 21,000 kW, or ten times the feeder's load if more.
    power_factor: negative absorbs reactive power.
    control: "volt-var", "volt-watt" or "both", with the default curves of IEEE 1547-2018.
    temperature_curve: (°C, factor on power) points. efficiency_curve: (pu power, efficiency).
    export_per_phase: with allow_export=False, no single phase may export either.
    region_points: for two plants, also map the feasible region on a grid of this many a side.
    """
    settings = settings_of(locals())
    one_of("method", method, ("default", "incremental", "swarm", "thesis"))
    within("step_kw", step_kw, 1e-3)
    base = base_of(feeder)
    bounds = Bounds(Limits.among(settings), base.network, base.flow)
    names = furthest(feeder) if buses is None else named_buses(base.network, "buses", buses)
    plants = plants_at(base.network, names, settings)
    most_kw = _most_kw(max_kw, len(plants), usual_most_kw(base.flow))
    swarming = method in ("swarm", "thesis")
    seed = settings["seed"] = chosen_seed(seed) if swarming else seed
    history: list[float] = []
    flights: list[SwarmRun] = []
    broke, stopped = None, False

    with (
        Evaluator(feeder, plants, bounds.want, bounds.watched, solver) as solve,
        Progress(progress, "Hosting capacity", runs if swarming else 1) as bar,
    ):

        def tell(best_kw: float) -> None:
            history.append(best_kw)
            bar.advance((1 - bar.done) / 40, history)  # the amount of work is not known ahead

        region = Region(solve, bounds, most_kw, tell)
        if swarming:
            flown, stopped = repeat(
                _Flight(solve, bounds, most_kw, swarm), seed or 0, runs, workers, bar
            )
            flights = [run.flight for run in flown]
            solve.counts += sum(run.counts for run in flown)
            region.best = max(flights, key=lambda run: run.score).best
        else:
            try:
                if method == "incremental":
                    broke = increment(region, step_kw)[1]
                else:
                    maximise(region)
            except KeyboardInterrupt:
                stopped = True
        sizes, checked = confirmed(feeder, bounds, plants, region.best)
        limit, where = ("none", "") if stopped else _binding(solve, bounds, sizes, most_kw, broke)
        notes = _gap_note(solve, bounds, sizes)
        grid = _grid(solve, bounds, sizes, region_points)

    actions = [plant.actions(kw)[0] for plant, kw in zip(plants, sizes.tolist(), strict=True)]
    histories = [run.history for run in flights] or [history]
    return Hosting(
        **replace(checked, actions=actions).fields(("bus", "phases", "kw")),
        summary=_summary(actions, most_kw, limit, where) + checked.what_got_worse(),
        feasible=not checked.blocking,
        total_kw=float(sizes.sum()),
        limit=limit,
        where=where,
        first_violation_kw=None if broke is None else float(broke.sum()),
        history=pd.DataFrame(
            [
                (run, step, kw if kw >= 0 else np.nan)
                for run, best in enumerate(histories, 1)
                for step, kw in enumerate(best, 1)
            ],
            columns=["run", "step", "best_kw"],
        ),
        trail=_trail(flights),
        region=grid,
        settings=settings,
        seed=seed if swarming else None,
        stopped=stopped,
        **solve.report(*notes),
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


@dataclass(frozen=True)
class _Flight:
    """One run of the thesis's swarm: total kW, less a penalty for each limit."""

    solve: Evaluator
    bounds: Bounds
    most_kw: np.ndarray
    swarm: SwarmSettings | None

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> _Flown:
        settings = self.swarm or SwarmSettings()
        if not isinstance(settings, SwarmSettings):
            raise InputError(f"swarm={settings!r} cannot be used. Give wb.SwarmSettings(...).")
        settings = replace(settings, max_speed=settings.max_speed or _THESIS_SPEED_KW)
        with self.solve.fresh() as solve:

            def fitness(plans: np.ndarray) -> np.ndarray:
                figures, total = solve(plans), plans.sum(axis=1)
                for name in self.bounds.names:
                    weight = _PER_KW_EXPORTED if name.startswith("reverse") else _PER_PU
                    total -= weight * np.maximum(self.bounds.excess(figures, name), 0).sum(axis=1)
                return np.where(figures.converged, total, _DIVERGED)

            flight = fly(
                fitness, 0 * self.most_kw, self.most_kw, settings, seed, watcher, as_in_thesis=True
            )
        return _Flown(flight, solve.counts, flight.stopped)


def confirmed(
    feeder: Feeder, bounds: Bounds, plants: list[Plant], sizes: np.ndarray
) -> tuple[np.ndarray, Checked]:
    """The plan, backed off as little as OpenDSS requires: an optimum lies right on a limit."""
    for less in (0, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 0.6):
        with suppress(ConvergenceError):
            checked = check(feeder, bounds, list(zip(plants, sizes * (1 - less), strict=True)))
            if not checked.blocking:
                return sizes * (1 - less), checked
    return 0 * sizes, check(feeder, bounds, [])


def _binding(
    solve: Evaluator,
    bounds: Bounds,
    sizes: np.ndarray,
    most_kw: np.ndarray,
    broke: np.ndarray | None,
) -> tuple[str, str]:
    """The first limit to break as the plants grow from `sizes`, and where."""
    if (sizes >= most_kw * (1 - 1e-6)).all():
        return "max_kw", "every plant"
    growing = np.where(sizes < most_kw, sizes, 0)
    growing = growing if growing.any() else (sizes < most_kw).astype(float)
    more_kw = np.geomspace(0.01, max(most_kw.max(), 1), 24)[:, None] * growing / growing.sum()
    plans = np.minimum(sizes + more_kw, most_kw) if broke is None else broke[None]
    for plan in plans:
        if cause := bounds.causes(solve(plan))[0]:
            return cause.limit, cause.where
    return "none", ""


def _gap_note(solve: Evaluator, bounds: Bounds, sizes: np.ndarray) -> tuple[str, ...]:
    outputs = np.linspace(0.05, 0.95, 19)
    figures = solve(outputs[:, None] * sizes)
    for plan in np.flatnonzero((bounds.worst(figures) > 0) & figures.converged).tolist():
        return (
            f"At {outputs[plan]:.0%} of this output there is {bounds.causes(figures)[plan]}. "
            'method="incremental" stops at the first violation.',
        )
    return ()


def _grid(solve: Evaluator, bounds: Bounds, sizes: np.ndarray, points: int) -> pd.DataFrame:
    rows = []
    if within("region_points", points, 0, 500) and len(sizes) == 2:
        axis = np.linspace(0, 1.5 * max(sizes.sum(), 10), int(points))
        for first in axis:
            figures = solve(np.column_stack([np.full(len(axis), first), axis]))
            limits = [
                cause.limit.replace("convergence", "no solution")
                for cause in bounds.causes(figures)
            ]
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
