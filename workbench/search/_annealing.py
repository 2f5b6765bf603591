"""A genetic search in which each child competes with its own parent, as a temperature falls.

Lineages stay apart while it is hot, so they explore; selection then gathers them on the best.
"""

from typing import Any

import numpy as np

from workbench.search._diary import Diary, GeneticRun, Scored
from workbench.search._progress import Progress, Watcher

_SELECTIONS = 14  # in a run
_MOST_LINEAGES = 112
_CROSSED = 0.04  # of each generation


def anneal(
    toolbox: Any,
    candidates: int,
    temperatures: tuple[float, float],
    seed: np.random.SeedSequence,
    watcher: Watcher = False,
) -> GeneticRun:
    """Evaluates at most `candidates` individuals. Temperatures are in the unit of the score.

    The toolbox is `evolve`'s, with also repair(genes, rng) and neighbours(one individual).
    """
    rng, diary = np.random.default_rng(seed), Diary(kept=20)
    count = int(np.clip(np.sqrt(candidates) / 3.5 // 16 * 16, 16, _MOST_LINEAGES))
    generations = max(int(0.93 * candidates) // count - 1, 1)
    try:
        with Progress(watcher, "Search", candidates) as progress:

            def evaluate(genes: np.ndarray) -> np.ndarray:
                scored: Scored = toolbox.evaluate(genes)
                diary.note(genes, scored)
                progress.advance(len(genes), diary.history)
                return scored.score

            genes = toolbox.repair(toolbox.populate(count, rng), rng)
            scores = evaluate(genes)
            for generation, temperature in enumerate(np.geomspace(*temperatures, generations), 1):
                children = toolbox.mutate(genes, 1 / genes.shape[1], rng)
                if len(rows := np.flatnonzero(rng.random(count) < _CROSSED)):
                    children[rows] = toolbox.mate(
                        genes[rows], genes[rng.integers(count, size=len(rows))], rng
                    )
                children = toolbox.repair(children, rng)
                found = evaluate(children)
                kept = found - scores > temperature * np.log(1 - rng.random(count))
                genes[kept], scores[kept] = children[kept], found[kept]
                if generation % max(generations // _SELECTIONS, 1) == 0:
                    worst, better = (
                        np.argsort(scores)[: count // 4],
                        toolbox.select(scores, count // 4, rng),
                    )
                    genes[worst], scores[worst] = genes[better], scores[better]

            polished = None
            while polished != diary.hall[0] and (left := int(candidates - progress.done)):
                polished = diary.hall[0]  # local search: every single move from the best
                moves = toolbox.repair(
                    rng.permutation(toolbox.neighbours(np.array(polished)))[:left], rng
                )
                for start in range(0, len(moves), count):
                    evaluate(moves[start : start + count])
            progress.advance(candidates, diary.history)
    except KeyboardInterrupt:
        return diary.run(stopped=True)
    return diary.run(stopped=False)
