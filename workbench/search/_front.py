"""The trade-off between several costs, by DEAP's NSGA-II."""

from dataclasses import dataclass

import numpy as np
from deap import tools

from workbench.search._methods import SearchMethod, Task
from workbench.search._operators import Individual
from workbench.search._pareto import undominated
from workbench.search._toolbox import Costs

_PARENTS = 80
_CROSSED = 0.1  # of the children


@dataclass(frozen=True, kw_only=True)
class FrontSearch(SearchMethod):
    name = "front"

    def search(self, task: Task) -> None:
        rng = np.random.default_rng(task.seed)
        toolbox = task.box.operators(self.toolbox)
        brood = int(np.clip(task.budget.left // 300, 32, 640))
        crossed = int(_CROSSED * brood)

        genes = toolbox.repair(toolbox.populate(brood, rng), rng)
        genes = np.vstack([*task.starts, genes])
        costs = task.budget(genes).costs
        while task.budget.left:
            genes, costs = _survivors(genes, costs)
            children = genes[rng.integers(len(genes), size=brood)]
            children[:crossed] = toolbox.mate(children[:crossed], children[-crossed:], rng)
            children = toolbox.mutate(children, 1 / genes.shape[1], rng)
            children = toolbox.repair(children, rng)
            costs = np.vstack([costs, task.budget(children).costs])
            genes = np.vstack([genes, children])


def _survivors(genes: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The next parents. DEAP's sort is slow, so it is spared the ranks that have no chance."""
    left = np.unique(costs, axis=0, return_index=True)[1]
    rows = list[int]()
    while len(left) and len(rows) < _PARENTS:
        rank = undominated(costs[left])
        rows += left[rank].tolist()
        left = np.delete(left, rank)
    if len(rows) > _PARENTS:
        people = [Individual([row], Costs(costs.shape[1])) for row in rows]
        for person in people:
            person.fitness.values = tuple(costs[person[0]])
        rows = [person[0] for person in tools.selNSGA2(people, _PARENTS, nd="log")]
    return genes[rows], costs[rows]
