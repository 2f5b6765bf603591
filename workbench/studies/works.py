"""What the studies that build works share: the offer, the plan's table, and why a cure fails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from workbench.decisions import (
    INDICATIVE,
    Conductors,
    Regulators,
    Transformers,
    TransformerTaps,
    catalogue_of,
)
from workbench.feeder import Feeder, base_of
from workbench.planning import FoundWorks, Options, checked_decisions, is_unbelievable


@dataclass(frozen=True, kw_only=True)
class WorksOptions(Options):
    """works: decisions that have a price, such as `wb.Conductors`. By default there are conductors,
        transformers, their taps and up to two regulators, wherever they can help.
    prices: a workbook or folder of your own for those, in place of our indicative catalogue. Only
        the kinds of work that it prices are offered.
    """

    works: Any = None
    prices: Any = None

    def offered(self) -> list[Any]:
        if self.works is not None:
            return [self._priced(work) for work in checked_decisions(self.works, "works")]
        catalogue = catalogue_of(self.prices)
        kinds = [
            (catalogue.conductors, Conductors(self.prices)),
            (catalogue.transformers, Transformers(self.prices)),
            ("tap" in catalogue.prices, TransformerTaps(cost=self.prices)),
            ("regulator" in catalogue.prices, Regulators(2, cost=self.prices)),
        ]
        return checked_decisions([work for is_priced, work in kinds if is_priced], "works")

    def _priced(self, work: Any) -> Any:
        """A work that has no price of its own takes that in `prices`."""
        for name in ("catalogue", "cost"):
            if self.prices is not None and getattr(work, name, "") is None:
                return replace(work, **{name: self.prices})
        return work


def plan_table(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """In the order in which the works are needed."""
    first, last = ["action", "branch"], ["cost", "year", "cures"]
    own = [name for row in rows for name in row if name not in (*first, *last)]
    table = pd.DataFrame(rows, columns=[*first, *dict.fromkeys(own), *last])
    table = table.astype({"cost": float, "year": int})
    return table.sort_values("year", kind="stable", ignore_index=True)


_CAUSES = {
    "undervoltage": "No work on offer raises it far enough, within the other limits.",
    "overvoltage": "No work on offer lowers it far enough, within the other limits.",
    "overload": "No work on offer is rated for that current.",
    "unbalance": "No work on offer balances it: try moving loads to other phases.",
    "convergence": "No work on offer gives the power flow a solution at that load.",
}
_NO_CURE = "No work on offer cures it."
_HELD = "A regulator holds the voltage this high: lower its setting or its compensation."
_BUDGET = "The budget does not reach it."
_DATA = "No feeder runs so: check the loads, lengths and ratings there."
_STOPPED = "The search was stopped before it found a cure."
_UNSEEN = "It arises at steps that the search did not look at."


def why_left(feeder: Feeder, violations: pd.DataFrame, found: FoundWorks) -> pd.DataFrame:
    """Each violation that a plan leaves, with its cause."""
    is_error = is_unbelievable(base_of(feeder).network, violations)
    causes = []
    for limit, where, is_odd in zip(violations.limit, violations["where"], is_error, strict=True):
        if is_odd:
            causes.append(_DATA)
        elif (limit, where) in found.beyond_budget:
            causes.append(_BUDGET)
        elif (limit, where) in found.held_high:
            causes.append(_HELD)
        elif found.stopped:
            causes.append(_STOPPED)
        elif (limit, where) in found.left or limit in ("convergence", "protection"):
            causes.append(_CAUSES.get(limit, _NO_CURE))
        else:
            causes.append(_UNSEEN)
    columns = ["limit", "where", "value", "bound", "excess", "unit", "year", "when"]
    return violations[columns].assign(cause=pd.Series(causes, violations.index, dtype=object))


def on_prices(notes: Sequence[str]) -> list[str]:
    return ["The prices are indicative."] * (INDICATIVE in notes)
