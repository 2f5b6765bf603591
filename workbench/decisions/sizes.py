"""The size of each of some equipment that has its place already."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.engine.plans import Context, Decision, Encoding
from workbench.feeder import Equipment


@dataclass(frozen=True)
class Sizes(Decision):
    """A point is those sizes. They have no upper end, so it suits no search but one's own."""

    equipment: Sequence[Equipment]

    def _pose(self, context: Context) -> Encoding:
        count = len(self.equipment)
        encoding = Encoding(np.zeros(count), np.full(count, np.inf))
        encoding.equipment = self.equipment
        return encoding
