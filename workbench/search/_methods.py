"""What every built-in search shares, and the three that are short."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from workbench.search._box import Box
from workbench.search._budget import EvaluationBudget, Outcome
from workbench.search._genetic import GeneticSettings, evolve
from workbench.search._history import Scored
from workbench.search._operators import Random
from workbench.search._swarm import constricted, run_swarm

_PARTICLES = 40
_WORST_EXCESS = 1e3


class Advice:
    """What a problem knows that can shorten a search. This one knows nothing."""

    has_start = False  # `start` tries some good points
    is_enough = False  # and no search would improve on them

    def start(self, budget: EvaluationBudget, rng: Random) -> None:
        """Tries the points that are known to be good."""

    def mutation(self, box: Box, budget: EvaluationBudget, planned: int) -> Any:
        """The mutation for a search that plans so many evaluations."""
        return box.mutate


class Task(NamedTuple):
    """One run. Its answer is the best point that `budget` has been asked about."""

    box: Box
    budget: EvaluationBudget
    seed: np.random.SeedSequence
    starts: Sequence[np.ndarray] = ()
    advice: Advice = Advice()
    is_usual_length: bool = False  # the user has not said how many evaluations it is to take


@dataclass(frozen=True, kw_only=True)
class SearchMethod:
    """toolbox: a DEAP toolbox whose "select", "mate" or "mutate" replaces the method's own.

    follow: the figure that the history shows, if not the objective.
    usual_evaluations: the most that it takes unless told, on a feeder that can afford them.
    """

    name: ClassVar[str]
    toolbox: Any = None
    follow: str = ""
    usual_evaluations: int | None = None

    def search(self, task: Task) -> None:
        """It may end by raising Spent, or KeyboardInterrupt if the user stops it."""
        raise NotImplementedError


class Scoring:
    """Scores on the scale of the first generation's values, less a penalty past the limits."""

    def __init__(self, budget: EvaluationBudget, step: float) -> None:
        """step: the least penalty, so that a point just past a limit is not taken for one on it."""
        self.budget = budget
        self.step = step
        self.scale = 0.0

    def __call__(self, genes: np.ndarray) -> Scored:
        return self.of_outcome(self.budget(genes))

    def of_outcome(self, outcome: Outcome) -> Scored:
        values = outcome.values[:, 0]
        known = np.isfinite(values)
        if not self.scale and known.any():
            first = values[known]
            self.scale = float(np.median(first) - first.min()) or float(np.ptp(first))
        excess = np.where(known, np.minimum(outcome.excess, _WORST_EXCESS), _WORST_EXCESS)
        penalty = excess * (1 + excess) + self.step * (excess > 0)
        score = -np.where(known, values, 0) / (self.scale or 1) - penalty
        return Scored(score, excess == 0, outcome.shown, penalty)


@dataclass(frozen=True, kw_only=True)
class Exhaustive(SearchMethod):
    """Tries every point that the box allows."""

    name = "exhaustive"

    def search(self, task: Task) -> None:
        for genes in task.box.everything():
            allowed = genes[task.box.allows(genes)]
            if len(allowed):
                task.budget(allowed)
            task.budget.bar.advance(len(genes) - len(allowed), task.budget.shown)


@dataclass(frozen=True, kw_only=True)
class Generational(SearchMethod):
    """A generational genetic algorithm on the box's whole genes."""

    name = "generational"
    settings: GeneticSettings

    def search(self, task: Task) -> None:
        box = task.box
        scoring = Scoring(task.budget, step=100)
        task.budget(box.start()[None])
        toolbox = box.operators(
            self.toolbox, evaluate=lambda genes: scoring(box.inside(genes)), mutate=box.scatter
        )
        if evolve(toolbox, self.settings, task.seed).stopped:
            raise KeyboardInterrupt


@dataclass(frozen=True, kw_only=True)
class Swarm(SearchMethod):
    """pyswarms, with the constriction coefficients."""

    name = "swarm"

    def search(self, task: Task) -> None:
        box, budget = task.box, task.budget
        for start in task.starts:
            budget(start[None])

        def score(positions: np.ndarray) -> np.ndarray:
            return -budget.costs(box.inside(positions))

        settings = constricted(_PARTICLES, budget.left // _PARTICLES + 1)
        if run_swarm(score, box.low, box.high, settings, task.seed).stopped:
            raise KeyboardInterrupt
