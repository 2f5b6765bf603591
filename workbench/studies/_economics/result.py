"""The economic study's result: a plan solved in OpenDSS at every level, and its cash flow."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError
from workbench.engine.batch import Evaluator
from workbench.planning import Layout, Solution, VerifiedPlan, money
from workbench.studies._economics.problem import DAYS_A_YEAR, Venture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Allocation(Solution):
    """Money is present value. `before` and `after` are of the heaviest level."""

    net_value: float
    savings: float
    cost: float
    payback_years: float | None
    base_loss_kwh: float  # over the horizon
    loss_kwh: float
    cash_flow: pd.DataFrame
    reactive_range: pd.DataFrame = field(default_factory=pd.DataFrame)
    screening: pd.DataFrame = field(default_factory=pd.DataFrame)


def allocation_of(venture: Venture, banks: Layout) -> Allocation:
    checked = venture.workings.confirm(partial(venture.sites.plan, banks))
    table, in_money = (
        venture.sites.table(banks, venture.banks.each_cost(banks)[0]),
        partial(money, venture.costs),
    )
    if venture.options.switched:
        names = np.array([solved.level.name for solved in checked.levels])
        on = np.ones((len(table), len(names)), dtype=bool) if banks.on is None else banks.on[0]
        table["on_at"] = [", ".join(names[levels]) for levels in on]
    cost, count = float(table.cost.sum()), len(table)
    over = f"{in_money(cost - venture.budget)} past budget={venture.budget:g}"
    blocks, cash = (
        checked.what_blocks(over * (cost > venture.budget + 1e-6)),
        _cash_flow(venture, banks, checked, cost),
    )
    net, payback = float(cash.cumulative.iloc[-1]), _payback(cash)
    paid = (
        "they never pay for themselves" if payback is None else f"payback takes {payback:.1f} years"
    )
    summary = (
        f"With {count} bank{'s' * (count != 1)} costing {in_money(cost)}, saved losses are worth "
        f"{in_money(net + cost)}: the net value is {in_money(net)}, and {paid}."
        + checked.what_got_worse()
    )
    if not count:
        summary = (
            "No bank is placed."
            if blocks
            else "No bank pays for itself, and none is needed to keep the limits."
        )
    return Allocation(
        **checked.fields() | checked.level_fields() | {"plan": table},
        summary=summary + blocks + checked.what_is_tolerated(),
        notes=venture.workings.notes(),
        feasible=not blocks,
        net_value=net,
        savings=net + cost,
        cost=cost,
        payback_years=payback,
        base_loss_kwh=float(cash.base_loss_kwh.sum()),
        loss_kwh=float(cash.loss_kwh.sum()),
        cash_flow=cash,
    )


def _cash_flow(venture: Venture, banks: Layout, checked: VerifiedPlan, cost: float) -> pd.DataFrame:
    kwh, firsts = (
        np.zeros((2, len(venture.years))),
        [s for s in venture.workings.states if s.year == 1],
    )
    for state, (level, before, after, *_) in zip(firsts, checked.levels, strict=True):
        if venture.growth[-1] != 1:  # every year is solved, though the search made do with three
            *fixed, (load_scale, _) = state.fixed
            for row, plan in enumerate(([], venture.sites.plan(banks, state.level))):
                with Evaluator(
                    venture.feeder, [load_scale], ["loss_kva"], (), "opendss", fixed + plan
                ) as solve:
                    kwh[row] += (
                        solve(level.scale * venture.growth[:, None]).loss_kva.real * level.hours
                    )
        else:
            kwh += np.array([[before.loss_kw], [after.loss_kw]]) * level.hours
    if not np.isfinite(kwh := kwh * DAYS_A_YEAR).all():
        raise ConvergenceError(
            "The power flow has no solution in some year. Lower load_growth or years."
        )
    saved = (kwh[0] - kwh[1]) * venture.price
    columns = {"year": [0, *venture.years], "base_loss_kwh": [0, *kwh[0]], "loss_kwh": [0, *kwh[1]]}
    table = pd.DataFrame(columns).assign(
        cash=[-cost, *saved], present_value=[-cost, *(saved * venture.discount)]
    )
    return table.assign(cumulative=table.present_value.cumsum())


def _payback(cash: pd.DataFrame) -> float | None:
    if cash.cumulative.iloc[-1] < 0:
        return None
    if not len(owing := np.flatnonzero(cash.cumulative < 0)):
        return 0.0
    return float(owing[-1] - cash.cumulative[owing[-1]] / cash.present_value[owing[-1] + 1])
