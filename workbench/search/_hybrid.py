"""The default search: annealed evolution, and then local search from its best points."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.search._annealing import anneal
from workbench.search._budget import EvaluationBudget
from workbench.search._local import descend
from workbench.search._methods import Exhaustive, Scoring, SearchMethod, Task
from workbench.search._operators import Random

# The share of the evaluations that annealing takes. Real genes leave more to local search.
_ANNEALED, _ANNEALED_IF_WHOLE = 0.45, 0.93
_LEAST_TO_ANNEAL = 2200  # evaluations; with fewer, a greedy evolution does better
_TEMPERATURES = (0.03, 0.0005)  # of the spread of the first generation's values
_LEAST_PENALTY = 0.003  # on the same scale
_PATIENCE = 25
_GREEDY, _LEAST_GREEDY = 0.5, 300  # its share of the evaluations, and the least that it takes
_GUESSED, _PARENTS = 0.3, 3  # the share of the evaluations that it starts with, and its parents


@dataclass(frozen=True, kw_only=True)
class Hybrid(SearchMethod):
    """A search of the usual length has a warm start, and some patience. Others have neither.

    patience: fresh starts of the local search with no gain, after which it ends.
    warm_start: it begins with the problem's own start, if it has one, whose work is not counted.
    """

    name = "hybrid"
    patience: int | None = None
    warm_start: bool = False

    def search(self, task: Task) -> None:
        box, budget, advice = task.box, task.budget, task.advice
        rng = np.random.default_rng(task.seed.spawn(1)[0])
        is_warm = advice.has_start and (self.warm_start or task.is_usual_length)
        if is_warm:
            budget(box.start()[None])
            advice.start(budget, rng)
            if advice.is_enough:
                return
        if box.size() <= budget.left:
            Exhaustive().search(task)
            return

        for start in [box.start(), *task.starts]:
            budget(start[None])
        if budget.left >= _LEAST_TO_ANNEAL:
            waiting = self._annealed(task)
        else:
            if not is_warm:
                _evolve_greedily(box.operators(self.toolbox), task, rng)
            waiting = [budget.best[-1]]
        self._search_locally(task, waiting, rng)

    def _annealed(self, task: Task) -> list[np.ndarray]:
        """Its best points that differ in their whole genes, the best first."""
        box, budget = task.box, task.budget
        share = _ANNEALED_IF_WHOLE if box.whole.all() else _ANNEALED
        planned = int(share * budget.left)
        known = [budget.best[-1], *task.starts]

        def populate(count: int, rng: Random) -> np.ndarray:
            return np.vstack([*known, box.populate(count, rng)[1:]])[:count]

        mutate = task.advice.mutation(box, budget, planned)
        planned = int(share * budget.left)  # the mutation may have set some aside
        scoring = Scoring(budget, _LEAST_PENALTY)
        toolbox = box.operators(self.toolbox, evaluate=scoring, populate=populate, mutate=mutate)
        run = anneal(toolbox, planned, _TEMPERATURES, task.seed)
        if run.stopped:
            raise KeyboardInterrupt

        distinct: dict[bytes, np.ndarray] = {}
        for genes in [budget.best[-1], *run.hall.astype(box.dtype)]:
            distinct.setdefault(genes[box.whole].tobytes(), genes)
        return list(distinct.values())

    def _search_locally(self, task: Task, waiting: list[np.ndarray], rng: Random) -> None:
        """From each point that is waiting, and then from mutants of the best."""
        box, budget = task.box, task.budget
        visited = set[bytes]()
        patience = self.patience or (_PATIENCE if task.is_usual_length else math.inf)
        idle = 0
        while idle < patience:
            record = budget.cost
            start = waiting.pop(0) if waiting else budget.best[-1]
            while start[box.whole].tobytes() in visited and rng.random() < 0.9:
                moved = box.move(budget.best[-1][None], rng)
                start = box.repair(box.mutate(moved, 0, rng), rng)[0]
            descend(box, budget, start, rng, visited)
            has_gained = budget.cost < record - 1e-6 * abs(record)
            idle = 0 if has_gained else idle + 1


def _evolve_greedily(toolbox: Any, task: Task, rng: Random) -> None:
    """For a small budget: a few guesses, and then mutants of the best few so far."""
    budget: EvaluationBudget = task.budget
    until = budget.spent + max(_GREEDY * budget.left, _LEAST_GREEDY)
    brood = int(np.clip(np.sqrt(budget.evaluations) / 3, 2, 16))
    count = int(np.clip(_GUESSED * budget.left, 6, 64))

    genes = toolbox.repair(task.box.guess(count, rng), rng)
    costs = budget.costs(genes)
    genes = np.vstack([budget.best[-1], genes])
    costs = np.append(budget.cost, costs)
    while budget.spent < until:
        best = np.unique(costs, return_index=True)[1][:_PARENTS]
        genes, costs = genes[best], costs[best]
        parents = rng.integers(len(genes), size=(2, brood)).min(axis=0)
        children = toolbox.mutate(genes[parents], 1 / genes.shape[1], rng)
        children = toolbox.repair(children, rng)
        costs = np.append(budget.costs(children), costs)
        genes = np.vstack([children, genes])
