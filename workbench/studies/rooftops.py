"""Hosting capacity when nobody chooses the sites: Monte Carlo over rooftop placements."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench._kinds import saved_as
from workbench.engine.capacity import RooftopScenarios, Scenario
from workbench.feeder import Cause, Feeder, Plant, base_of
from workbench.planning import RandomOptions, Result, explained, study
from workbench.search import Progress, repeat
from workbench.studies.hosting_sentences import what_limits, worst_old_violation
from workbench.studies.plants import PlantOptions

_A_BATCH = 10  # scenarios that are solved together
_CAP = "max_penetration_pct"
_PERCENTILES = (0, 5, 25, 50, 75, 95, 100)


@saved_as("RooftopHosting")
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
    options, seed = options.seeded()
    count = whole("scenarios", options.scenarios)
    plants, load_kw = _roofs(feeder, options)
    rated_kw = load_kw.sum()
    most_kw = rated_kw * within("max_penetration_pct", options.max_penetration_pct, 1) / 100
    totals_kw = np.linspace(0, most_kw, whole("levels", options.levels) + 1)[1:]

    draw = RooftopScenarios(options.setup(feeder), plants, load_kw, totals_kw, min(count, _A_BATCH))
    needed = math.ceil(count / _A_BATCH)
    with Progress(options.progress, "Rooftops", needed) as bar:
        batches, stopped = repeat(draw, seed, needed, options.workers, bar)
    found = [scenario for batch in batches for scenario in batch.scenarios][:count]

    capacity_kw = np.array([scenario.sizes.sum() for scenario in found])
    weakest = int(capacity_kw.argmin())
    final = draw.confirm(found[weakest], stopped)
    capacity_kw[weakest] = final.sizes.sum()
    table = pd.DataFrame(
        {
            "scenario": range(1, len(found) + 1),
            "capacity_kw": capacity_kw,
            "penetration_pct": 100 * capacity_kw / rated_kw,
            "limit": [scenario.cause.limit or _CAP for scenario in found],
            "where": [scenario.cause.where for scenario in found],
            "once_mended_kw": [scenario.mended_kw for scenario in found],
        }
    )
    figures = table[["capacity_kw", "penetration_pct", "once_mended_kw"]]
    spread = figures.quantile(np.array(_PERCENTILES) / 100)
    spread.index = pd.Index(_PERCENTILES, name="percentile")

    result = RooftopHosting(
        **final.verified.fields(("bus", "phases", "kw")),
        summary="",
        scenarios=table,
        percentiles=spread,
        cloud=_cloud(found, totals_kw, rated_kw),
        least_kw=float(capacity_kw[weakest]),
        median_kw=float(spread.capacity_kw[50]),
        once_mended_kw=float(spread.once_mended_kw[50]),
        settings=options.settings(),
        seed=seed,
        stopped=stopped,
        **draw.report(batches, *final.notes),
    )
    first, *others = _answer(table, spread, most_kw)
    old = _old_violations(found, final.broken_before, spread, most_kw)
    return explained(result, [first, *old, *others], worse="none")


def _cloud(found: list[Scenario], totals_kw: np.ndarray, rated_kw: float) -> pd.DataFrame:
    rows = [
        (number, 100 * kw / rated_kw, kw, vmax_pu, cause.limit)
        for number, scenario in enumerate(found, 1)
        for kw, vmax_pu, cause in zip(totals_kw, scenario.vmax_pu, scenario.causes, strict=True)
    ]
    return pd.DataFrame(rows, columns=["scenario", "penetration_pct", "pv_kw", "vmax_pu", "limit"])


def _amount(kw: float, most_kw: float, places: int = 0) -> str:
    amount = f"{kw:,.{places}f} kW"
    return f"at least {amount}" if kw > most_kw * (1 - 1e-9) else amount


def _answer(table: pd.DataFrame, spread: pd.DataFrame, most_kw: float) -> list[str]:
    limits = table.limit[table.limit != _CAP]
    if limits.empty:
        return [f"No placement breaks a limit up to the search's cap of {most_kw:,.0f} kW."]
    low, median, high = (_amount(kw, most_kw) for kw in spread.capacity_kw[[5, 50, 95]])
    answer = [
        f"The feeder can host {median} of rooftop PV, at the median of {len(table)} placements.",
        f"The median is {spread.penetration_pct[50]:.0f} % of the load.",
        f"Nine placements in ten host from {low} to {high}.",
        *what_limits(limits),
    ]
    capped = len(table) - len(limits)
    if capped:
        answer.append(
            f"No limit breaks up to the search's cap of {most_kw:,.0f} kW in {capped} of the "
            f"{len(table)} placements."
        )
    return answer


def _old_violations(
    found: list[Scenario], today: pd.DataFrame, spread: pd.DataFrame, most_kw: float
) -> list[str]:
    broken_today = set(map(Cause, today.limit, today["where"]))
    causes = [scenario.cause for scenario in found if scenario.cause in broken_today]
    if not causes:
        return []
    mended = _amount(spread.once_mended_kw[50], most_kw, places=1)
    return [
        f"Violations that are there already limit {len(causes)} of {len(found)} placements.",
        *worst_old_violation(today, causes),
        f"With those set aside the median is {mended}, and as things are "
        f"{spread.capacity_kw[50]:,.1f} kW.",
    ]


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
