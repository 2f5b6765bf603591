"""A genetic search in which each child competes with its own parent, as a temperature falls.

Lineages stay apart while it is hot, so they explore; selection then gathers them on the best.
"""

from typing import Any

import numpy as np

from workbench.search._history import GeneticRun, History, Scored
from workbench.search._progress import Progress, Watcher

_SELECTIONS = 14  # in a run
_MOST_LINEAGES = 112
_INSIDE = 0.03  # the share of lineages that the weight of a penalty aims to keep feasible
_CROSSED = 0.04  # of each generation


def anneal(
    toolbox: Any,
    candidates: int,
    temperatures: tuple[float, float],
    seed: np.random.SeedSequence,
    watcher: Watcher = False,
    polish: bool = True,
) -> GeneticRun:
    """Evaluates at most `candidates` individuals. Temperatures are in the unit of the score.

    The toolbox is `evolve`'s, with also repair(genes, rng) and neighbours(one individual).
    """
    rng, history = np.random.default_rng(seed), History(kept=20)
    count = int(np.clip(np.sqrt(candidates) / 3.5 // 16 * 16, 16, _MOST_LINEAGES))
    generations = max(int((0.93 if polish else 1) * candidates) // count - 1, 1)
    try:
        with Progress(watcher, "Search", candidates) as progress:

            def evaluate(genes: np.ndarray) -> np.ndarray:
                scored: Scored = toolbox.evaluate(genes)
                history.note(genes, scored)
                progress.advance(len(genes), history.best)
                return np.column_stack(np.broadcast_arrays(scored.score, scored.penalty))

            genes = toolbox.repair(toolbox.populate(count, rng), rng)
            held, weight = evaluate(genes), 0.1
            for generation, temperature in enumerate(np.geomspace(*temperatures, generations), 1):
                children = toolbox.mutate(genes, 1 / genes.shape[1], rng)
                if len(rows := np.flatnonzero(rng.random(count) < _CROSSED)):
                    children[rows] = toolbox.mate(
                        genes[rows], genes[rng.integers(count, size=len(rows))], rng
                    )
                children = toolbox.repair(children, rng)
                found, mix = evaluate(children), np.array([1, 1 - weight])
                kept = (found - held) @ mix > temperature * np.log(1 - rng.random(count))
                genes[kept], held[kept] = children[kept], found[kept]
                # The best plans lie on a limit, so keep lineages on both sides of it.
                inside = np.count_nonzero(held[:, 1] == 0) > _INSIDE * count
                weight = min(max(weight * np.exp((-1) ** inside * 30 / generations), 1e-3), 10)
                if generation % max(generations // _SELECTIONS, 1) == 0:
                    worst = np.argsort(held @ mix)[: count // 4]
                    better = toolbox.select(held @ mix, count // 4, rng)
                    genes[worst], held[worst] = genes[better], held[better]

            polished = None
            while (
                polish and polished != history.hall[0] and (left := int(candidates - progress.done))
            ):
                polished = history.hall[0]  # local search: every single move from the best
                moves = toolbox.repair(
                    rng.permutation(toolbox.neighbours(np.array(polished)))[:left], rng
                )
                for start in range(0, len(moves), count):
                    evaluate(moves[start : start + count])
            progress.advance(candidates, history.best)
    except KeyboardInterrupt:
        return history.run(stopped=True)
    return history.run(stopped=False)
