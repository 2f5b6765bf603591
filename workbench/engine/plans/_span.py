"""Solves plans through some steps in time, with each plan's taps and banks carried along."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.engine.plans._steps import Steps
from workbench.feeder import Baseline, Equipment, Figures


@dataclass(frozen=True, eq=False)
class Span:
    """`baseline` is the run, with no plan, of the feeder on which the plans are solved."""

    steps: Steps
    baseline: Baseline
    decided_taps: frozenset[str]

    @cached_property
    def _is_carried(self) -> np.ndarray:
        return np.array([name not in self.decided_taps for name in self.baseline.controls], bool)

    @cached_property
    def _carried(self) -> list[str]:
        return [name for name in self.baseline.controls if name not in self.decided_taps]

    @property
    def equipment(self) -> list[Equipment]:
        """What a solver needs, after the plans' own."""
        return [self.baseline.step, *(self.baseline.controls[name] for name in self._carried)]

    @property
    def readings(self) -> set[str]:
        return {"taps", "banks"} if self._carried else set()

    @cached_property
    def _settings(self) -> np.ndarray:
        """[step, piece of `equipment`]: each step, and the controls as it finds them today."""
        baseline, rows = self.baseline, self.steps.rows
        earlier = np.vstack([baseline.start(self._carried), baseline.after(self._carried)])
        return np.column_stack([rows, earlier[rows]])

    def with_settings(self, values: np.ndarray) -> np.ndarray:
        """[plan, step or 1, piece] values, with those of `equipment` after them."""
        width = values.shape[2]
        table = np.empty((len(values), len(self.steps), width + len(self.equipment)))
        table[..., :width] = values
        table[..., width:] = self._settings
        return table

    def solve(self, solver: Callable[[np.ndarray], Figures], values: np.ndarray) -> Figures:
        """The rows of the figures hold each plan's steps in turn."""
        table = self.with_settings(values)
        _, steps, width = table.shape
        if not self._carried:
            return solver(table.reshape(-1, width))

        found: list[Figures] = []
        for step in range(steps):
            if not self.steps.is_after_gap[step]:
                last = found[-1]
                states = np.hstack([last.taps, last.banks])[:, self._is_carried]
                table[last.converged, step, -len(self._carried) :] = states[last.converged]
            found.append(solver(table[:, step]))
        return Figures.stacked(found, in_turn=True)
