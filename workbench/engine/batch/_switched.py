"""The evaluator for plans that operate switches."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.engine.batch._evaluator import Evaluator, Solver
from workbench.engine.batch._graph import Graph
from workbench.engine.batch._radial_solver import RadialSolver
from workbench.feeder import Feeder, Figures, NotCovered, base_of

_DEAD_PU = 0.01


class Switched(Evaluator):
    """`feeder` has its ties in service, so that its nodes keep their numbers.

    `graph` is its equivalent, if that stands for it.
    """

    def __init__(self, graph: Graph | None, feeder: Feeder, *arguments: Any) -> None:
        self.graph, network = graph, base_of(feeder).network
        super().__init__(feeder, *arguments)
        self.idle = ~network.services.bus.isin(network.loaded_buses()).to_numpy()
        self.trio_of = pd.Index(network.three_phase).get_indexer(network.services.bus)
        self.source = int(network.services.bus.isin(network.source_buses).argmax())

    def _make_batch(self, precision: str) -> Solver:
        if self.graph is not None:
            with suppress(NotCovered):
                return RadialSolver(self.graph, self.equipment, self.meter)
        return super()._make_batch(precision)

    def __call__(self, values: np.ndarray) -> Figures:
        """A bus that has no load may be left without a supply.

        It is then marked `dead`, and reads as the source, so that it is never an extreme.
        """
        found = super().__call__(values)
        if not (self.idle.any() and found.voltage_pu.size):
            return found
        dead = self.idle & (found.voltage_pu < _DEAD_PU)
        plans, services = np.nonzero(dead)
        found.voltage_pu[plans, services] = found.voltage_pu[plans, self.source]
        if found.unbalance_pct.size:
            whole = self.trio_of[services] >= 0
            found.unbalance_pct[plans[whole], self.trio_of[services[whole]]] = 0
        return replace(found, dead=dead) if len(plans) else found

    def _in_opendss(self, values: np.ndarray) -> Figures:
        distinct, rows = np.unique(values, axis=0, return_inverse=True)
        return super()._in_opendss(distinct).rows(rows.ravel())
