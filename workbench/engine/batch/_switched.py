"""The evaluator for plans that operate switches."""

from contextlib import suppress
from typing import Any

import numpy as np

from workbench.engine.batch._evaluator import Evaluator, Solver
from workbench.engine.batch._graph import Graph
from workbench.engine.batch._radial_solver import RadialSolver
from workbench.feeder import Feeder, Figures, NotCovered


class Switched(Evaluator):
    """`feeder` has its ties in service, so that its nodes keep their numbers.

    `graph` is its equivalent, if that stands for it.
    """

    def __init__(self, graph: Graph | None, feeder: Feeder, *arguments: Any) -> None:
        self.graph = graph
        super().__init__(feeder, *arguments)

    def _make_batch(self, precision: str) -> Solver:
        if self.graph is not None:
            with suppress(NotCovered):
                return RadialSolver(self.graph, self.equipment, self.meter)
        return super()._make_batch(precision)

    def __call__(self, values: np.ndarray) -> Figures:
        return self.meter.with_dead(super().__call__(values))

    def _in_opendss(self, values: np.ndarray) -> Figures:
        distinct, rows = np.unique(values, axis=0, return_inverse=True)
        return super()._in_opendss(distinct).rows(rows.ravel())
