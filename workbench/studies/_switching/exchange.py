"""Branch exchange with kicks, compiled: close a tie, open another edge of its loop, keep if better.

numba's cache watches this file alone: touch it after a change to batch/_radial.py.
"""

from typing import NamedTuple

import numpy as np

from workbench.batch._compiled import cached
from workbench.batch._radial import Net, State, loop_of, solve_feeder

_BETTER = 1e-11  # pu


class _Work(NamedTuple):
    ties: np.ndarray
    edges: np.ndarray
    rises: np.ndarray
    changed: np.ndarray  # by feeder, on the clock
    checked: np.ndarray  # by tie, on the clock
    counts: np.ndarray  # the clock, which ticks for each power flow, and the operations


@cached
def _heads(net: Net, state: State, tie: int) -> tuple[int, int]:
    a, b = net.ends[tie]
    return tie if net.source_v[a] else state.head[a], tie if net.source_v[b] else state.head[b]


@cached
def _added(net: Net, tie: int, edge: int) -> int:
    """What an exchange adds to the number of operations."""
    return 2 * (int(net.start[edge]) - int(net.start[tie]))


@cached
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


@cached
def _touch(net: Net, state: State, work: _Work, slot: int) -> None:
    for head in _heads(net, state, work.ties[slot]):
        work.changed[head] = work.counts[0]


@cached
def _descend(net: Net, state: State, work: _Work, log: list[tuple[int, int]]) -> float:
    """Until no exchange helps. A tie whose feeders have not changed is not looked at again."""
    total, moving = 0.0, True
    while moving:
        moving = False
        for slot in np.random.permutation(len(work.ties)):  # noqa: NPY002  # numba's own state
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
                at = work.rises[:count].argmin()
                if not work.rises[at] < worth_trying:
                    break
                if (rise := _swap(net, state, work, slot, work.edges[at])) < -_BETTER:
                    log.append((slot, tie))
                    _touch(net, state, work, slot)
                    total, moving = total + rise, True
                    break
                _swap(net, state, work, slot, tie)
                work.rises[at] = np.inf
    return total


@cached
def _kick(net: Net, state: State, work: _Work, log: list[tuple[int, int]]) -> float:
    """A few exchanges at random, each on a feeder that an earlier one touched."""
    luck, total, since = np.random.random, 0.0, work.counts[0]  # noqa: NPY002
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
            log.append((slot, tie))
            _touch(net, state, work, slot)
    return total


@cached
def improve(net: Net, state: State, kicks: int, slack: float, seed: int) -> int:
    """Descends, then kicks and descends again. Returns the number of power flows.

    A kick is kept if it costs less than about `slack` more; the state ends on the best seen.
    """
    np.random.seed(seed)  # noqa: NPY002
    ties, nodes = np.flatnonzero(~state.closed), len(net.load)
    counts = np.array([1, np.count_nonzero(state.closed != net.start)])
    clocks = np.ones(len(net.z), np.int64), np.zeros(len(ties), np.int64)
    work = _Work(ties, np.empty(nodes, np.int64), np.empty(nodes), *clocks, counts)
    log, above_best = [(0, 0)], 0.0  # the exchanges since the best state
    _descend(net, state, work, log)
    log.clear()
    for left in range(kicks, 0, -1):
        kept = len(log)
        rise = _kick(net, state, work, log) + _descend(net, state, work, log)
        if rise < _BETTER - slack * np.log(1 - np.random.random()):  # noqa: NPY002
            above_best, kept = above_best + rise, len(log)
        if above_best < _BETTER:
            log.clear()
            above_best = 0.0
        while len(log) > (kept if left > 1 else 0):
            slot, tie = log.pop()
            _swap(net, state, work, slot, tie)
        work.checked[:] = work.counts[0]
    return work.counts[0]
