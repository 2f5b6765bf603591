"""Our own searches. Each leaves its best state in the judge, so that a stop loses nothing."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.batch import _radial
from workbench.batch._graph import Graph, exchanged
from workbench.search._genetic import GeneticSettings, evolve
from workbench.search._history import Scored, toolbox_of
from workbench.search._operators import Random, tournament, uniform_crossover
from workbench.search._progress import Progress, Watcher
from workbench.studies._switching import exchange, proof
from workbench.studies._switching.judges import Judge

_SLACK = 0.04  # of the loss for each loop: how much worse a kick may be and still be kept
_ROUNDS = 8
HARD = 1e3  # times the usual weight of a penalty: no saving then pays for one


@dataclass(frozen=True)
class Found:
    closed: np.ndarray
    cost: float
    history: list[float]
    flows: int
    diverged: int
    stopped: bool
    few: bool = False  # so few states that it tried them all


@dataclass(frozen=True)
class Run:
    """`judge` makes a judge with no past. `most` caps the states for OpenDSS, if it judges."""

    graph: Graph
    judge: Callable[[], Judge]
    most: int | None
    genetic: GeneticSettings | None = None
    toolbox: Any = None

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Found:
        judge, rng, history = self.judge(), np.random.default_rng(seed), list[float]()
        stopped = few = False
        try:
            judge.cost(self.graph.today())
            if self.genetic:
                run = evolve(_toolbox(judge, self.toolbox), self.genetic, seed, watcher)
                history, stopped = run.history, run.stopped
            else:
                with Progress(watcher, "Switching", 1) as progress:

                    def tell(work: float) -> None:
                        history.append(judge.figures(judge.best)[0])
                        progress.advance(work, history)

                    _on_the_equivalent(judge, rng, tell, 1 if self.most is None else 0.1)
                    few = self.most is not None and _in_opendss(judge, rng, tell, self.most)
        except KeyboardInterrupt:
            stopped = True
        finally:
            judge.close()
        counts = judge.flows, judge.diverged
        return Found(judge.best, judge.best_cost, history, *counts, stopped, few)


def constructed(graph: Graph) -> np.ndarray:
    """A start: from all closed, open the switch that adds least loss, again and again."""
    net = graph.net
    mesh = proof.mesh_of(net, graph.today(), net.load.conjugate())
    closed = graph.tree(proof.opened_one_by_one(net, mesh))
    allowed = np.count_nonzero(closed != net.start) <= net.most_operations
    return closed if allowed and graph.feeds_all(closed) else graph.today()


def _on_the_equivalent(
    judge: Judge, rng: Random, tell: Callable[[float], None], work: float
) -> None:
    net = judge.graph.net
    state = _radial.solved(net, constructed(judge.graph))
    loops = int(np.count_nonzero(~state.closed))
    kicks = int(work * loops * np.clip(3 * loops, 60, 160) / _ROUNDS) + 10
    # With many loops, the odds that all are at their best at once are slim: cool down.
    slacks = _SLACK * state.loss.sum() / loops * np.geomspace(1.5, min(30 / loops, 1) ** 2, _ROUNDS)
    rounds = [(0.0, 0), (slacks[0], min(loops, kicks)), *((slack, kicks) for slack in slacks)]
    for slack, total in rounds:
        for part in [min(total - done, 500) for done in range(0, total or 1, 500)]:
            flows = exchange.improve(net, state, part, slack, int(rng.integers(2**31)))
            judge.flows += flows * (work == 1)
            judge.cost(state.closed)
            tell(work * part / kicks / (_ROUNDS + 1))
    if state.excess.any():  # a little past a limit can pay, at the usual weight
        hard = net._replace(weight=HARD * net.weight)
        exchange.improve(hard, state, kicks, 0.0, int(rng.integers(2**31)))
        judge.cost(state.closed)


def _in_opendss(judge: Judge, rng: Random, tell: Callable[[float], None], most: int) -> bool:
    """Every state if they are few, and then it returns True; else branch exchange with kicks."""
    graph = judge.graph
    loops = graph.loops(graph.today())
    if (count := math.prod(map(len, loops))) <= most:
        for opened in itertools.product(*loops):
            closed = _opening(graph, opened)
            if not closed[list(opened)].any() and len(set(opened)) == len(opened):
                judge.cost(closed)
            tell(0.9 / count)
        return True
    closed = judge.best
    for _ in range(12 * len(loops)):
        moving = True
        while moving and judge.flows < most:
            cost, moving = judge.cost(closed)[0], False
            for tie, *edges in graph.loops(closed):
                for edge in dict.fromkeys([*edges[:2], *edges[-2:]]):  # the switches next to it
                    trial, flows = exchanged(closed, tie, edge), judge.flows
                    moving = judge.cost(trial)[0] < cost - 1e-7
                    tell(0.9 * (judge.flows - flows) / most)
                    if moving:
                        closed = trial
                        break
                if moving:
                    break
        closed = judge.best
        for _ in range(rng.integers(1, 4)):
            around = graph.loops(closed)[rng.integers(len(loops))]
            trial = exchanged(closed, around[0], rng.choice(around))
            closed = trial if graph.feeds_all(trial) else closed
    return False


def _opening(graph: Graph, edges: Any) -> np.ndarray:
    """The radial state with these open, or as near to that as leaves every bus fed."""
    wanted = np.ones(len(graph.net.z), dtype=bool)
    wanted[list(edges)] = False
    return graph.tree(wanted, graph.net.start)


def _toolbox(judge: Judge, users: Any) -> Any:
    """A gene for each of today's loops: the place round it at which it is open."""
    loops = judge.graph.loops(judge.graph.today())
    sizes, known = np.array([len(edges) for edges in loops]), dict[bytes, tuple[float, bool]]()

    def evaluate(genes: np.ndarray) -> Scored:
        for row in genes:
            if row.tobytes() not in known:
                opened = [edges[place] for edges, place in zip(loops, row % sizes, strict=True)]
                known[row.tobytes()] = judge.cost(_opening(judge.graph, opened))
        cost, feasible = np.array([known[row.tobytes()] for row in genes]).T
        return Scored(-cost, feasible > 0, cost)

    def mutate(genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        near = rng.choice([-2, -1, 1, 2], genes.shape)
        steps = np.where(rng.random(genes.shape) < 0.7, near, rng.integers(sizes, size=genes.shape))
        return (genes + steps * (rng.random(genes.shape) < rate)) % sizes

    def populate(count: int, rng: Random) -> np.ndarray:
        genes = mutate(np.zeros((count, len(sizes)), dtype=int), min(5 / len(sizes), 1), rng)
        genes[0] = 0
        return genes

    operators = {"select": tournament, "mate": uniform_crossover, "mutate": mutate}
    return toolbox_of(users, populate=populate, evaluate=evaluate, **operators)
