"""The search for the least loss on a balanced equivalent: branch exchange, with kicks."""

from collections.abc import Iterator

import numpy as np

from workbench.engine.batch import Graph, radial
from workbench.engine.switching import bounds, exchange
from workbench.search import Random

HARD = 1e3  # times the usual weight of a penalty: no saving then pays for one
_SLACK = 0.04  # of the loss for each loop: how much worse a kick may be and still be kept
_ROUNDS = 8
_AT_ONCE = 500  # kicks, between two chances to stop


def exchanges(graph: Graph, rng: Random, effort: float) -> Iterator[tuple[np.ndarray, int, float]]:
    """After each stretch of kicks: the state, its power flows, and its share of all the work."""
    net = graph.net
    state = radial.solved(net, _constructed(graph))
    loops = int(np.count_nonzero(~state.closed))
    kicks = int(effort * loops * np.clip(3 * loops, 60, 160) / _ROUNDS) + 10

    # With many loops, the odds that all are at their best at once are slim: cool down.
    cooling = np.geomspace(1.5, min(30 / loops, 1) ** 2, _ROUNDS)
    slacks = _SLACK * state.loss.sum() / loops * cooling
    rounds = [(0.0, 0), (slacks[0], min(loops, kicks)), *((slack, kicks) for slack in slacks)]
    for slack, total in rounds:
        for done in range(0, total or 1, _AT_ONCE):
            count = min(total - done, _AT_ONCE)
            flows = exchange.improve(net, state, count, slack, int(rng.integers(2**31)))
            yield state.closed, flows, count / kicks / (_ROUNDS + 1)

    if state.excess.any():  # a little past a limit can pay, at the usual weight
        hard = net._replace(weight=HARD * net.weight)
        flows = exchange.improve(hard, state, kicks, 0.0, int(rng.integers(2**31)))
        yield state.closed, flows, 0.0


def _constructed(graph: Graph) -> np.ndarray:
    """A start: from all closed, open the switch that adds least loss, again and again."""
    net = graph.net
    mesh = bounds.mesh_of(net, graph.today(), net.load.conjugate())
    closed = graph.tree(bounds.opened_one_by_one(net, mesh))
    is_allowed = np.count_nonzero(closed != net.start) <= net.most_operations
    return closed if is_allowed and graph.feeds_all(closed) else graph.today()
