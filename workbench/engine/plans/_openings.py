"""The genes of a radial state."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from workbench.engine.plans._encoding import Encoding
from workbench.engine.switching import SwitchingModel
from workbench.feeder import Plan
from workbench.search import Random

_ALL_EXCHANGES = 150  # with more, only the switches next to an open one are its neighbours


class Openings(Encoding):
    """A gene for each of today's loops: the place round it at which it is open.

    Where two genes would cut a load off, the radial state nearest to them is taken.
    """

    name = "closed"
    figures = ("operations",)
    switching: SwitchingModel

    def __init__(self, switching: SwitchingModel) -> None:
        self.switching, self.graph = switching, switching.graph
        self.today = self.graph.today()
        self.loops = self.graph.loops(self.today)
        sizes = [len(edges) for edges in self.loops]
        super().__init__([0] * len(sizes), sizes, True)
        self.edges, self.starts = np.concatenate(self.loops), np.cumsum(sizes) - sizes
        self.equipment = switching.switches()

    def closed(self, genes: np.ndarray) -> np.ndarray:
        """[plan, edge]."""
        states = self.graph.opening(self.edges[self.starts + genes])
        for state in states if not self.graph.net.feeds.all() else ():
            if not self.graph.feeds_all(state):
                state[:] = self.today
        return states

    def encode(self, closed: np.ndarray) -> np.ndarray:
        """In any radial state, each of today's loops can be given an open switch of its own."""
        return self._matched(np.flatnonzero(~closed))

    def _matched(self, opened: np.ndarray) -> np.ndarray:
        place = self._places[:, opened]
        column = maximum_bipartite_matching(sparse.csr_array(place >= 0), "column")
        return np.maximum(place[np.arange(len(place)), column], 0)

    @cached_property
    def _places(self) -> np.ndarray:
        """[loop, edge]: an edge's place round a loop, or -1."""
        table = np.full((len(self.loops), len(self.today)), -1, dtype=np.int32)
        for row, edges in zip(table, self.loops, strict=True):
            row[edges] = np.arange(len(edges))
        return table

    def decode(self, genes: np.ndarray) -> np.ndarray:
        """[plan, branch]: which are closed."""
        return self.graph.by_branch(self.closed(genes))

    def figure(self, name: str, decoded: np.ndarray) -> np.ndarray:
        return (decoded != self.switching.was_closed).sum(axis=1)

    def values(self, decoded: np.ndarray, level: int) -> np.ndarray:
        return decoded[:, self.switching.operable]

    def variables(self, decoded: np.ndarray) -> dict[str, np.ndarray]:
        names = self.switching.branches.branch[self.switching.operable]
        return dict(zip(names, self.values(decoded, 0).T, strict=True))

    def plan(self, decoded: np.ndarray, level: int) -> Plan:
        return self.switching.plan(decoded[0])

    def plan_over_time(self, decoded: np.ndarray) -> Plan:
        return Encoding.plan(self, decoded, 0)

    def populate(self, count: int, rng: Random) -> np.ndarray:
        """A few moves from today, since a state drawn at random seldom carries its load."""
        genes = super().populate(count, rng)
        return genes * (rng.random(genes.shape) < 4 / len(self.loops))

    def move(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        loop = rng.integers(len(self.loops), size=(len(genes), 1))
        return np.where(np.arange(len(self.loops)) == loop, self.scatter(genes, 1, rng), genes)

    def scatter(self, genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        """Each gene moves round its loop with this chance, mostly not far."""
        sizes, near = self.high.astype(int), rng.choice([-2, -1, 1, 2], genes.shape)
        steps = np.where(rng.random(genes.shape) < 0.7, near, rng.integers(sizes, size=genes.shape))
        return (genes + steps * (rng.random(genes.shape) < rate)) % sizes

    def neighbours(self, genes: np.ndarray) -> np.ndarray:
        """Branch exchanges: close an open switch, and open another of the loop that this makes."""
        closed = self.closed(genes[None])[0]
        loops, opened, found = self.graph.loops(closed), np.flatnonzero(~closed), []
        few = sum(map(len, loops)) <= _ALL_EXCHANGES
        for tie, *edges in loops:
            for edge in edges if few else dict.fromkeys([*edges[:2], *edges[-2:]]):
                found.append(self._matched(np.where(opened == tie, edge, opened)))
        return np.array(found, dtype=int).reshape(-1, len(genes))
