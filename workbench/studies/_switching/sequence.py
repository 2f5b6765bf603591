"""The order in which to operate the switches, so that no load ever loses its supply."""

import numpy as np
import pandas as pd

from workbench.batch import _radial
from workbench.batch._graph import exchanged
from workbench.studies._switching.judges import Judge

COLUMNS = ["operations", "close", "open", "loss_kw", "saved_kw", "within_limits"]


def sequence(judge: Judge, final: np.ndarray, before_kw: float) -> pd.DataFrame:
    """Today's loops open first. Then each row closes a tie and opens its loop, the best first."""
    graph, net = judge.graph, judge.graph.net
    state = _radial.solved(net, graph.today(towards=final))
    closed, rows, done, was = state.closed, [], 0, graph.ready_closed
    branches = graph.network.branches.branch

    def note() -> None:
        nonlocal done, was
        if not (moved := (now := graph.by_branch(closed)) != was).any():
            return
        (loss_kw, excess), done, was = judge.figures(closed), done + int(moved.sum()), now
        loss_kw = loss_kw if excess < _radial.NO_SOLUTION else np.nan
        names = (", ".join(branches[moved & (now == way)]) for way in (True, False))
        rows.append((done, *names, loss_kw, before_kw - loss_kw, not excess))

    note()
    while ties := np.flatnonzero(final & ~closed).tolist():
        moves = [
            (rise, tie, edge)
            for tie in ties
            for edges, rises in [_radial.loop(net, state, tie)]
            for edge, rise in zip(edges[~final[edges]], rises[~final[edges]], strict=True)
        ]
        safe = (move for move in sorted(moves) if graph.feeds_all(exchanged(closed, *move[1:])))
        _, tie, edge = next(safe, min(moves))
        closed[[tie, edge]] = True, False
        _radial.solve_all(net, state)
        note()
    return pd.DataFrame(rows, columns=COLUMNS)
