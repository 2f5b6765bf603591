"""García Cabezas's integer searches (section 3.5): depth first, and branch and bound."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench._errors import InputError
from workbench.engine.proofs import Graph, mesh_of
from workbench.search import Progress
from workbench.studies.garcia2007.newton import Currents, Minimum
from workbench.studies.garcia2007.voltages import Voltages

_NODES_SHOWN = 5000


@dataclass
class Search:
    """Starts with every switch closed. `closed` is the best radial state so far."""

    graph: Graph
    model: Currents | Voltages
    progress: Progress
    closed: Any = None
    best: Any = None
    records: list[tuple[np.ndarray, Minimum]] = field(default_factory=list)  # each in turn the best
    solves: int = 0
    finished: bool = True
    path: list[tuple[int, Minimum]] = field(
        default_factory=list
    )  # each edge opened, and what follows
    nodes: list[tuple[Any, ...]] = field(
        default_factory=list
    )  # parent, edge, decision, objective, fate

    def _solve(self, closed: np.ndarray) -> Minimum:
        self.solves += 1
        return self.model.solve(closed)

    def _start(self) -> tuple[np.ndarray, np.ndarray, Minimum]:
        net = self.graph.net
        closed = np.ones(len(net.z), dtype=bool)
        return closed, mesh_of(net, self.graph.today(), net.load).loops, self._solve(closed)

    def _estimates(self, solution: Minimum, free: np.ndarray) -> np.ndarray:
        """Equation 3.49, ½·i²·H, for the switches that may open."""
        return np.where(free, 0.5 * np.abs(solution.current) ** 2 * self.model.diagonal, np.inf)

    def depth_first(self, exact: bool) -> None:
        """Opens the least estimate (method A), or tries every switch and takes the best (B)."""
        closed, loops, solution = self._start()
        self.path = [(-1, solution)]
        for _ in range(loops.shape[1]):
            free = self.graph.net.switch & loops.any(axis=1)  # so that no load is cut off
            edges = np.flatnonzero(free) if exact else [self._estimates(solution, free).argmin()]
            tried = []
            for one in edges:
                tried.append((int(one), self._solve(_without(closed, one))))
                self.progress.advance(1 / len(edges) / loops.shape[1])
            edge, solution = min(tried, key=lambda pair: pair[1].objective)
            closed, loops = _without(closed, edge), _loops_without(loops, edge)
            self.path.append((edge, solution))
        self._keep(closed, solution)

    def _keep(self, closed: np.ndarray, solution: Minimum) -> None:
        self.records.append((closed, solution))
        self.closed, self.best = closed, solution

    def branch_and_bound(self, time_limit_s: float) -> None:
        """Each node opens a switch or, on backtracking, keeps it closed for good."""
        net, started = self.graph.net, time.monotonic()
        group = np.where(
            net.source_v > 0, -1, np.arange(len(net.load))
        )  # joined by what stays closed
        for a, b in net.ends[~net.switch]:
            group[group == group[a]] = group[b]
        closed, loops, solution = self._start()
        stack = [
            (
                self._note(-1, -1, "", solution, "branched"),
                closed,
                loops,
                solution,
                net.switch,
                group,
            )
        ]
        while stack:
            node, closed, loops, solution, free, group = stack.pop()
            free = free & loops.any(axis=1)
            if not free.any() or (self.best and solution.objective >= self.best.objective):
                continue
            spent = time.monotonic() - started
            self.progress.advance(max(spent / time_limit_s - self.progress.done, 0))
            if spent > time_limit_s and self.best:
                self.finished = False
                return
            edge = int(self._estimates(solution, free).argmin())
            (a, b), rest = group[net.ends[edge]], _without(free, edge)
            opened, left = _without(closed, edge), _loops_without(loops, edge)
            found = self._solve(opened)
            hopeless = self.best and found.objective >= self.best.objective
            fate = "pruned" if hopeless else "branched" if left.any() else "best so far"
            child = self._note(node, edge, "open", found, fate)
            if a != b:
                kept = self._note(node, edge, "keep closed", solution, "branched")
                stack.append((kept, closed, loops, solution, rest, np.where(group == a, b, group)))
            if fate == "branched":
                stack.append((child, opened, left, found, rest, group))
            elif not hopeless:
                self._keep(opened, found)
        if self.best is None:
            raise InputError("No radial state exists with these switches. Name more of them.")

    def _note(self, parent: int, edge: int, decision: str, solution: Minimum, fate: str) -> int:
        if len(self.nodes) < _NODES_SHOWN:
            self.nodes.append((parent, edge, decision, solution.objective, fate))
        return len(self.nodes) - 1


def _without(flags: np.ndarray, edge: Any) -> np.ndarray:
    rest = flags.copy()
    rest[edge] = False
    return rest


def _loops_without(loops: np.ndarray, edge: int) -> np.ndarray:
    """The loops through an edge merge as it opens, and one of them is gone."""
    return loops ^ (loops[:, [loops[edge].argmax()]] & loops[edge])
