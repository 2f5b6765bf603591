"""A genetic search in which each child competes with its own parent, as a temperature falls.

Lineages stay apart while it is hot, so they explore; selection then gathers them on the best.
"""

from typing import Any

import numpy as np

from workbench.search._history import GeneticRun, History, Scored
from workbench.search._operators import Random

_SELECTIONS = 14  # in a run
_MOST_LINEAGES = 112
_INSIDE = 0.03  # the share of lineages that the weight of a penalty aims to keep feasible
_CROSSED = 0.04  # of each generation


def anneal(
    toolbox: Any, candidates: int, temperatures: tuple[float, float], seed: np.random.SeedSequence
) -> GeneticRun:
    """Evaluates at most `candidates` individuals. Temperatures are in the unit of the score.

    The toolbox is `evolve`'s, with also repair(genes, rng).
    """
    rng = np.random.default_rng(seed)
    history = History(kept=20, logged=False)
    count = int(np.clip(np.sqrt(candidates) / 3.5 // 16 * 16, 16, _MOST_LINEAGES))
    generations = max(candidates // count - 1, 1)
    rate = 30 / generations  # at which the weight of a penalty changes

    def evaluate(genes: np.ndarray) -> np.ndarray:
        """[individual, its score and the penalty within that]."""
        scored: Scored = toolbox.evaluate(genes)
        history.note(genes, scored)
        return np.column_stack(np.broadcast_arrays(scored.score, scored.penalty))

    try:
        genes = toolbox.repair(toolbox.populate(count, rng), rng)
        parents = evaluate(genes)
        weight = 0.1
        for generation, temperature in enumerate(np.geomspace(*temperatures, generations), 1):
            new_genes = _children(toolbox, genes, rng)
            children = evaluate(new_genes)
            weighing = np.array([1, 1 - weight])
            gain = (children - parents) @ weighing
            wins = gain > temperature * np.log(1 - rng.random(count))
            genes[wins] = new_genes[wins]
            parents[wins] = children[wins]

            # The best plans lie on a limit, so keep lineages on both sides of it.
            enough_feasible = np.count_nonzero(parents[:, 1] == 0) > _INSIDE * count
            weight *= np.exp(-rate if enough_feasible else rate)
            weight = min(max(weight, 1e-3), 10)

            if generation % max(generations // _SELECTIONS, 1) == 0:
                scores = parents @ weighing
                worst = np.argsort(scores)[: count // 4]
                chosen = toolbox.select(scores, count // 4, rng)
                genes[worst] = genes[chosen]
                parents[worst] = parents[chosen]
    except KeyboardInterrupt:
        return history.run(stopped=True)
    return history.run(stopped=False)


def _children(toolbox: Any, genes: np.ndarray, rng: Random) -> np.ndarray:
    """One for each lineage: a mutant, or now and then a cross with another lineage."""
    children = toolbox.mutate(genes, 1 / genes.shape[1], rng)
    crossed = np.flatnonzero(rng.random(len(genes)) < _CROSSED)
    if len(crossed):
        fathers = genes[rng.integers(len(genes), size=len(crossed))]
        children[crossed] = toolbox.mate(genes[crossed], fathers, rng)
    return toolbox.repair(children, rng)
