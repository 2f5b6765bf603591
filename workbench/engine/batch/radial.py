"""Radial states of a balanced network, solved by backward and forward sweeps, in pu.

A feeder here is all that hangs from one edge out of a source. Sources are ideal, so a change of
switches needs only the feeders that it touches solved again.
"""

from typing import NamedTuple

import numpy as np

from workbench.engine.batch._compiled import borrowing, cached

NO_SOLUTION = 1e4  # the excess of a feeder that cannot carry its load, or is fed the wrong way
_TOLERANCE_PU, _MAX_SWEEPS = 1e-9, 400


class Net(NamedTuple):
    ends: np.ndarray  # [edge, 2]
    z: np.ndarray
    feeds: np.ndarray  # [edge, 2]: whether it can feed that end from the other
    switch: np.ndarray
    start: np.ndarray  # closed today
    most_current: np.ndarray
    first: np.ndarray  # node k's edges are touching[first[k] : first[k + 1]]
    touching: np.ndarray
    load: np.ndarray
    source_v: np.ndarray  # 0 for a node that is no source
    floor: np.ndarray
    ceiling: np.ndarray
    weight: float  # the loss that one unit of excess counts as
    most_operations: int


class State(NamedTuple):
    closed: np.ndarray
    loss: np.ndarray  # by the edge that heads a feeder
    excess: np.ndarray  # past the limits: 0.01 pu or 10 % of a rating is one
    parent: np.ndarray
    up: np.ndarray  # the edge to the parent
    depth: np.ndarray
    head: np.ndarray
    order: np.ndarray  # scratch
    volts: np.ndarray
    current: np.ndarray  # in `up`


@borrowing
def solve_feeder(net: Net, state: State, edge: int) -> None:
    state.loss[edge] = state.excess[edge] = 0
    side = 1 if net.source_v[net.ends[edge, 0]] else 0
    source, top = net.ends[edge, 1 - side], net.ends[edge, side]
    if not (state.closed[edge] and net.source_v[source]):
        return
    order, parent, up, volts, current = (
        state.order,
        state.parent,
        state.up,
        state.volts,
        state.current,
    )
    order[0], parent[top], up[top], count, at, excess = top, source, edge, 1, 0, 0.0
    while at < count:
        node = order[at]
        state.depth[node], state.head[node] = state.depth[parent[node]] + 1, edge
        volts[node], at = net.source_v[source], at + 1
        if not net.feeds[up[node], 1 if net.ends[up[node], 1] == node else 0]:
            excess += NO_SOLUTION
        for place in range(net.first[node], net.first[node + 1]):
            onward = net.touching[place]
            if state.closed[onward] and onward != up[node]:
                if count == len(order):  # a loop, round which it would go for ever
                    state.excess[edge] = NO_SOLUTION
                    return
                child = net.ends[onward, 0] + net.ends[onward, 1] - node
                order[count], parent[child], up[child], count = child, node, onward, count + 1
    for sweep in range(_MAX_SWEEPS + 1):
        for node in order[:count]:
            v = volts[node]
            current[node] = net.load[node].conjugate() * v * (1 / (v.real**2 + v.imag**2))
        for at in range(count - 1, 0, -1):
            current[parent[order[at]]] += current[order[at]]
        change, lowest = 0.0, 1.0
        for node in order[:count]:
            v = volts[parent[node]] - net.z[up[node]] * current[node]
            change = max(change, abs(v.real - volts[node].real) + abs(v.imag - volts[node].imag))
            volts[node], lowest = v, min(lowest, v.real)
        if change < _TOLERANCE_PU:
            break
        if lowest < 0.3 or sweep == _MAX_SWEEPS:
            excess += NO_SOLUTION
            break
    for node in order[:count]:
        squared = current[node].real ** 2 + current[node].imag ** 2
        pu = np.sqrt(volts[node].real ** 2 + volts[node].imag ** 2)
        state.loss[edge] += net.z[up[node]].real * squared
        excess += 100 * (max(net.floor[node] - pu, 0) + max(pu - net.ceiling[node], 0))
        if squared > net.most_current[up[node]] ** 2:
            excess += 10 * (np.sqrt(squared) / net.most_current[up[node]] - 1)
    state.excess[edge] = excess + 0.01 * (excess > 0)


