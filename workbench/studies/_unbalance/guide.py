"""A mutation that knows the physics: after a random move, other banks step to make up for it.

Negative-sequence voltage is nearly linear in each bank's kvar. Slopes measured around the best
plan so far therefore say where one bank would best cancel what the others leave.
"""

from collections.abc import Callable

import numpy as np

from workbench.engine.batch import Evaluator
from workbench.search import Random, Scored
from workbench.studies._unbalance.problem import Posed

MEASUREMENTS = 12  # of the slopes, in a run
_MOST_BUSES = 64
_STEP_SHARES = (0.6, 0.3)  # of the mutants in which a first bank steps, and a second
_DOUBT = 0.25  # noise on the logarithm of what each site would leave


class Guide:
    def __init__(self, posed: Posed, score: Callable[[np.ndarray], Scored], every: int) -> None:
        """The slopes are measured again after `every` mutants."""
        self.posed, self.score, self.every, self.due = posed, score, every, 0
        equipment, solver = posed.workings.equipment, posed.options.solver
        self.solve = Evaluator(posed.feeder, equipment, ["negative_pct"], solver=solver)
        counted = np.flatnonzero(posed.counted)
        self.buses = counted[:: -(-len(counted) // _MOST_BUSES)]
        self.best, self.record = posed.workings.box.start(), -np.inf
        banks, site = posed.banks, np.arange(len(posed.sites))
        self.barred = np.where(
            (site >= banks.first[:, None]) & (site < banks.last[:, None]), 1, np.inf
        )

    def evaluate(self, genes: np.ndarray) -> Scored:
        if (scored := self.score(genes)).score.max() > self.record:
            self.record, self.best = scored.score.max(), genes[scored.score.argmax()].copy()
        return scored

    def _measure(self) -> None:
        posed, units, step_kvar = self.posed, self.posed.sites.singles, self.posed.sizes[1]
        values = posed.values(posed.decode(self.best[None]))
        steps = step_kvar * np.eye(units + 1, values.shape[1])
        steps[-1] = 0  # this row stands for no unit
        found = self.solve(values + steps).negative_pct[:, self.buses]
        found = np.nan_to_num(np.hstack([found.real, found.imag]))
        slopes = (found - found[-1]) / step_kvar
        self.slopes = slopes[posed.sites.members].sum(axis=1)
        self.offset = found[-1] - values[0, :units] @ slopes[:-1]
        self.squares = (self.slopes**2).sum(axis=1)

    def mutate(self, genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        if self.due <= 0:
            self._measure()
            self.due = self.every
        self.due -= len(genes)
        banks, luck = self.posed.banks, rng.random(len(genes))
        mutants = self.posed.workings.box.mutate(genes, rate, rng)
        for share in _STEP_SHARES:
            rows = np.flatnonzero(luck < share)
            site, kvar, *_ = banks.decode(mutants[rows, : len(banks.low)])
            each, bank = np.arange(len(rows)), (rng.random(site.shape) + (site > 0)).argmax(axis=1)
            own = kvar[each, bank, None]
            kvar[each, bank] = 0
            rest = self.offset + np.einsum("ps,psb->pb", kvar, self.slopes[site])
            left = (
                (rest**2).sum(axis=1)[:, None]
                + 2 * own * (rest @ self.slopes.T)
                + own**2 * self.squares
            )
            doubted = (np.abs(left) + 1e-12) * (1 + 4 * _DOUBT * rng.random(left.shape, np.float32))
            chosen = (doubted * self.barred[bank]).argmin(axis=1)
            mutants[rows, bank] = (chosen - banks.first[bank] + 1).clip(0) * (own[:, 0] > 0)
        return mutants
