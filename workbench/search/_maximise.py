"""Either search on a user's own objective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of, whole
from workbench.search._genetic import GeneticSettings, evolve
from workbench.search._history import Scored, toolbox_of
from workbench.search._operators import Random, tournament, uniform_crossover
from workbench.search._progress import Watcher
from workbench.search._repeat import chosen_seed
from workbench.search._swarm import SwarmSettings, fly

_STEPS = 2**16  # the genetic search's genes are integers
_WORST = -1e300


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
    """
    one_of("method", method, ("genetic", "swarm"))
    least, most = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    usable = least.ndim == 1 and least.shape == most.shape and np.isfinite(most - least).all()
    if not usable or (least > most).any() or not (least < most).any():
        raise InputError("low and high cannot be used. Give each variable a finite low <= high.")
    population = whole("population", population, 4)
    generations, seed = (
        whole("evaluations", evaluations, population) // population,
        chosen_seed(seed),
    )

    def scored(points: np.ndarray) -> np.ndarray:
        values = np.asarray(score(points), dtype=float)
        if values.shape != (len(points),):
            raise InputError(
                f"score gave shape {values.shape} for {len(points)} rows. Return a number a row."
            )
        return np.nan_to_num(values, nan=_WORST, neginf=_WORST)

    def decoded(genes: np.ndarray) -> np.ndarray:
        return least + (most - least) * np.clip(genes / _STEPS, 0, 1)

    def evaluate(genes: np.ndarray) -> Scored:
        values = scored(decoded(genes))
        return Scored(values, np.ones(len(values), dtype=bool), values)

    stream = np.random.SeedSequence(seed)
    run: Any
    if method == "swarm":
        # Clerc and Kennedy's constriction coefficients.
        swarm = SwarmSettings(population, generations, 1.496, 1.496, (0.73, 0.73))
        run = fly(scored, least, most, swarm, stream, progress)
        best = run.best
    else:
        rate = min(1 / len(least), 0.5)
        settings = GeneticSettings(population, generations, 1, 0.04, (0.8, 0.8), (rate, rate))
        operators = toolbox_of(
            toolbox,
            populate=lambda count, rng: rng.integers(_STEPS + 1, size=(count, len(least))),
            evaluate=evaluate,
            select=tournament,
            mate=uniform_crossover,
            mutate=_nudged,
        )
        run = evolve(operators, settings, stream, progress)
        best = decoded(run.hall[0])
    spent = population * np.arange(1, len(run.history) + 1)
    history = pd.DataFrame({"evaluations": spent, "best": run.history})
    return Maximum(tuple(best.tolist()), run.score, int(spent[-1]), history, seed, run.stopped)


def _nudged(genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
    """Steps of every size, from a thousandth of the range to all of it."""
    steps = rng.normal(size=genes.shape) * _STEPS * 10 ** rng.uniform(-3, 0, genes.shape)
    return np.clip(genes + (steps * (rng.random(genes.shape) < rate)).astype(int), 0, _STEPS)
