"""The default search: an annealed genetic search, and then local search from its best points.

A real gene is only at its best for the whole genes around it: a generator that moves to the next
bus wants another size. So the local search sets the real genes anew before it ranks a move.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import optimize

from workbench.search._annealing import anneal
from workbench.search._box import Box
from workbench.search._history import Scored
from workbench.search._operators import Random
from workbench.search._tally import EvaluationBudget, Spent

_ANNEALED = 0.45  # of the evaluations
_LEAST_ANNEALED = 1000  # with fewer, a greedy evolution does better
_GREEDY, _LEAST_GREEDY = 0.5, 300  # its share of the evaluations, and the least that it takes
_GUESSED, _PARENTS = 0.3, 3  # the share of the evaluations that it starts with, and its parents
_TEMPERATURES = (0.03, 0.0005)  # of the spread of the first generation's values
_PASSES = ((1.0, 0.1), (0.3, 0.03), (0.3, 0.01))  # the share of the moves kept, and the step
_REFINED = 3
_STEP, _INSIDE = 1e-3, 1e-4  # of a range, for slopes; of a margin, so as to end within a limit
_NEAREST_LIMITS = 30


def minimise(
    box: Box,
    tally: EvaluationBudget,
    seed: np.random.SeedSequence,
    starts: Sequence[np.ndarray] = (),
    patience: float = math.inf,
    from_good_start: bool = False,
) -> None:
    """Leaves its answer in `tally`. It gives up after `patience` fresh starts with no gain.

    from_good_start: the tally has a good point already, so a small budget all goes to local search.
    """
    rng = np.random.default_rng(seed.spawn(1)[0])
    with suppress(Spent):
        if box.size() <= tally.left:
            for genes in box.everything():
                tally(genes)
            return
        for start in [box.start(), *starts]:
            tally(start[None])
        waiting = [tally.best[-1]]
        if (share := int(_ANNEALED * tally.left)) >= _LEAST_ANNEALED:
            waiting = _annealed(box, tally, seed, share, waiting[0])
        elif not from_good_start:
            _evolve_greedily(box, tally, rng)
            waiting = [tally.best[-1]]
        idle, ends = 0, set[bytes]()
        while idle < patience:
            record = tally.cost
            start = waiting.pop(0) if waiting else tally.best[-1]
            while start[box.whole].tobytes() in ends and rng.random() < 0.9:
                start = box.repair(box.mutate(box.move(tally.best[-1][None], rng), 0, rng), rng)[0]
            _descend(box, tally, start, rng, ends)
            idle = 0 if tally.cost < record - 1e-6 * abs(record) else idle + 1


def _evolve_greedily(box: Box, tally: EvaluationBudget, rng: Random) -> None:
    """For a small budget: a few guesses, and then mutants of the best few so far."""
    until = tally.spent + max(_GREEDY * tally.left, _LEAST_GREEDY)
    count = int(np.clip(_GUESSED * tally.left, 6, 64))
    genes = box.repair(box.guess(count, rng), rng)
    costs = tally.costs(genes)
    genes, costs = np.vstack([tally.best[-1], genes]), np.append(tally.cost, costs)
    brood = int(np.clip(np.sqrt(tally.budget) / 3, 2, 16))
    while tally.spent < until:
        best = np.unique(costs, return_index=True)[1][:_PARENTS]
        genes, costs = genes[best], costs[best]
        parents = rng.integers(len(genes), size=(2, brood)).min(axis=0)
        children = box.repair(box.mutate(genes[parents], 0, rng), rng)
        genes, costs = np.vstack([children, genes]), np.append(tally.costs(children), costs)


def _annealed(
    box: Box,
    tally: EvaluationBudget,
    seed: np.random.SeedSequence,
    candidates: int,
    start: np.ndarray,
) -> list[np.ndarray]:
    """Its best points that differ in their whole genes."""
    scale = 0.0

    def evaluate(genes: np.ndarray) -> Scored:
        nonlocal scale
        outcome = tally(genes)
        values, past = outcome.values[:, 0], np.minimum(outcome.excess, 1e3)
        if not scale and (known := values[np.isfinite(values)]).size:
            scale = float(np.median(known) - known.min()) or float(np.ptp(known))
        past = np.where(np.isfinite(values), past, 1e3)
        penalty = past * (1 + past) + 0.003 * (past > 0)
        score = -np.nan_to_num(values, posinf=0, neginf=0) / (scale or 1) - penalty
        return Scored(score, past == 0, values, penalty)

    def populate(count: int, rng: Random) -> np.ndarray:
        return np.vstack([start, box.populate(count, rng)[1:]])

    toolbox = box.operators(evaluate=evaluate, populate=populate)
    run = anneal(toolbox, candidates, _TEMPERATURES, seed, polish=False)
    if run.stopped:
        raise KeyboardInterrupt
    best = [tally.best[-1], *run.hall.astype(box.dtype)]
    return [*reversed({genes[box.whole].tobytes(): genes for genes in reversed(best)}.values())]


def _descend(
    box: Box, tally: EvaluationBudget, genes: np.ndarray, rng: Random, seen: set[bytes]
) -> None:
    """Takes the best move until none is better, or it comes to where it has been."""
    genes, cost = _refined(box, tally, genes)
    while (key := genes[box.whole].tobytes()) not in seen and len(moves := box.neighbours(genes)):
        seen.add(key)
        moves = box.repair(rng.permutation(moves)[: max(tally.left // 3, 16)], rng)
        costs = tally.costs(moves)
        reals = np.flatnonzero(~box.whole)
        for share, step in _PASSES if len(reals) else ():
            count = min(int(share * len(moves)), tally.left // (12 * len(reals)))
            kept = np.argsort(costs)[: max(count, _REFINED)]
            moves, costs = _settled(box, tally, moves[kept], reals, step)
        best = np.argsort(costs)[:_REFINED]
        found = [
            _refined(box, tally, moves[at]) if len(reals) else (moves[at], costs[at]) for at in best
        ]
        if not (better := min(found, key=lambda pair: pair[1]))[1] < cost - 1e-9 * abs(cost):
            return
        genes, cost = better


def _settled(
    box: Box, tally: EvaluationBudget, points: np.ndarray, reals: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """For all the points at once, each real gene in turn goes to the foot of a parabola."""
    rows, here = np.arange(len(points)), tally(points)
    value, cost = here.values[:, 0], here.costs[:, 0]
    for gene in reals:
        tries, apart = np.repeat(points[None], 4, axis=0), step * (box.high - box.low)[gene]
        tries[1:3, :, gene] += np.array([[-apart], [apart]])
        tries[1:3] = box.inside(tries[1:3])
        sides = tally(tries[1:3].reshape(-1, len(box.low)))
        (below, above), (down, up) = (
            sides.values[:, 0].reshape(2, -1),
            tries[1:3, :, gene] - points[:, gene],
        )
        with np.errstate(all="ignore"):
            falling, rising = (below - value) / down, (above - value) / up
            foot = (down - falling * (up - down) / (rising - falling)) / 2
        tries[3, :, gene] += np.where(
            rising > falling, np.nan_to_num(foot), np.where(above < below, 3, -3) * apart
        )
        tries[3] = box.inside(tries[3])
        last = tally(tries[3])
        costs = np.vstack([cost, sides.costs[:, 0].reshape(2, -1), last.costs[:, 0]])
        best = costs.argmin(axis=0), rows
        points, cost = tries[best], costs[best]
        value = np.vstack([value, below, above, last.values[:, 0]])[best]
    return points, cost


def _refined(box: Box, tally: EvaluationBudget, genes: np.ndarray) -> tuple[np.ndarray, float]:
    """Its real genes at their best, by SciPy's SLSQP. Each point and its slopes are one batch."""
    first, reals = tally(genes[None]), np.flatnonzero(~box.whole)
    best, scale = (genes, float(first.costs[0, 0])), abs(first.values[0, 0]) or 1.0
    if not len(reals) or not np.isfinite(scale):
        return best
    low, span = box.low[reals], (box.high - box.low)[reals]
    steps = _STEP * np.vstack([np.zeros(len(reals)), np.eye(len(reals)), -np.eye(len(reals))])
    near = np.argsort(-first.margins()[0])[:_NEAREST_LIMITS] if first.margins else None

    @lru_cache(maxsize=1)
    def around(*shares: float) -> tuple[np.ndarray, np.ndarray]:
        """The objective and then the room within each limit; and their slopes."""
        nonlocal best
        points, moved = np.tile(genes, (len(steps), 1)), np.clip(shares + steps, 0, 1)
        points[:, reals] = low + span * moved
        outcome = tally(points)
        if (costs := outcome.costs[:, 0]).min() < best[1]:
            best = points[costs.argmin()], float(costs.min())
        table = outcome.values[:, :1] / scale
        if outcome.margins and near is not None:
            margins = outcome.margins()
            table = np.column_stack([table, -margins[:, near], -margins.max(axis=1)])
        table = np.nan_to_num(table, nan=-1e3, neginf=-1e3)
        table[:, 0] = np.where(np.isfinite(outcome.values[:, 0]), table[:, 0], 1e3)
        (up, down), apart = np.split(table[1:], 2), np.subtract(*np.split(moved[1:], 2)).diagonal()
        slopes = (up - down).T / apart
        # A limit that no gene moves, as at a source, cannot be backed away from.
        table[0, 1:] -= _INSIDE * (np.abs(slopes[1:]).max(axis=1, initial=0) > 10 * _INSIDE)
        return table[0], np.ascontiguousarray(slopes)

    room = {"type": "ineq", "fun": lambda x: around(*x)[0][1:], "jac": lambda x: around(*x)[1][1:]}
    optimize.minimize(
        lambda x: around(*x)[0][0],
        (genes[reals] - low) / span,
        jac=lambda x: around(*x)[1][0].copy(),
        method="SLSQP",
        bounds=[(0, 1)] * len(reals),
        constraints=[] if near is None else [room],
        options={"maxiter": 30, "ftol": 1e-7},
    )
    return best
