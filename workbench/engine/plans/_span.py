"""Solves plans through some steps in time, with each plan's taps and banks carried along."""

from collections.abc import Callable, Sequence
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
    new_taps: Sequence[Equipment] = ()  # of the regulators that plans may build

    @cached_property
    def _is_carried(self) -> np.ndarray:
        return np.array([name not in self.decided_taps for name in self.baseline.controls], bool)

    @cached_property
    def _carried(self) -> list[str]:
        return [name for name in self.baseline.controls if name not in self.decided_taps]

    @property
    def equipment(self) -> list[Equipment]:
        """What a solver needs, after the plans' own."""
        own = [self.baseline.controls[name] for name in self._carried]
        return [self.baseline.step, *own, *self.new_taps]

    @property
    def _carries(self) -> bool:
        return bool(self._carried or self.new_taps)

    @property
    def readings(self) -> set[str]:
        return {"taps", "banks"} if self._carries else set()

    @cached_property
    def _settings(self) -> np.ndarray:
        """[step, piece of `equipment`]: each step, and the controls as it finds them today."""
        baseline, rows = self.baseline, self.steps.rows
        earlier = np.vstack([baseline.start(self._carried), baseline.after(self._carried)])
        return np.column_stack([rows, earlier[rows], np.zeros((len(rows), len(self.new_taps)))])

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
        if not self._carries:
            return solver(table.reshape(-1, width))

        found: list[Figures] = []
        for step in range(steps):
            if not self.steps.is_after_gap[step]:
                last = found[-1]
                states = self._states_after(last)[last.converged]
                table[last.converged, step, width - states.shape[1] :] = states
            found.append(solver(table[:, step]))
        return Figures.stacked(found, in_turn=True)

    def _states_after(self, step: Figures) -> np.ndarray:
        """[plan, control], as `equipment` lists them."""
        taps, new_taps = np.split(step.taps, [step.taps.shape[1] - len(self.new_taps)], axis=1)
        own = np.hstack([taps, step.banks])[:, : len(self._is_carried)]
        return np.hstack([own[:, self._is_carried], new_taps])
