"""Which switches are open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from workbench.engine.plans import Context, Decision, Encoding, Openings
from workbench.engine.switching import SwitchingModel


@dataclass(frozen=True)
class Switches(Decision):
    """A radial state with every load fed. Its figure `operations` counts openings and closings.

    switches: the branches that may be operated. By default they are those that the model marks
        or has open, or else every line.
    """

    switches: Sequence[str] | None = None
    _first = True

    def _pose(self, context: Context) -> Encoding:
        model = SwitchingModel(
            context.feeder,
            self.switches,
            context.limits,
            context.must_clear,
            most_operations=context.at_most.get("operations", math.inf),
            alone=context.alone,
        )
        return Openings(model)
