"""The unbalance study's result, made from a plan that OpenDSS has checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.planning import Solution, money, summed_unbalance_pct
from workbench.studies._unbalance.problem import Design, Posed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Balance(Solution):
    """Unbalance is |V2|/|V1| in %, summed over the three-phase buses that are not sources."""

    unbalance_pct: float
    base_unbalance_pct: float
    cost: float
    setpoints_pu: dict[str, float]
    with_purchase: "Balance | None" = None  # when the stock is not enough

    @property
    def to_buy(self) -> pd.DataFrame:
        """The banks to buy: those of `with_purchase` if the stock is not enough."""
        plan = (self.with_purchase or self).plan
        return plan[plan.source == "buy"].reset_index(drop=True)


def in_words(banks: Iterable[tuple[Any, float]]) -> str:
    return " ".join(f"{bank.bus}.{bank.phases}:{kvar:g}" for bank, kvar in banks)


def balance_of(posed: Posed, design: Design) -> Balance:
    banks, sources = (
        design.banks,
        list(zip(posed.sources.sources, design.pu[0].tolist(), strict=True)),
    )
    checked = posed.workings.confirm([*posed.sites.plan(banks), *sources])
    was, total = summed_unbalance_pct(checked.before), summed_unbalance_pct(checked.after)
    cost, count = float(posed.banks.of_layout("cost", banks)[0]), banks.site.size
    blocks = checked.what_blocks(
        *(
            f"{past[0]:g} past {name}={getattr(posed.options, name):g}"
            for name, past in posed.over(banks).items()
            if past[0] > 0
        ),
        f"{total - posed.target_pct:.3g} points past target_pct={posed.target_pct:g}"
        * (total > posed.target_pct),
    )
    table = posed.sites.table(banks, posed.banks.each_cost(banks)[0])
    table.insert(6, "source", np.where(banks.bought[0], "buy", "stock"))
    listed = ", ".join(f"{source.bus} at {pu:g} pu" for source, pu in sources)
    summary = (
        f"With {count} bank{'s' * (count != 1)} costing {money(posed.costs, cost)} and "
        f"source {listed}, summed unbalance goes from {was:.2f} to {total:.2f} %."
    )
    return Balance(
        **checked.fields() | {"plan": table},  # the set-points have a field of their own
        summary=summary + checked.what_got_worse() + blocks + checked.what_is_tolerated(),
        feasible=not blocks,
        unbalance_pct=total,
        base_unbalance_pct=was,
        cost=cost,
        setpoints_pu={source.bus: pu for source, pu in sources},
    )
