"""The taps at which regulators are held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._errors import InputError, whole, within
from workbench.feeder import Tap, base_of
from workbench.planning._decisions.base import Choice, Context, Decision, named


@dataclass(frozen=True)
class Taps(Decision):
    """A tap for each regulator, at which it is held at every load level.

    regulators: by the names in `flow.taps`; by default all.
    steps: (lowest, highest) tap; by default each transformer's whole range.
    """

    regulators: Sequence[str] | None = None
    steps: tuple[int, int] | None = None

    def _pose(self, context: Context) -> Choice:
        base = base_of(context.feeder)
        names, ends = named("regulators", self.regulators, base.flow.taps), []
        for name in names:
            most = base.setup.tap_ranges[name]
            given = (-most, most) if self.steps is None else self.steps
            if np.shape(given) != (2,) or given[0] > given[1]:
                raise InputError(f"steps={given!r} is empty. Give (lowest, highest).")
            ends.append([whole("steps", within("steps", n, -most, most), -most) for n in given])
        taps = [Tap(f"regcontrol.{name}", base.flow.taps[name], held=True) for name in names]
        return _Held(taps, *np.array(ends).T)


class _Held(Choice):
    weight = 0.3

    def __init__(self, taps: list[Tap], lowest: np.ndarray, highest: np.ndarray) -> None:
        super().__init__(0 * lowest, highest - lowest + 1, True)
        self.equipment, self.lowest = taps, lowest

    def start(self) -> np.ndarray:
        return self.inside(np.array([tap.rest for tap in self.equipment]) - self.lowest)

    def values(self, genes: np.ndarray, level: int) -> np.ndarray:
        return genes + self.lowest
