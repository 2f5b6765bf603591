"""Branch exchange with kicks, compiled: close a tie, open another edge of its loop, keep if better.

numba's cache watches this file alone: touch it after a change to batch/radial.py.
"""

from typing import NamedTuple

import numpy as np

from workbench.engine.batch import Net, State, borrowing, cached, loop_of, solve_feeder

_BETTER = 1e-11  # pu


class _Work(NamedTuple):
    ties: np.ndarray
    edges: np.ndarray
    rises: np.ndarray
    changed: np.ndarray  # by feeder, on the clock
    checked: np.ndarray  # by tie, on the clock
    counts: np.ndarray  # the clock (a tick a power flow), the operations, and the last kick's time


@borrowing
def _heads(net: Net, state: State, tie: int) -> tuple[int, int]:
    a, b = net.ends[tie]
    return tie if net.source_v[a] else state.head[a], tie if net.source_v[b] else state.head[b]


@borrowing
def _added(net: Net, tie: int, edge: int) -> int:
    """What an exchange adds to the number of operations."""
    return 2 * (int(net.start[edge]) - int(net.start[tie]))


@borrowing
def _swap(net: Net, state: State, work: _Work, slot: int, edge: int) -> float:
    """Closes the tie in this slot and opens `edge`. Returns the rise in cost."""
    tie, rise = work.ties[slot], 0.0
    one, other = _heads(net, state, tie)
    state.closed[tie], state.closed[edge], work.ties[slot] = True, False, edge
    work.counts[0] += 1
    work.counts[1] += _added(net, tie, edge)
    for head in (one, other if other != one else -1):
        if head >= 0:
            rise -= state.loss[head] + net.weight * state.excess[head]
            solve_feeder(net, state, head)
            rise += state.loss[head] + net.weight * state.excess[head]
    return rise


@borrowing
def _touch(work: _Work, heads: tuple[int, int]) -> None:
    for head in heads:
        work.changed[head] = work.counts[0]


@borrowing
def _descend(net: Net, state: State, work: _Work) -> float:
    """Until no exchange helps. A tie whose feeders have not changed is not looked at again."""
    total, moving = 0.0, True
    while moving:
        moving = False
        first = int(np.random.random() * len(work.ties))  # noqa: NPY002  # numba's own state
        for turn in range(len(work.ties)):
            slot = (first + turn) % len(work.ties)
            tie = work.ties[slot]
            one, other = _heads(net, state, tie)
            if max(work.changed[one], work.changed[other]) <= work.checked[slot]:
                continue
            work.checked[slot] = work.counts[0]
            count = loop_of(net, state, tie, work.edges, work.rises)
            for at in range(count):
                over = work.counts[1] + _added(net, tie, work.edges[at]) > net.most_operations
                if over or not net.switch[work.edges[at]]:
                    work.rises[at] = np.inf
            worth_trying = np.inf if state.excess[one] + state.excess[other] else -_BETTER
            for _ in range(min(count, 4)):
                at = int(work.rises[:count].argmin())
                if not work.rises[at] < worth_trying:
                    break
                rise = _swap(net, state, work, slot, work.edges[at])
                if rise < -_BETTER:
                    _touch(work, (one, other))
                    total, moving = total + rise, True
                    break
                _swap(net, state, work, slot, tie)
                work.rises[at] = np.inf
    return total


@borrowing
def _kick(net: Net, state: State, work: _Work) -> float:
    """A few exchanges at random, each on a feeder that an earlier one touched."""
    luck, total, since = np.random.random, 0.0, work.counts[0]
    slots, far = len(work.ties), luck() < 0.3
    for move in range(1 + int(-3 * np.log(1 - luck()))):
        for _ in range(10 * slots):
            slot = int(luck() * slots)
            one, other = _heads(net, state, work.ties[slot])
            if not move or max(work.changed[one], work.changed[other]) > since:
                break
        tie = work.ties[slot]
        count, edge, least = loop_of(net, state, tie, work.edges, work.rises), -1, np.inf
        for at in range(count):
            own = work.edges[at]
            added = _added(net, tie, own)
            if net.switch[own] and work.counts[1] + added <= net.most_operations:
                key = -np.log(1 - luck()) * (1 if far else min(at + 1, count - at) ** 2)
                key *= 0.1 if added < 0 and work.counts[1] + 2 > net.most_operations else 1
                edge, least = (own, key) if key < least else (edge, least)
        if edge >= 0:
            total += _swap(net, state, work, slot, edge)
            _touch(work, (one, other))
    return total


@borrowing
def _go_back(net: Net, state: State, work: _Work, ties: np.ndarray) -> None:
    """To a state that was the end of a descent, and so needs no second look."""
    for tie in work.ties:
        state.closed[tie] = True
    for slot in range(len(ties)):
        state.closed[ties[slot]], work.ties[slot] = False, ties[slot]
    work.counts[1] = 0
    for edge in range(len(net.z)):
        work.counts[1] += state.closed[edge] != net.start[edge]
        if work.changed[edge] > work.counts[2]:
            solve_feeder(net, state, edge)
    work.checked.fill(work.counts[0])


@cached
def improve(net: Net, state: State, kicks: int, slack: float, seed: int) -> int:
    """Descends, then kicks and descends again. Returns the number of power flows.

    A kick is kept if it costs less than about `slack` more; the state ends on the best seen.
    """
    np.random.seed(seed)  # noqa: NPY002
    ties, nodes = np.flatnonzero(~state.closed), len(net.load)
    counts = np.array([1, np.count_nonzero(state.closed != net.start), 0])
    clocks = np.ones(len(net.z), np.int64), np.zeros(len(ties), np.int64)
    work = _Work(ties, np.empty(nodes, np.int64), np.empty(nodes), *clocks, counts)
    _descend(net, state, work)
    best, above_best = ties.copy(), 0.0
    for _ in range(kicks):
        kept, work.counts[2] = ties.copy(), work.counts[0]
        rise = _kick(net, state, work) + _descend(net, state, work)
        if rise > _BETTER - slack * np.log(1 - np.random.random()):  # noqa: NPY002
            _go_back(net, state, work, kept)
        elif above_best + rise < _BETTER:
            best, above_best = ties.copy(), 0.0
        else:
            above_best += rise
    work.counts[2] = 0
    _go_back(net, state, work, best)
    return work.counts[0]
