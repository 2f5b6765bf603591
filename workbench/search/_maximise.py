"""Either search on a user's own objective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of, whole
from workbench._progress import Watcher
from workbench.search._box import Box
from workbench.search._genetic import GeneticSettings, evolve
from workbench.search._history import Scored
from workbench.search._operators import Random
from workbench.search._repeat import chosen_seed
from workbench.search._swarm import constricted, run_swarm

_STEPS = 2**16  # the genetic search's genes are integers


@dataclass(frozen=True)
class Maximum:
    best: tuple[float, ...]
    score: float
    evaluations: int
    history: pd.DataFrame  # evaluations, best
    seed: int
    stopped: bool


def maximise(
    score: Callable[[np.ndarray], np.ndarray],
    low: Sequence[float],
    high: Sequence[float],
    *,
    method: str = "genetic",
    evaluations: int = 5000,
    population: int = 50,
    toolbox: Any = None,
    seed: int | None = None,
    progress: Watcher = None,
) -> Maximum:
    """The point from `low` to `high` with the greatest score, by DEAP ("genetic") or "swarm".

    score: takes a whole population as [individual, variable], and gives a number for each.
        NaN counts as the worst.
    low, high: each variable's range.
    method: "genetic" or "swarm".
    evaluations, population: the points to try in all, and in each generation.
    toolbox: a DEAP toolbox whose "select", "mate" or "mutate" replaces the genetic search's own.
    seed: decides the run. By default one is drawn, and recorded.
    progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
    """
    one_of("method", method, ("genetic", "swarm"))
    least, most = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    usable = least.ndim == 1 and least.shape == most.shape and np.isfinite(most - least).all()
    if not usable or (least > most).any() or not (least < most).any():
        raise InputError("low and high cannot be used. Give each variable a finite low <= high.")
    population, seed = whole("population", population, 4), chosen_seed(seed)
    generations = whole("evaluations", evaluations, population) // population
    box, stream = Box(0 * least, 0 * least + _STEPS + 1, True), np.random.SeedSequence(seed)

    def decoded(genes: np.ndarray) -> np.ndarray:
        return least + (most - least) * np.clip(genes / _STEPS, 0, 1)

    def evaluate(genes: np.ndarray) -> Scored:
        if (values := np.asarray(score(decoded(genes)), dtype=float)).shape != (len(genes),):
            raise InputError(
                f"score gave shape {values.shape} for {len(genes)} rows. Return a number a row."
            )
        values = np.nan_to_num(values, nan=-1e300, neginf=-1e300)
        return Scored(values, np.ones(len(values), dtype=bool), values)

    if method == "swarm":
        swarm = constricted(population, generations)
        run: Any = run_swarm(
            lambda genes: evaluate(genes).score, box.low, box.high, swarm, stream, progress
        )
    else:
        rate = min(1 / len(least), 0.5)
        settings = GeneticSettings(
            individuals=population,
            generations=generations,
            chained=1,
            elite=0.04,
            crossover=(0.8, 0.8),
            mutation=(rate, rate),
        )
        run = evolve(
            box.operators(toolbox, evaluate=evaluate, mutate=_nudged), settings, stream, progress
        )
    best = decoded(run.best if method == "swarm" else run.hall[0])
    spent = population * np.arange(1, len(run.history) + 1)
    history = pd.DataFrame({"evaluations": spent, "best": run.history})
    return Maximum(tuple(best.tolist()), run.score, int(spent[-1]), history, seed, run.stopped)


def _nudged(genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
    """Steps of every size, from a thousandth of the range to all of it."""
    steps = rng.normal(size=genes.shape) * _STEPS * 10 ** rng.uniform(-3, 0, genes.shape)
    return np.clip(genes + (steps * (rng.random(genes.shape) < rate)).astype(int), 0, _STEPS)
