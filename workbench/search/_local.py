"""Local search: the best change of one whole gene, with the real genes set anew for each.

A real gene is only at its best for the whole genes around it: a generator that moves to the next
bus wants another size.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize

from workbench.search._box import Box
from workbench.search._budget import EvaluationBudget
from workbench.search._operators import Random

_PASSES = ((1.0, 0.1), (0.3, 0.03), (0.3, 0.01))  # the share of the moves kept, and the step
_REFINED = 3  # moves, whose real genes SLSQP sets
_STEP = 1e-3  # of a range, for slopes
_INSIDE = 1e-4  # of a margin, so as to end within a limit
_NEAREST_LIMITS = 30


def descend(
    box: Box, budget: EvaluationBudget, genes: np.ndarray, rng: Random, visited: set[bytes]
) -> None:
    """Takes the best move until none is better, or it comes to where it has been."""
    genes, cost = _refined(box, budget, genes)
    while genes[box.whole].tobytes() not in visited:
        moves = box.neighbours(genes)
        if not len(moves):
            return
        visited.add(genes[box.whole].tobytes())
        moves = rng.permutation(moves)[: max(budget.left // 3, 16)]
        moved, moved_cost = _best_move(box, budget, box.repair(moves, rng))
        if not moved_cost < cost - 1e-9 * abs(cost):
            return
        genes, cost = moved, moved_cost


def _best_move(box: Box, budget: EvaluationBudget, moves: np.ndarray) -> tuple[np.ndarray, float]:
    costs = budget.costs(moves)
    reals = np.flatnonzero(~box.whole)
    if not len(reals):
        return moves[costs.argmin()], float(costs.min())
    for share, step in _PASSES:
        count = min(int(share * len(moves)), budget.left // (12 * len(reals)))
        moves = moves[np.argsort(costs)[: max(count, _REFINED)]]
        moves, costs = _settled(box, budget, moves, reals, step)
    refined = [_refined(box, budget, moves[at]) for at in np.argsort(costs)[:_REFINED]]
    return min(refined, key=lambda pair: pair[1])


def _settled(
    box: Box, budget: EvaluationBudget, points: np.ndarray, reals: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """For all the points at once, each real gene in turn goes to the foot of a parabola."""
    here = budget(points)
    value, cost = here.values[:, 0], here.costs[:, 0]
    for gene in reals:
        apart = step * (box.high - box.low)[gene]
        sides = np.stack([points, points])
        sides[:, :, gene] += np.array([[-apart], [apart]])
        sides = box.inside(sides)
        at_sides = budget(np.vstack([*sides]))
        below, above = at_sides.values[:, 0].reshape(2, -1)
        down, up = sides[:, :, gene] - points[:, gene]

        with np.errstate(all="ignore"):
            falling = (below - value) / down
            rising = (above - value) / up
            to_foot = (down - falling * (up - down) / (rising - falling)) / 2
        downhill = np.where(above < below, 3 * apart, -3 * apart)
        feet = points.copy()
        feet[:, gene] += np.where(rising > falling, np.nan_to_num(to_foot), downhill)
        feet = box.inside(feet)
        at_feet = budget(feet)

        costs = np.vstack([cost, at_sides.costs[:, 0].reshape(2, -1), at_feet.costs[:, 0]])
        best = costs.argmin(axis=0), np.arange(len(points))
        value = np.vstack([value, below, above, at_feet.values[:, 0]])[best]
        points = np.stack([points, *sides, feet])[best]
        cost = costs[best]
    return points, cost


def _refined(box: Box, budget: EvaluationBudget, genes: np.ndarray) -> tuple[np.ndarray, float]:
    """Its real genes at their best, by SciPy's SLSQP. Each point and its slopes are one batch."""
    first = budget(genes[None])
    best = genes, float(first.costs[0, 0])
    reals = np.flatnonzero(~box.whole)
    scale = abs(first.values[0, 0]) or 1.0
    if not len(reals) or not np.isfinite(scale):
        return best
    low, span = box.low[reals], (box.high - box.low)[reals]
    steps = _STEP * np.vstack([np.zeros(len(reals)), np.eye(len(reals)), -np.eye(len(reals))])
    near = np.argsort(-first.margins()[0])[:_NEAREST_LIMITS] if first.margins else None

    @lru_cache(maxsize=1)
    def around(*shares: float) -> tuple[np.ndarray, np.ndarray]:
        """The objective and then the room within each limit; and their slopes."""
        nonlocal best
        moved = np.clip(shares + steps, 0, 1)
        points = np.tile(genes, (len(steps), 1))
        points[:, reals] = low + span * moved
        outcome = budget(points)
        costs = outcome.costs[:, 0]
        if costs.min() < best[1]:
            best = points[costs.argmin()], float(costs.min())

        table = outcome.values[:, :1] / scale
        if outcome.margins and near is not None:
            margins = outcome.margins()
            table = np.column_stack([table, -margins[:, near], -margins.max(axis=1)])
        table = np.nan_to_num(table, nan=-1e3, neginf=-1e3)
        table[:, 0] = np.where(np.isfinite(outcome.values[:, 0]), table[:, 0], 1e3)
        up, down = np.split(table[1:], 2)
        apart = np.subtract(*np.split(moved[1:], 2)).diagonal()
        slopes = (up - down).T / apart
        # A limit that no gene moves, as at a source, cannot be backed away from.
        can_move = np.abs(slopes[1:]).max(axis=1, initial=0) > 10 * _INSIDE
        table[0, 1:] -= _INSIDE * can_move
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
