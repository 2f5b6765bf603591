"""Which switches are open."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from workbench.decisions.prices import price_of
from workbench.engine.plans import Context, Decision, Encoding, Openings, scheduled
from workbench.engine.switching import SwitchingModel


@dataclass(frozen=True)
class Switches(Decision):
    """A radial state with every load fed. Its figure `operations` counts openings and closings.

    switches: the branches that may be operated. By default they are those that the model marks
        or has open, or else every line.
    max_changes: with a profile, how many times in a day the state may change. `operations` then
        counts those of a day too.
    cost: of each operation, for the figure `cost`: a number, or a table of prices.
    """

    switches: Sequence[str] | None = None
    _: KW_ONLY
    max_changes: int = 0
    cost: Any = None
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
        labels = [f"switch_{name}_closed" for name in model.branches.branch[model.operable]]
        encoding = scheduled(Openings(model), context, self.max_changes, labels)
        if self.cost is not None:
            encoding.charge("operations", *price_of(self.cost, "switching"))
        return encoding
