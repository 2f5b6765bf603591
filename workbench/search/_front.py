"""The trade-off between several costs, by DEAP's NSGA-II."""

from collections.abc import Callable
from typing import Any

import numpy as np
from deap import tools

from workbench.search._history import GeneticRun
from workbench.search._operators import Individual
from workbench.search._progress import Progress, Watcher
from workbench.search._toolbox import Costs

_PARENTS, _CROSSED = 80, 0.1


def undominated(costs: np.ndarray) -> np.ndarray:
    """The rows that no other row matches or beats on every column, by rising first cost."""
    order = np.lexsort(costs.T[::-1])
    if costs.shape[1] == 2:
        second = costs[order, 1]
        return order[second < np.minimum.accumulate(np.append(np.inf, second[:-1]))]
    kept = list[int]()
    while len(order):
        kept.append(order[0])
        order = order[(costs[order] < costs[order[0]]).any(axis=1)]
    return np.array(kept, dtype=int)


def nsga2(
    toolbox: Any,
    costs_of: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    candidates: int,
    seed: np.random.SeedSequence,
    watcher: Watcher = False,
) -> GeneticRun:
    """`costs_of` gives [individual, objective] costs, and which are feasible."""
    rng, logbook, history = np.random.default_rng(seed), tools.Logbook(), list[float]()
    brood = int(np.clip(candidates // 300, 32, 640))
    children = toolbox.repair(toolbox.populate(brood, rng), rng)
    genes = front = children[:0]
    costs = front_costs = np.empty((0, 1))
    stopped = False
    try:
        with Progress(watcher, "Front", max(candidates // brood, 1)) as progress:
            while progress.done < progress.total:
                found, feasible = costs_of(children)
                if not len(genes):
                    costs = front_costs = found[:0]
                known = np.vstack([front_costs, found[feasible]])
                best = undominated(known)
                front, front_costs = np.vstack([front, children[feasible]])[best], known[best]
                genes, costs = _survivors(np.vstack([genes, children]), np.vstack([costs, found]))
                children = genes[rng.integers(len(genes), size=brood)]
                crossed = int(_CROSSED * brood)
                children[:crossed] = toolbox.mate(children[:crossed], children[-crossed:], rng)
                children = toolbox.repair(toolbox.mutate(children, 1 / genes.shape[1], rng), rng)
                history.append(float(front_costs[-1, 1]) if len(front) else np.nan)
                logbook.record(gen=len(history), feasible=int(feasible.sum()), front=len(front))
                progress.advance(1, history)
    except KeyboardInterrupt:
        if not history:
            raise
        stopped = True
    hall = front if len(front) else genes[[costs[:, 1].argmin()]]
    return GeneticRun(hall, -history[-1], bool(len(front)), history, logbook, stopped, hall)


def _survivors(genes: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    left, hopeful = np.unique(costs, axis=0, return_index=True)[1], list[int]()
    while len(left) and len(hopeful) < _PARENTS:  # DEAP's sort is slow: spare it the hopeless ranks
        rank = undominated(costs[left])
        hopeful += left[rank].tolist()
        left = np.delete(left, rank)
    people = [Individual([row], Costs(costs.shape[1])) for row in hopeful]
    for person in people:
        person.fitness.values = tuple(costs[person[0]])
    rows = (
        [person[0] for person in tools.selNSGA2(people, _PARENTS, nd="log")]
        if len(people) > 1
        else hopeful
    )
    return genes[rows], costs[rows]
