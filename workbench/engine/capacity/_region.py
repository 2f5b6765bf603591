"""The greatest total of PV within limits: rays through the feasible region, then refinement."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy.optimize import linprog

from workbench.engine.batch import report
from workbench.engine.capacity._boundary import bracket, narrowed
from workbench.engine.capacity._evaluator import Setup
from workbench.feeder import Plant

PRECISION_KW = 0.005
_SCAN = np.geomspace(2e-4, 1, 48)
_CHUNK = 128


class Region:
    """The plans that keep every limit. It remembers the best that it has been asked about."""

    def __init__(self, setup: Setup, plants: Sequence[Plant], max_kw: np.ndarray) -> None:
        self.setup, self.plants, self.max_kw = setup, plants, max_kw
        self.bounds, self.solve = setup.for_sizing(plants)
        self.best = np.zeros(len(max_kw))
        self.tell: Callable[[float], None] | None = None  # of the best total, after each solve

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solve.__exit__()

    def clone(self) -> Self:
        """A copy with its counters at zero, for one run."""
        clone = copy.copy(self)
        clone.solve = self.solve.clone()
        return clone

    def report(self, counts: Sequence[np.ndarray], *notes: str) -> dict[str, Any]:
        """A result's fields on how its candidates were solved, here and in its clones."""
        return report([self.solve], sum(counts, self.solve.counts), *notes)

    def pull_inside(self, plan: np.ndarray) -> None:
        """Makes a plan the best, scaled down if a penalty has let it end past a limit."""
        self.best = np.zeros(len(plan))
        if plan.any() and not self.holds(plan):
            self.reach(plan[None] / plan.sum(), plan.sum() * _SCAN[None], keep=1)

    def past(self, plans: np.ndarray) -> np.ndarray:
        """How far past the limits each is; the last axis is the plant."""
        flat = plans.reshape(-1, len(self.max_kw))
        worst = np.zeros(len(flat))
        for start in range(0, len(flat), _CHUNK):
            part = flat[start : start + _CHUNK]
            own = worst[start : start + _CHUNK] = self.bounds.worst(self.solve(part))
            self.best = max([self.best, *part[own <= 0]], key=np.sum)
            if self.tell:
                self.tell(float(self.best.sum()))
        return worst.reshape(plans.shape[:-1])

    def holds(self, plans: np.ndarray) -> np.ndarray:
        return self.past(plans) <= 0

    def causes(self, plans: np.ndarray) -> np.ndarray:
        return self.bounds.causes(self.solve(plans))

    def along(self, shares: np.ndarray, totals_kw: np.ndarray) -> np.ndarray:
        """[ray, step, plant]: a plant that is full stays full while the others grow."""
        return np.minimum(shares[:, None] * totals_kw[..., None], self.max_kw)

    def reach(self, shares: np.ndarray, scan_kw: np.ndarray, keep: int) -> np.ndarray:
        """The last feasible plan on each of the `keep` best rays; `scan_kw` is [ray, step]."""
        low, high = bracket(scan_kw, self.holds(self.along(shares, scan_kw)), last=True)
        least, most = (self.along(shares, kw[:, None])[:, 0].sum(axis=1) for kw in (low, high))
        going = np.flatnonzero((most >= np.sort(least)[::-1][:keep][-1]) & (high > low))

        def past(rows: np.ndarray, totals_kw: np.ndarray) -> np.ndarray:
            return self.past(self.along(shares[going[rows]], totals_kw[:, None]))[:, 0]

        low[going] = narrowed(past, low[going], high[going], absolute=PRECISION_KW)[0]
        plans = self.along(shares, low[:, None])[:, 0]
        return plans[np.argsort(-plans.sum(axis=1), kind="stable")[:keep]]


def fill(region: Region) -> None:
    """Leaves the answer in `region.best`. Nothing here is random from one call to the next."""
    count, rng = len(region.max_kw), np.random.default_rng(0)
    shares = np.eye(count)
    if count == 2:
        shares = np.linspace([1, 0], [0, 1], 17)
    elif count > 2:
        shares = np.vstack([shares, np.full(count, 1 / count), rng.dirichlet(np.ones(count), 16)])
    full_kw = np.where(shares > 0, region.max_kw / np.maximum(shares, 1e-3), 0).max(axis=1)
    starts = region.reach(shares, full_kw[:, None] * _SCAN, keep=3)
    if count == 1 or not region.best.any():
        return
    for start in starts[starts.any(axis=1)]:
        _climb(region, start)
    for spread in (0.1, 0.03, 0.01, 0.003):  # regulators' steps make ledges that slopes do not show
        total = region.best.sum()
        shares = np.maximum(region.best / total + rng.normal(0, spread, (12, count)), 0) + 1e-12
        scan_kw = np.tile(total * (1 + spread * np.array([1e-4, 0.1, 0.3, 1, 3])), (12, 1))
        shares /= shares.sum(axis=1, keepdims=True)
        if (ahead := region.holds(region.along(shares, scan_kw)).any(axis=1)).any():
            _climb(region, region.reach(shares[ahead], scan_kw[ahead], keep=1)[0])


def _climb(region: Region, plan: np.ndarray) -> None:
    """Successive linear programmes, each within a radius that shrinks when it does not help."""
    radius, count = plan.sum() / 4, len(plan)
    for _ in range(40):
        step_kw = max(1e-4 * plan.sum(), 0.01)
        figures = region.solve(
            np.vstack([plan, plan - step_kw * np.diag(np.where(plan > step_kw, 1, -1))])
        )
        if radius < 0.05 or not figures.converged.all():
            return
        margins = region.bounds.margins(figures)
        slopes = (margins[0] - margins[1:]).T / (step_kw * np.where(plan > step_kw, 1, -1))
        near = margins[0] + radius * np.abs(slopes).sum(axis=1) > 0
        box = np.column_stack(
            [np.maximum(-plan, -radius), np.minimum(region.max_kw - plan, radius)]
        )
        scale = np.maximum(np.abs(slopes[near]).max(axis=1), 1e-30)
        room = np.maximum(-margins[0, near], 0) / scale
        move = linprog(-np.ones(count), slopes[near] / scale[:, None], room, bounds=box).x
        if move is None or move.sum() < PRECISION_KW:
            return
        aim = np.maximum(plan + move, 0)
        scan_kw = plan.sum() + move.sum() * np.array([[0, 0.5, 1, 1.5]])
        shares = aim[None] / aim.sum()
        ahead = region.holds(region.along(shares, scan_kw)).any()
        if (
            ahead
            and (found := region.reach(shares, scan_kw, keep=1)[0]).sum()
            > plan.sum() + PRECISION_KW
        ):
            plan = found
        else:
            radius /= 4
