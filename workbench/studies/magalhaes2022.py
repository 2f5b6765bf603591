"""The two methods of Magalhães (2022) for hosting capacity: equal steps, and a swarm."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.engine.capacity import Region
from workbench.search import SwarmRun, SwarmSettings, Watcher, run_swarm

_SPEED_KW = 1000.0  # Table 4.1
_PER_PU, _PER_KW_EXPORTED, _DIVERGED = 1e7, 1e10, -1e20  # equation 3.10
_AT_ONCE = 128  # steps


def increment(region: Region, step_kw: float) -> np.ndarray | None:
    """Adds a step to every plant until a limit breaks, and returns the plan that breaks it.

    The last plan that held is left in `region.best`.
    """
    held = np.zeros(len(region.max_kw))
    try:
        for first in range(1, int(region.max_kw.max() / step_kw) + 2, _AT_ONCE):
            each_kw = step_kw * np.arange(first, first + _AT_ONCE)
            plans = np.minimum(each_kw[:, None], region.max_kw)
            holds = region.holds(plans)
            if not holds.all():
                broken = int(holds.argmin())
                if broken:
                    held = plans[broken - 1]
                return plans[broken]
            held = plans[-1]
        return None
    finally:
        region.best = held  # feasible plans past the first violation do not count


class Flight(NamedTuple):
    swarm: SwarmRun
    counts: np.ndarray
    stopped: bool


def fly_swarm(
    region: Region, settings: SwarmSettings, seed: np.random.SeedSequence, watcher: Watcher
) -> Flight:
    """One run. Its fitness is the total kW, less a penalty for each limit."""
    if not isinstance(settings, SwarmSettings):
        raise InputError(f"swarm={settings!r} cannot be used. Give wb.SwarmSettings(...).")
    settings = replace(settings, max_speed=settings.max_speed or _SPEED_KW)

    def fitness(plans: np.ndarray) -> np.ndarray:
        readings, value = own.solve(plans), plans.sum(axis=1)
        for limit in own.bounds.names:
            weight = _PER_KW_EXPORTED if limit.startswith("reverse") else _PER_PU
            value -= weight * np.maximum(own.bounds.excess(readings, limit), 0).sum(axis=1)
        return np.where(readings.intact, value, _DIVERGED)

    with region.clone() as own:
        low, high = np.zeros(len(own.max_kw)), own.max_kw
        swarm = run_swarm(fitness, low, high, settings, seed, watcher, as_in_thesis=True)
    return Flight(swarm, own.solve.counts, swarm.stopped)


def trail_of(swarm: SwarmRun | None) -> pd.DataFrame:
    """Each particle's sizes, in each generation."""
    if swarm is None:
        return pd.DataFrame(columns=["generation", "particle"])
    generation, particle = np.indices(swarm.trail.shape[:2]).reshape(2, -1) + 1
    table = pd.DataFrame({"generation": generation, "particle": particle})
    for plant in range(swarm.trail.shape[2]):
        table[f"kw_{plant + 1}"] = swarm.trail[..., plant].ravel()
    return table
