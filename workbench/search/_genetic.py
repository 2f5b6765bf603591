"""The generational genetic algorithm, on a DEAP toolbox."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import InputError, whole, within
from workbench._kinds import saved_as
from workbench._progress import Progress, Watcher
from workbench.search._history import GeneticRun, History, Scored
from workbench.search._operators import Random

_KICK_CROSSOVER, _KICK_MUTATION = 0.10, 0.70


@saved_as("GeneticSettings")
@dataclass(frozen=True)
class GeneticSettings:
    """The defaults are Santos's (2015). A pair of rates goes in a line from first to last.

    individuals, generations: how many of each. crossover: the share of children that are crossed.
    chained: runs in a row, each from a new population and the best of the one before.
    mutation: the chance for each gene. elite: the share that passes on unchanged.
    kick_after: generations for which an infeasible best may stand before it is shaken off.
    stop_after: generations without a better score that end a run.
    """

    individuals: int = 100
    generations: int = 500
    chained: int = 4
    elite: float = 0.02
    crossover: tuple[float, float] = (0.60, 0.35)
    mutation: tuple[float, float] = (0.005, 0.015)
    kick_after: int | None = 50
    stop_after: int | None = None

    def __post_init__(self) -> None:
        for name in ("individuals", "generations", "chained", "kick_after", "stop_after"):
            if getattr(self, name) is not None or not name.endswith("after"):
                least = 4 if name == "individuals" else 1
                object.__setattr__(self, name, whole(name, getattr(self, name), least))
        within("elite", self.elite, 0, 0.5)
        for name in ("crossover", "mutation"):
            rates = getattr(self, name)
            rates = (rates, rates) if np.ndim(rates) == 0 else rates
            if np.shape(rates) != (2,):
                raise InputError(f"{name}={rates!r} cannot be used. Give a rate, or (first, last).")
            object.__setattr__(self, name, tuple(within(name, rate, 0, 1) for rate in rates))


def evolve(
    toolbox: Any, settings: GeneticSettings, seed: np.random.SeedSequence, watcher: Watcher = False
) -> GeneticRun:
    """The toolbox has populate(count, rng), evaluate(genes), select, mate and mutate.

    Row 0 of a new population should be an individual that is known to be valid.
    """
    rng, history, champion = np.random.default_rng(seed), History(kept=10), None
    try:
        with Progress(
            watcher, "Genetic search", settings.chained * settings.generations
        ) as progress:
            for _ in range(settings.chained):
                genes = toolbox.populate(settings.individuals, rng)
                if champion is not None:
                    genes[-1] = champion
                champion = _one_link(toolbox, settings, genes, rng, history, progress)
    except KeyboardInterrupt:
        return history.run(stopped=True)
    return history.run(stopped=False)


def _one_link(
    toolbox: Any,
    settings: GeneticSettings,
    genes: np.ndarray,
    rng: Random,
    history: History,
    progress: Progress,
) -> np.ndarray:
    valid, record, stalled = genes[0].copy(), -np.inf, 0
    elite = max(round(settings.elite * len(genes)), 1)
    rates = (
        np.linspace(*pair, settings.generations) for pair in (settings.crossover, settings.mutation)
    )
    for left, crossover, mutation in zip(range(settings.generations, 0, -1), *rates, strict=True):
        scored: Scored = toolbox.evaluate(genes)
        history.note(genes, scored)
        order = np.argsort(-scored.score, kind="stable")
        best = order[0]
        record, stalled = (
            (scored.score[best], 0) if scored.score[best] > record else (record, stalled + 1)
        )
        ended = left == 1 or stalled == settings.stop_after
        progress.advance(left if ended else 1, history.best)
        if ended:
            break
        if stalled == settings.kick_after and not scored.feasible[best]:
            genes = _bred(
                toolbox, genes, scored.score, len(genes), _KICK_CROSSOVER, _KICK_MUTATION, rng
            )
            genes[0], record, stalled = valid, -np.inf, 0
        else:
            children = _bred(
                toolbox, genes, scored.score, len(genes) - elite, crossover, mutation, rng
            )
            genes = np.concatenate([genes[order[:elite]], children])
    return genes[best]


def _bred(
    toolbox: Any,
    genes: np.ndarray,
    scores: np.ndarray,
    count: int,
    crossover: float,
    mutation: float,
    rng: Random,
) -> np.ndarray:
    """Children by crossover or else by cloning; all may then mutate."""
    crossed = rng.binomial(count, crossover)
    parents = genes[toolbox.select(scores, count + crossed, rng)]
    children = parents[:count]
    if crossed:
        children[:crossed] = toolbox.mate(children[:crossed], parents[count:], rng)
    return toolbox.mutate(children, mutation, rng)
