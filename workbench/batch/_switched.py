"""The evaluator for plans that operate switches."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.batch._evaluator import Evaluator
from workbench.batch._graph import Graph
from workbench.batch._radial_solver import RadialSolver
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

    def _make_batch(self, exact: bool) -> Any:
        if self.graph is None:
            raise NotCovered(
                "switching on any but balanced lines with no charging and constant-power loads"
            )
        return RadialSolver(self.graph, self.equipment, self.meter)

    def _in_opendss(self, values: np.ndarray) -> Figures:
        """A bus that has no load may be left without a supply: it then reads as the source."""
        distinct, rows = np.unique(values, axis=0, return_inverse=True)
        found = super()._in_opendss(distinct)
        plans, dead = np.nonzero(self.idle & (found.voltage_pu < _DEAD_PU))
        found.voltage_pu[plans, dead] = found.voltage_pu[plans, self.source]
        if found.unbalance_pct.size:
            whole = self.trio_of[dead] >= 0
            found.unbalance_pct[plans[whole], self.trio_of[dead[whole]]] = 0
        return found.rows(rows.ravel())
