"""The order in which to operate the switches, so that no load ever loses its supply."""

import numpy as np
import pandas as pd

from workbench.engine.batch import exchanged, radial
from workbench.engine.proofs._states import RadialStates
from workbench.feeder import base_of


def sequence(problem: RadialStates, final: np.ndarray) -> pd.DataFrame:
    """Today's loops open first. Then each row closes a tie and opens its loop, the best first."""
    graph, net = problem.graph, problem.graph.net
    state = radial.solved(net, graph.today(towards=final))
    closed, trees = state.closed, [state.closed.copy()]
    while ties := np.flatnonzero(final & ~closed).tolist():
        moves = [
            (rise, tie, edge)
            for tie in ties
            for edges, rises in [radial.loop(net, state, tie)]
            for edge, rise in zip(edges[~final[edges]], rises[~final[edges]], strict=True)
        ]
        safe = (move for move in sorted(moves) if graph.feeds_all(exchanged(closed, *move[1:])))
        _, tie, edge = next(safe, min(moves))
        closed[[tie, edge]] = True, False
        radial.solve_all(net, state)
        trees.append(closed.copy())
    states, names = graph.by_branch(np.array(trees)), graph.network.branches.branch
    moved = states != np.vstack([graph.ready_closed, states[:-1]])
    fed = list(map(graph.feeds_all, trees))
    loss_kw, within_limits = problem.losses(states)
    table = pd.DataFrame({"operations": moved.sum(axis=1).cumsum()})
    for action, flags in (("close", moved & states), ("open", moved & ~states)):
        table[action] = [", ".join(names[row]) for row in flags]
    table["loss_kw"] = np.where(fed, loss_kw, np.nan)
    table["saved_kw"] = base_of(problem.model.ready).flow.loss_kw - table.loss_kw
    return table.assign(within_limits=within_limits & fed)[moved.any(axis=1)].reset_index(drop=True)
