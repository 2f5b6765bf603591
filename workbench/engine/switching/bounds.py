"""A lower bound on the AC loss from constant currents, and the branch and bound that it prunes.

With constant currents the least loss of a meshed network is one linear solve, and opening an edge
is a change of rank one. It bounds the AC loss of every radial state inside that mesh, as long as
real currents can only be larger: see `least_currents`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from workbench.engine.batch import Net, State, borrowing, cached, radial, solve_all

_MOST_LOOPS = 62  # each is a bit


class Mesh(NamedTuple):
    """All switches closed. Opening edge e adds |current[e]|² / |factor[e]|² to the loss."""

    current: np.ndarray
    factor: np.ndarray  # [edge, loop]
    loops: np.ndarray  # [edge, loop]: which loops each edge is in
    loss: float


def least_currents(net: Net) -> np.ndarray | None:
    """Load currents no greater than the real ones in any radial state; None if none are known.

    Losses only add to a flow, and voltage only falls, if P, Q, r and x are all at least zero. With
    capacitors that still holds for P, and the voltage is at most its limit.
    """
    if (net.load.real < 0).any():
        return None
    if (net.load.imag < 0).any() or (net.z.imag < 0).any():
        return net.load.real / net.ceiling.max() + 0j
    return net.load.conjugate() / net.source_v.max()


def mesh_of(net: Net, tree: np.ndarray, drawn: np.ndarray) -> Mesh:
    state, ties = radial.solved(net, tree), np.flatnonzero(~tree)
    current, loops, below = (
        np.zeros(len(tree), complex),
        np.zeros((len(tree), len(ties))),
        drawn.copy(),
    )
    for node in np.argsort(-state.depth)[: np.count_nonzero(state.depth)]:
        below[state.parent[node]] += below[node]
        current[state.up[node]] = below[node]  # each edge points away from the source
    for column, tie in enumerate(ties):
        loops[tie, column] = 1
        for node, sign in zip(net.ends[tie], (1, -1), strict=True):
            while state.depth[node]:
                loops[state.up[node], column] += sign
                node = state.parent[node]
    r = net.z.real
    lower = cholesky(loops.T @ (r[:, None] * loops), lower=True)
    factor = np.ascontiguousarray(solve_triangular(lower, loops.T, lower=True).T)
    current -= factor @ (factor.T @ (r * current))
    return Mesh(current, factor, loops != 0, float(r @ np.abs(current) ** 2))


@borrowing
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """A slice assignment would take seconds to compile."""
    for at in range(source.size):
        target.flat[at] = source.flat[at]


@cached
def _open(current: np.ndarray, factor: np.ndarray, edge: int) -> None:
    own = factor[edge].copy()
    size, flow = (own * own).sum(), current[edge]
    for other in range(len(current)):
        share = 0.0
        for loop in range(len(own)):
            share += factor[other, loop] * own[loop]
        if share:
            current[other] -= flow * (share / size)
            for loop in range(len(own)):
                factor[other, loop] -= own[loop] * (share / size)


def opened_one_by_one(net: Net, mesh: Mesh) -> np.ndarray:
    """Ranks for `Graph.tree`: each time, the switch that adds least loss opens."""
    current, factor, loops = mesh.current.copy(), mesh.factor.copy(), mesh.loops.copy()
    closed = np.ones(len(current), dtype=bool)
    for _ in range(factor.shape[1]):
        free = np.flatnonzero(net.switch & loops.any(axis=1))
        size = np.einsum("el,el->e", factor, factor)[free]
        edge = free[(np.abs(current[free]) ** 2 / np.maximum(size, 1e-300)).argmin()]
        _open(current, factor, edge)
        loops[loops[:, loops[edge].argmax()]] ^= loops[edge].copy()
        closed[edge] = False
    return closed


@cached
def _branch(
    net: Net, state: State, best: np.ndarray, cost: float, most_nodes: int,
    current: np.ndarray, factor: np.ndarray, masks: np.ndarray, loss: float,
) -> tuple[float, float, int]:  # fmt: skip
    """Depth first. Some edge of any loop must open: try each, and then keep it closed."""
    count, size = factor.shape[2], len(net.z)
    free, tries = np.zeros((count + 1, size), np.bool_), np.full((count + 1, size), np.inf)
    rises, chosen = np.empty(size), np.zeros(count + 1, np.int64)
    bounds, level, nodes, fresh = np.zeros(count + 1) + loss, 0, 0, True
    _copy(net.switch, free[0])
    state.closed.fill(True)
    while level >= 0:
        if fresh and level == count:
            if np.count_nonzero(state.closed != net.start) <= net.most_operations:
                nodes += 4
                found = solve_all(net, state)
                if found < cost - 1e-11:
                    cost = found
                    _copy(state.closed, best)
        elif fresh:  # take the loop that costs most to break
            least, present = np.zeros(count) + np.inf, 0
            for edge in range(size):
                present |= masks[level, edge]
                rises[edge] = np.inf
                if masks[level, edge] and free[level, edge]:
                    flow, own = current[level, edge], 1e-300
                    for loop in range(count):
                        own += factor[level, edge, loop] ** 2
                    rises[edge] = (flow.real**2 + flow.imag**2) / own
                    for loop in range(count):
                        if masks[level, edge] >> loop & 1:
                            least[loop] = min(least[loop], rises[edge])
            for loop in range(count):
                least[loop] = least[loop] if present >> loop & 1 else -1
            worst = least.argmax()
            for edge in range(size):
                tries[level, edge] = rises[edge] if masks[level, edge] >> worst & 1 else np.inf
        edge = tries[level].argmin()
        if not bounds[level] + tries[level, edge] < cost:
            level, fresh = level - 1, False
            state.closed[chosen[level]] = True
            continue
        nodes += 1
        if nodes > most_nodes:
            bound = cost
            for at in range(level + 1):
                bound = min(bound, bounds[at] + tries[at].min())
            return cost, bound, nodes
        bounds[level + 1], tries[level, edge] = bounds[level] + tries[level, edge], np.inf
        free[level, edge], state.closed[edge], chosen[level] = False, False, edge
        level, fresh = level + 1, True
        if level < count:
            _copy(free[level - 1], free[level])
            _copy(current[level - 1], current[level])
            _copy(factor[level - 1], factor[level])
            _open(current[level], factor[level], edge)
            own_mask = masks[level - 1, edge]
            for other in range(size):
                mask = masks[level - 1, other]
                masks[level, other] = mask ^ own_mask if mask & own_mask & -own_mask else mask
    return cost, cost, nodes


def prove(net: Net, closed: np.ndarray, mesh: Mesh, most_nodes: int) -> tuple[np.ndarray, float]:
    """The best state met, and a lower bound on the cost of any: its own cost, if it is proved."""
    count = mesh.factor.shape[1]
    if count > _MOST_LOOPS:
        return closed, mesh.loss
    state, best = radial.solved(net, closed), closed.copy()
    masks = mesh.loops @ (1 << np.arange(count, dtype=np.int64))
    levels = (np.repeat(table[None], count, axis=0) for table in (mesh.current, mesh.factor, masks))
    return best, _branch(net, state, best, solve_all(net, state), most_nodes, *levels, mesh.loss)[1]
