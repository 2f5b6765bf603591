"""Counts a search's evaluations, ends it when they are spent, and remembers the best points."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.search._progress import Progress

# Costs are finite, since pyswarms cannot rank infinite ones. Any infeasible one is above this.
INFEASIBLE = 1e15
_KEPT = 40


class Outcome(NamedTuple):
    """What is known of some points."""

    values: np.ndarray  # [point, objective], to minimise; NaN if there is none
    excess: np.ndarray  # [point]: how far past its limits; 0 within them
    margins: Callable[[], np.ndarray] | None = None  # [point, limit]: feasible at 0 or less

    @property
    def costs(self) -> np.ndarray:
        """[point, objective]: the values, with any feasible point below any other."""
        excess = np.where(np.isnan(self.values).any(axis=1), np.inf, self.excess)[:, None]
        values = np.clip(self.values, -INFEASIBLE, INFEASIBLE / 2)
        return np.where(excess > 0, INFEASIBLE * (1 + np.minimum(excess, 1e6)), values)


class Spent(Exception):
    """The search has had all its evaluations."""


class EvaluationBudget:
    """`measure`, but counted. The first objective decides what is best."""

    def __init__(
        self, measure: Callable[[np.ndarray], Outcome], budget: int, bar: Progress
    ) -> None:
        self.measure, self.budget, self.bar = measure, budget, bar
        self.spent, self.cost = 0, np.inf
        self.best: deque[np.ndarray] = deque(maxlen=_KEPT)  # each one beat the one before
        self.evaluations, self.history = list[int](), list[float]()  # NaN until one is feasible

    @property
    def left(self) -> int:
        return self.budget - self.spent

    def __call__(self, points: np.ndarray) -> Outcome:
        if not (count := min(len(points), self.left)):
            raise Spent
        outcome = self.measure(points[:count])
        costs = outcome.costs[:, 0]
        if costs.min() < self.cost:
            self.cost = float(costs.min())
            self.best.append(np.array(points[costs.argmin()]))
        self.spent += count
        self.evaluations.append(self.spent)
        self.history.append(self.cost if self.cost < INFEASIBLE else np.nan)
        self.bar.advance(count, self.history)
        if count < len(points):
            raise Spent
        return outcome

    def costs(self, points: np.ndarray) -> np.ndarray:
        return self(points).costs[:, 0]
