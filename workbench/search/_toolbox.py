"""A box and a cost as a stock DEAP toolbox, for `deap.algorithms` and `deap.tools`."""

import copy
import random
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from deap import base, tools

from workbench.search._box import Box
from workbench.search._operators import Individual


class Costs(base.Fitness):  # type: ignore[misc]
    """A fitness to minimise, with any number of objectives, and no class made at run time."""

    def __init__(self, count: int = 1) -> None:
        self.weights = (-1.0,) * count
        super().__init__()

    def __deepcopy__(self, memo: Any) -> "Costs":
        return copy.copy(self)


def stock_toolbox(box: Box, cost: Callable[[np.ndarray], np.ndarray], objectives: int) -> Any:
    """Its individuals are lists of floats. They draw from `random`, as DEAP's operators do."""
    toolbox, limits = base.Toolbox(), {"low": box.low.tolist(), "up": box.high.tolist()}
    toolbox.register("individual", _individual, box, objectives)
    toolbox.register("population", tools.initRepeat, list, toolbox.individual)
    toolbox.register("evaluate", _evaluate, cost)
    toolbox.register("map", _map)
    toolbox.register("clone", _clone)
    toolbox.register("mate", _within, tools.cxSimulatedBinaryBounded, eta=5, **limits)
    rate = min(1.5 / len(box.low), 0.5)
    toolbox.register("mutate", _within, tools.mutPolynomialBounded, eta=5, indpb=rate, **limits)
    select = partial(tools.selTournament, tournsize=3) if objectives == 1 else tools.selNSGA2
    toolbox.register("select", select)
    return toolbox


def _individual(box: Box, objectives: int) -> Individual:
    return Individual(map(random.uniform, box.low.tolist(), box.high.tolist()), Costs(objectives))


def _clone(one: Any) -> Any:
    return (
        Individual(one, copy.copy(one.fitness)) if type(one) is Individual else copy.deepcopy(one)
    )


def _evaluate(cost: Callable[[np.ndarray], np.ndarray], one: Sequence[float]) -> tuple[float, ...]:
    return tuple(np.ravel(cost(np.array([one], dtype=float))).tolist())


def _map(function: Any, *groups: Iterable[Any]) -> list[Any]:
    """A generation's evaluations as one batch; any other function one by one."""
    if getattr(function, "func", None) is not _evaluate:
        return list(map(function, *groups))
    if not (people := list(groups[0])):
        return []
    costs = function.args[0](np.array(people, dtype=float))
    return list(map(tuple, costs.reshape(len(people), -1).tolist()))


def _within(operator: Any, *people: Any, low: list[float], up: list[float], **options: Any) -> Any:
    """DEAP's bounded operators give complex numbers if another has left a gene outside."""
    for one in people:
        one[:] = map(min, map(max, one, low), up)
    return operator(*people, low=low, up=up, **options)
