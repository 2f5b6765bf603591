"""A mutation that knows the physics: after a random move, other banks step to make up for it.

Negative-sequence voltage is nearly linear in each bank's kvar. Slopes measured around the best
plan so far therefore say where one bank would best cancel what the others leave.
"""

import numpy as np

from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.base import Equipment
from workbench.search._operators import Random
from workbench.studies._slots import Slots
from workbench.studies._unbalance.problem import Problem

MEASUREMENTS = 12  # of the slopes, in a run
_MOST_BUSES = 64
_STEP_SHARES = (0.6, 0.3)  # of the mutants in which a first bank steps, and a second
_DOUBT = 0.25  # noise on the logarithm of what each site would leave


class Guide:
    def __init__(self, problem: Problem, slots: Slots, every: int) -> None:
        """The slopes are measured again after `every` mutants."""
        self.problem, self.slots, self.every, self.due = problem, slots, every, 0
        equipment: list[Equipment] = [*problem.sites.units, *problem.sources]
        self.solve = Evaluator(
            problem.feeder, equipment, ["negative_pct"], solver=problem.options["solver"]
        )
        counted = np.flatnonzero(problem.counted)
        self.buses = counted[:: -(-len(counted) // _MOST_BUSES)]
        self.best = slots.empty()
        numbers = np.arange(len(problem.sites))
        self.barred = np.where(
            (numbers >= slots.first[:, None]) & (numbers < slots.last[:, None]), 1, np.inf
        )

    def _measure(self) -> None:
        sites, step_kvar = self.problem.sites, self.slots.sizes[0]
        site, kvar, pu = self.slots.decode(self.best[None])
        by_unit = sites.kvar_by_unit(site, kvar)
        plans = by_unit + step_kvar * np.eye(sites.singles + 1, sites.singles)
        found = self.solve(np.hstack([plans, pu.repeat(len(plans), axis=0)])).negative_pct[
            :, self.buses
        ]
        found = np.nan_to_num(np.hstack([found.real, found.imag]))
        slopes = (found - found[-1]) / step_kvar  # its last row, of zeros, stands for no unit
        self.slopes = slopes[sites.members].sum(axis=1)
        self.offset, self.squares = (
            found[-1] - by_unit[0] @ slopes[:-1],
            (self.slopes**2).sum(axis=1),
        )

    def mutate(self, genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        if self.due <= 0:
            self._measure()
            self.due = self.every
        self.due -= len(genes)
        mutants, luck = self.slots.mutate(genes, rate, rng), rng.random(len(genes))
        for share in _STEP_SHARES:
            rows = np.flatnonzero(luck < share)
            site, kvar, _ = self.slots.decode(mutants[rows])
            each, slot = np.arange(len(rows)), (rng.random(site.shape) + (site > 0)).argmax(axis=1)
            own = kvar[each, slot, None]
            kvar[each, slot] = 0
            rest = self.offset + np.einsum("ps,psb->pb", kvar, self.slopes[site])
            left = (
                (rest**2).sum(axis=1)[:, None]
                + 2 * own * (rest @ self.slopes.T)
                + own**2 * self.squares
            )
            doubted = (np.abs(left) + 1e-12) * (1 + 4 * _DOUBT * rng.random(left.shape, np.float32))
            mutants[rows, slot] = (doubted * self.barred[slot]).argmin(axis=1) * (own[:, 0] > 0)
        return mutants
