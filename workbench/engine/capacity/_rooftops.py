"""The capacity of roofs that take PV in a random order, for several scenarios at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench.engine.batch import Evaluator, report
from workbench.engine.capacity._boundary import bracket, narrowed
from workbench.engine.capacity._confirmation import (
    Confirmed,
    check_beyond,
    confirmed,
    one_percent_more,
)
from workbench.engine.capacity._edges import LEAST_KW
from workbench.engine.capacity._evaluator import HostingEvaluator, Setup
from workbench.engine.capacity._times import Times
from workbench.feeder import Bounds, Cause, Plant
from workbench.search import Progress, Watcher

_LEVELS = 8  # that are solved together, to fill the solver's lanes
_PRECISION = 0.0015  # of a capacity


class Scenario(NamedTuple):
    sizes: np.ndarray  # of each roof, at the capacity
    beyond: np.ndarray  # [2, roof]: where a limit was seen to break, and with 1 % more
    cause: Cause
    mended_kw: float  # the capacity, with the old violations set aside
    vmax_pu: np.ndarray  # by level
    causes: np.ndarray


class Batch(NamedTuple):
    scenarios: list[Scenario]
    counts: np.ndarray
    stopped: bool = False


class _Roofs(NamedTuple):
    """[scenario, roof], in kW."""

    size_kw: np.ndarray
    earlier_kw: np.ndarray  # of all the roofs that take PV before this one

    def filled_to(self, total_kw: np.ndarray, scenarios: Any = slice(None)) -> np.ndarray:
        return np.clip(total_kw[:, None] - self.earlier_kw[scenarios], 0, self.size_kw[scenarios])


class RooftopScenarios:
    """Each call draws and solves `count` scenarios, whose totals rise through `totals_kw`."""

    def __init__(
        self,
        setup: Setup,
        plants: Sequence[Plant],
        load_kw: np.ndarray,
        totals_kw: np.ndarray,
        count: int,
    ) -> None:
        self.setup, self.plants = setup, plants
        self.load_kw, self.totals_kw, self.count = load_kw, totals_kw, count
        self.bounds, self.solver = setup.for_sizing(plants)

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Batch:
        roofs = self._drawn(np.random.default_rng(seed))
        mended = self.bounds.once_mended()
        vmax_pu, causes, holds_once_mended = [], [], []
        with self.solver.clone() as solver, Progress(watcher, "", len(self.totals_kw)) as bar:
            for start in range(0, len(self.totals_kw), _LEVELS):
                levels_kw = self.totals_kw[start : start + _LEVELS]
                plans = [roofs.filled_to(np.full(self.count, kw)) for kw in levels_kw]
                readings = solver(np.vstack(plans))
                vmax_pu.append(readings.voltage_pu.max(axis=1))
                causes.append(self.bounds.causes(readings))
                holds_once_mended.append(mended.worst(readings) <= 0)
                for _ in levels_kw:
                    bar.advance()

            def by_scenario(parts: list[np.ndarray]) -> np.ndarray:
                return np.concatenate(parts).reshape(-1, self.count).T

            holds = ~by_scenario(causes).astype(bool)
            low_kw, high_kw, cause = self._edges(solver, self.bounds, roofs, holds)
            mended_kw = low_kw
            if any(np.isinf(own).any() for own in mended.ceilings.values()):
                later_kw = self._edges(solver, mended, roofs, by_scenario(holds_once_mended))[0]
                mended_kw = np.maximum(later_kw, low_kw)

        beyond = [roofs.filled_to(high_kw), roofs.filled_to(one_percent_more(low_kw))]
        columns = roofs.filled_to(low_kw), np.stack(beyond, axis=1), cause, mended_kw
        rows = zip(*columns, by_scenario(vmax_pu), by_scenario(causes), strict=True)
        return Batch([Scenario(*row) for row in rows], solver.counts)

    def _drawn(self, rng: np.random.Generator) -> _Roofs:
        roofs = _Roofs(*np.zeros((2, self.count, len(self.load_kw))))
        for size_kw, earlier_kw in zip(*roofs, strict=True):
            size_kw[:] = self.load_kw * rng.uniform(0.5, 1.5, len(size_kw))
            size_kw *= self.totals_kw[-1] / size_kw.sum()
            order = rng.permutation(len(size_kw))
            earlier_kw[order] = np.cumsum(size_kw[order]) - size_kw[order]
        return roofs

    def _edges(
        self, solver: Evaluator, bounds: Bounds, roofs: _Roofs, holds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From [scenario, level] flags: a total that holds, one that breaks, and its Cause."""
        low_kw, high_kw = bracket(np.tile(self.totals_kw, (self.count, 1)), holds)
        cause = np.full(self.count, Cause())
        rows = np.flatnonzero(high_kw > low_kw)

        def past(at: np.ndarray, total_kw: np.ndarray) -> np.ndarray:
            return bounds.worst(solver(roofs.filled_to(total_kw, rows[at])))

        if len(rows):
            edges = narrowed(past, low_kw[rows], high_kw[rows], _PRECISION, LEAST_KW)
            low_kw[rows], high_kw[rows] = edges
            cause[rows] = bounds.causes(solver(roofs.filled_to(high_kw[rows], rows)))
        return low_kw, high_kw, cause

    def confirm(self, scenario: Scenario, stopped: bool) -> Confirmed:
        """Raises Disagreement if OpenDSS contradicts its capacity, on either side."""
        can_redo = self.solver.is_batch and not stopped
        found = confirmed(self.setup, self.plants, scenario.sizes, can_redo)
        if can_redo and scenario.cause:
            with HostingEvaluator(self.setup.in_opendss(), self.plants, Times()) as opendss:
                check_beyond(opendss, scenario.beyond)
        return found

    def report(self, batches: Sequence[Batch], *notes: str) -> dict[str, Any]:
        return report([self.solver], np.sum([one.counts for one in batches], axis=0), *notes)