@borrowing
def solve_all(net: Net, state: State) -> float:
    """The cost of a state, which must be radial: its loss, and a penalty."""
    total = 0.0
    for node in range(len(net.load)):
        if net.source_v[node]:
            for edge in net.touching[net.first[node] : net.first[node + 1]]:
                solve_feeder(net, state, edge)
                total += state.loss[edge] + net.weight * state.excess[edge]
    return total


@cached
def solve_many(
    net: Net,
    state: State,
    closed: np.ndarray,
    power: np.ndarray,
    v_pu: np.ndarray,
    current: np.ndarray,
) -> None:
    """A row for each plan. At a source, `power` becomes what it delivers. No solution is NaN."""
    for plan in range(len(closed)):
        for edge in range(len(net.z)):
            state.closed[edge] = closed[plan, edge]
        for node in range(len(net.load)):
            net.load[node] = power[plan, node]
        solved = solve_all(net, state) < net.weight * NO_SOLUTION
        for node in range(len(net.load)):
            v_pu[plan, node] = abs(state.volts[node]) if solved else np.nan
            if not net.source_v[node]:
                current[plan, state.up[node]], parent = abs(state.current[node]), state.parent[node]
                power[plan, parent] += net.source_v[parent] * state.current[node].conjugate()


@cached
def openings(net: Net, usual: np.ndarray, opened: np.ndarray) -> np.ndarray:
    """[plan, edge]: `spanning` in the `usual` order, but with each row of `opened` last."""
    closed = np.empty((len(opened), len(net.z)), np.bool_)
    for plan in range(len(opened)):
        last = np.zeros(len(net.z), np.bool_)
        last[opened[plan]] = True
        late = last[usual]
        found = spanning(net, np.concatenate((usual[~late], usual[late])))
        for edge in range(len(found)):
            closed[plan, edge] = found[edge]
    return closed


@cached
def spanning(net: Net, preferred: np.ndarray) -> np.ndarray:
    """The radial state that closes edges in this order, wherever they make no loop."""
    group, closed = np.arange(len(net.load) + 1), np.zeros(len(net.z), np.bool_)
    group[:-1][net.source_v > 0] = len(net.load)
    for edge in preferred:
        a, b = net.ends[edge]
        while group[a] != a:
            group[a] = group[group[a]]
            a = group[a]
        while group[b] != b:
            group[b] = group[group[b]]
            b = group[b]
        if a != b:
            group[a], closed[edge] = b, True
    return closed


@borrowing
def loop_of(net: Net, state: State, tie: int, edges: np.ndarray, rises: np.ndarray) -> int:
    """Lists the loop that closing `tie` makes, from one of its ends round to the other.

    `rises` gets what opening each edge would add to the loss if every load kept its current.
    """
    a, b = net.ends[tie]
    near, far, drop, resistance = 0, len(edges), 0j, net.z[tie].real
    while a != b and state.depth[a] + state.depth[b]:
        if state.depth[a] >= state.depth[b]:
            edges[near], near = a, near + 1
            node, sign, a = a, 1, state.parent[a]
        else:
            edges[far - 1], far = b, far - 1
            node, sign, b = b, -1, state.parent[b]
        drop += sign * net.z[state.up[node]].real * state.current[node]
        resistance += net.z[state.up[node]].real
    count = near + len(edges) - far
    for at in range(count):
        node = edges[at if at < near else far + at - near]
        moved = state.current[node] if at < near else -state.current[node]
        edges[at] = state.up[node]
        rises[at] = (moved.conjugate() * (resistance * moved - 2 * drop)).real
    return count


def solved(net: Net, closed: np.ndarray) -> State:
    nodes, edges = len(net.load), len(net.z)
    tables = [closed.copy(), *np.zeros((2, edges)), *np.zeros((5, nodes), dtype=np.int64)]
    tables += [net.source_v.astype(complex), np.zeros(nodes, dtype=complex)]
    state = State(*tables)
    solve_all(net, state)
    return state


def loop(net: Net, state: State, tie: int) -> tuple[np.ndarray, np.ndarray]:
    edges, rises = np.empty(len(net.load), dtype=np.int64), np.empty(len(net.load))
    count = loop_of(net, state, tie, edges, rises)
    return edges[:count].copy(), rises[:count].copy()
