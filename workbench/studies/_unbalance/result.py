"""The unbalance study's result, made from a plan that OpenDSS has checked."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole
from workbench.feeder._feeder import base_of
from workbench.planning._result import KVAR_COLUMNS, Result, check
from workbench.planning._sites import bank_cost, money
from workbench.studies._unbalance.problem import Plan, Problem, summed_unbalance_pct

_SHARED = (
    "settings",
    "seed",
    "solver",
    "candidates",
    "diverged",
    "stopped",
    "notes",
    "runs",
    "history",
    "front",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Balance(Result):
    """Unbalance is |V2|/|V1| in %, summed over the three-phase buses that are not sources."""

    unbalance_pct: float
    base_unbalance_pct: float
    cost: float
    setpoints_pu: dict[str, float]
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)  # each run's best plan
    history: pd.DataFrame = field(default_factory=pd.DataFrame)  # DEAP's logbooks
    front: pd.DataFrame = field(default_factory=pd.DataFrame)
    with_purchase: "Balance | None" = None  # when the stock is not enough
    _choices: "tuple[Balance, ...]" = ()

    @property
    def to_buy(self) -> pd.DataFrame:
        """The banks to buy: those of `with_purchase` if the stock is not enough."""
        plan = (self.with_purchase or self).plan
        return plan[plan.source == "buy"].reset_index(drop=True)

    def pick(self, row: int) -> "Balance":
        """The plan in that row of `front`."""
        if whole("row", row, 0) >= len(self._choices):
            raise InputError(
                f'The front has {len(self._choices)} rows. Pick one of them, after method="front".'
            )
        shared = {name: getattr(self, name) for name in _SHARED}
        return replace(self._choices[int(row)], **shared, _choices=self._choices)


def described(problem: Problem, plan: Plan) -> str:
    banks = (
        f"{problem.sites.banks[b.site].bus}.{problem.sites.banks[b.site].phases}:{b.kvar:g}"
        for b in plan.banks
    )
    return " ".join(banks)


def checked(problem: Problem, plan: Plan) -> Balance:
    sites = problem.sites
    equipment = [(sites.banks[bank.site], bank.kvar) for bank in plan.banks]
    outcome = check(
        problem.feeder, problem.bounds, [*equipment, *zip(problem.sources, plan.pu, strict=True)]
    )
    total, arrays = summed_unbalance_pct(outcome.after), sites.arrays(plan.banks)
    cost = float(problem.cost(*arrays)[0])
    blocks = [outcome.blocking] + [
        f"{excess[0]:g} past {name}={problem.caps[name]:g}"
        for name, excess in problem.over(*arrays).items()
        if excess[0] > 0
    ]
    if total > problem.caps["target_pct"]:
        blocks.append(
            f"{total - problem.caps['target_pct']:.3g} points past "
            f"target_pct={problem.caps['target_pct']:g}"
        )
    fields = outcome.fields(("bus", "phases", "connection", *KVAR_COLUMNS))
    table = fields.pop("plan").iloc[: len(plan.banks)]  # the set-points have a field of their own
    table = table.astype(dict.fromkeys(KVAR_COLUMNS, float)).assign(
        cost=bank_cost(problem.costs, arrays[1][0], arrays[0][0] > sites.singles, arrays[2][0]),
        source=np.where(arrays[2][0], "buy", "stock"),
    )
    setpoints = {source.bus: float(pu) for source, pu in zip(problem.sources, plan.pu, strict=True)}
    count, listed = (
        len(plan.banks),
        ", ".join(f"{bus} at {pu:g} pu" for bus, pu in setpoints.items()),
    )
    summary = (
        f"With {count} bank{'s' * (count != 1)} costing {money(problem.costs, cost)} "
        f"and source {listed}, summed unbalance "
        f"goes from {summed_unbalance_pct(base_of(outcome.feeder).flow):.2f} to {total:.2f} %."
        + outcome.what_got_worse()
    )
    if any(blocks):
        summary += f" What blocks: {'; '.join(filter(None, blocks))}."
        summary += " tolerate_existing=True accepts what was broken already." * (
            "remains" in set(outcome.violations.status)
        )
    return Balance(
        **fields,
        plan=table[[*table.columns.drop(list(KVAR_COLUMNS[1:])), *KVAR_COLUMNS[1:]]],
        summary=summary,
        feasible=not any(blocks),
        unbalance_pct=total,
        base_unbalance_pct=summed_unbalance_pct(base_of(outcome.feeder).flow),
        cost=cost,
        setpoints_pu=setpoints,
    )
