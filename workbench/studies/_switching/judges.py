"""What a radial state costs: by the equivalent where that is exact, else by OpenDSS."""

import numpy as np

from workbench.batch import _radial
from workbench.batch._evaluator import Evaluator
from workbench.feeder._feeder import Feeder
from workbench.feeder._knobs import Switch
from workbench.feeder._limits import Bounds
from workbench.studies._switching.graph import Graph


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
        excess += _radial.NO_SOLUTION * max(np.sum(closed != net.start) - net.most_operations, 0)
        cost = loss_kw + 1000 * net.weight * excess
        if cost < self.best_cost - 1e-7:
            self.best, self.best_cost = closed.copy(), cost
        return cost, not excess

    def close(self) -> None:
        pass


class OpenDSSJudge(Judge):
    def __init__(self, graph: Graph, feeder: Feeder, bounds: Bounds) -> None:
        """`feeder` has its ties enabled and opened, so that its nodes keep their numbers."""
        super().__init__(graph)
        branches, self.bounds = graph.network.branches, bounds
        pairs = [(e, row) for e in np.flatnonzero(graph.net.switch) for row in graph.members[e]]
        self.edges = np.array([edge for edge, _ in pairs])
        knobs = [Switch(branches.dss[row], float(branches.closed[row])) for _, row in pairs]
        self.solve = Evaluator(feeder, knobs, {*bounds.want, "loss_kva"}, bounds.watched, "opendss")
        self.seen: dict[bytes, tuple[float, float]] = {}

    def figures(self, closed: np.ndarray) -> tuple[float, float]:
        if (key := np.packbits(closed).tobytes()) not in self.seen:
            self.seen[key] = 0.0, _radial.NO_SOLUTION
            if self.graph.feeds_all(closed):
                found, self.flows = self.solve(closed[self.edges]), self.flows + 1
                self.diverged += not found.converged[0]
                if found.converged[0]:
                    excess = float(np.maximum(self.bounds.margins(found), 0).sum())
                    self.seen[key] = float(found.loss_kva[0].real), excess + 0.01 * (excess > 0)
        return self.seen[key]

    def close(self) -> None:
        self.solve.__exit__()
