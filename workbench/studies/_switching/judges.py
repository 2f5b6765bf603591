"""What a radial state costs: by the equivalent where that is exact, else by OpenDSS."""

import numpy as np
import pandas as pd

from workbench.batch import _radial
from workbench.batch._evaluator import Evaluator
from workbench.batch._graph import Graph
from workbench.feeder._equipment.branches import Switch
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._limits.bounds import Bounds

_INFEASIBLE = 100.0  # of excess: so that any feasible state comes before any other
_DEAD_PU = 0.01


class Judge:
    """Gives the loss in kW and the excess past the limits, and remembers the best state."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.flows, self.diverged = graph, 0, 0
        self.best, self.best_cost = graph.today(), np.inf
        self._state = _radial.solved(graph.net, self.best)

    def figures(self, closed: np.ndarray) -> tuple[float, float]:
        self._state.closed[:] = closed
        _radial.solve_all(self.graph.net, self._state)
        self.flows += 1
        return 1000 * float(self._state.loss.sum()), float(self._state.excess.sum())

    def cost(self, closed: np.ndarray) -> tuple[float, bool]:
        """The loss with a penalty, and whether the state is feasible."""
        net, (loss_kw, excess) = self.graph.net, self.figures(closed)
        excess += _radial.NO_SOLUTION * max(self.operations(closed) - self.graph.most_operations, 0)
        cost = loss_kw + 1000 * net.weight * (excess + _INFEASIBLE * (excess > 0))
        if cost < self.best_cost - 1e-7:
            self.best, self.best_cost = closed.copy(), cost
        return cost, not excess

    def operations(self, closed: np.ndarray) -> int:
        return int((closed != self.graph.net.start).sum())

    def close(self) -> None:
        pass


class OpenDSSJudge(Judge):
    def __init__(
        self, graph: Graph, feeder: Feeder, bounds: Bounds, switches: dict[int, Switch]
    ) -> None:
        """`feeder` has its ties in service, so that its nodes keep their numbers."""
        super().__init__(graph)
        network, self.bounds, self.rows = base_of(feeder).network, bounds, list(switches)
        want = {*bounds.want, "loss_kva"}
        self.solve = Evaluator(feeder, list(switches.values()), want, bounds.watched, "opendss")
        self.idle = ~network.services.bus.isin(network.loaded_buses()).to_numpy()
        self.trio_of = pd.Index(network.three_phase).get_indexer(network.services.bus)
        self.seen: dict[bytes, tuple[float, float]] = {}

    def operations(self, closed: np.ndarray) -> int:
        return int((self.graph.by_branch(closed) != self.graph.was_closed).sum())

    def figures(self, closed: np.ndarray) -> tuple[float, float]:
        if not self.graph.feeds_all(closed):
            return 0.0, _radial.NO_SOLUTION
        return self.of_branches(self.graph.by_branch(closed))

    def of_branches(self, closed: np.ndarray) -> tuple[float, float]:
        """A bus that has no load may be left without a supply."""
        if (key := np.packbits(closed).tobytes()) not in self.seen:
            self.seen[key] = 0.0, _radial.NO_SOLUTION
            found, self.flows = self.solve(closed[self.rows]), self.flows + 1
            self.diverged += not found.converged[0]
            if found.converged[0]:
                dead = self.idle & (found.voltage_pu[0] < _DEAD_PU)
                found.voltage_pu[0, dead] = np.nan
                if found.unbalance_pct.size:
                    found.unbalance_pct[0, self.trio_of[dead & (self.trio_of >= 0)]] = np.nan
                excess = float(np.fmax(self.bounds.margins(found), 0).sum())
                self.seen[key] = float(found.loss_kva[0].real), excess + 0.01 * (excess > 0)
        return self.seen[key]

    def close(self) -> None:
        self.solve.__exit__()
