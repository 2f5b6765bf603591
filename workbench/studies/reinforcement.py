"""The cheapest works that keep a feeder within its limits, today and as its load grows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench._kinds import saved_as
from workbench.feeder import Feeder, Network, PerLevel, Simulation, base_of, some
from workbench.planning import (
    ConfirmedWorks,
    FoundWorks,
    Result,
    WorksProblem,
    customers_at,
    cut_short,
    plan_sentences,
    study,
)
from workbench.search import Progress
from workbench.studies.works import WorksOptions, on_prices, plan_table, why_left

_MOST_LISTED = 12  # works that a summary names one by one


@saved_as("Reinforcement")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reinforcement(Result):
    """`before` and `after` are of the worst step without the works, in the last year.

    `to_dss()` builds the works, and changes nothing else.
    """

    cost: float
    customers_affected: int  # with a violation in some year, if nothing is built
    customers_cured: int
    saved_kwh: float  # of loss, through the profile, in the last year
    cures: pd.DataFrame  # a row for each work, by its row in `plan`, and each load that it cures
    uncured: pd.DataFrame  # each violation that is left, with its cause
    doubts: pd.DataFrame  # what looks like an error in the data
    curve: pd.DataFrame  # customers cured, against money; of a large feeder, coarse with no budget
    before_simulation: Simulation  # in the last year
    after_simulation: Simulation
    after_time: str


@dataclass(frozen=True, kw_only=True)
class ReinforcementOptions(WorksOptions):
    """profile: as `Feeder.simulate` takes it.
    load_growth: a year, as a fraction. years: the plan has to hold today, and after so many.
    budget: the most to spend. If that is too little for all, the most customers are cured.
    price_per_kwh: to count the losses that works save, from next year to the last.
    discount_rate: a year, as a fraction, for those.
    """

    profile: Any = "day"
    load_growth: float = 0.0
    years: int = 0
    budget: float | None = None
    price_per_kwh: float | None = None
    discount_rate: float = 0.0
    vmin_pu: PerLevel = "prodist"
    vmax_pu: PerLevel = "prodist"
    max_unbalance_pct: PerLevel | None = "prodist"

    def scales(self) -> list[float]:
        """Of the load, by year from today."""
        growth = within("load_growth", self.load_growth, -0.5, 0.5)
        years = whole("years", within("years", self.years, 0, 100), 0)
        if not years and (growth or self.price_per_kwh is not None):
            raise InputError("load_growth and price_per_kwh need a horizon. Give years=5, say.")
        return [(1 + growth) ** year for year in range(years + 1)]

    def loss_prices(self, hours: float) -> dict[int, float]:
        """What a kWh that is lost in a profile of so many hours costs, today and in the last year.

        The years between lie between those two, as the square of their load does.
        """
        if self.price_per_kwh is None:
            return {}
        squares = np.array(self.scales()) ** 2
        years = np.arange(1, len(squares))
        discount = (1 + within("discount_rate", self.discount_rate, 0, 1)) ** -years
        each = within("price_per_kwh", self.price_per_kwh, 0) * 8760 / hours * discount
        if squares[-1] == 1:
            return {0: float(each.sum())}
        late = (squares[1:] - 1) / (squares[-1] - 1)
        return {0: float(each @ (1 - late)), int(years[-1]): float(each @ late)}


@study(ReinforcementOptions)
def reinforce(feeder: Feeder, options: ReinforcementOptions) -> Reinforcement:
    """The cheapest works that clear every violation through a profile, today and after growth.

    The default limits are PRODIST's for each level. docs/works.md has the method.
    """
    budget = math.inf if options.budget is None else within("budget", options.budget, 0)
    works, limits = options.offered(), options.only_limits()
    problem = WorksProblem(feeder, limits, options.profile, options.scales())
    loss_prices = options.loss_prices(problem.hours)
    with Progress(options.progress, "Reinforcing", 1) as bar:
        found, final = problem.solve(works, bar, options.solver, budget, loss_prices)

    network = base_of(feeder).network
    plan = plan_table(found.rows)
    is_affected = _is_affected(network, problem.violations, found)
    uncured = why_left(feeder, final.violations, found)
    pairs = [(at, load) for at, loads in enumerate(plan.cures) for load in loads]
    report: dict[str, Any] = found.report | {"notes": (*problem.notes, *found.report["notes"])}
    result = Reinforcement(
        summary="",
        plan=plan.assign(customers=plan.cures.map(len), cures=plan.cures.map(some)),
        before=final.before,
        after=final.after,
        feasible=final.violations.empty,
        violations=final.violations,
        cost=float(plan.cost.sum()),
        customers_affected=int(is_affected.sum()),
        customers_cured=int((is_affected & ~_is_affected(network, final.violations, found)).sum()),
        saved_kwh=final.before_simulation.loss_kwh - final.after_simulation.loss_kwh,
        cures=pd.DataFrame(pairs, columns=["work", "load"]),
        uncured=uncured,
        doubts=problem.doubts(),
        curve=found.curve,
        before_simulation=final.before_simulation,
        after_simulation=final.after_simulation,
        after_time=final.time,
        stopped=found.stopped,
        settings=options.settings() | {"works": list(map(repr, works)), "profile": problem.given},
        _commands=final.commands,
        _changes=final.commands,
        **report,
    )
    return replace(result, summary=" ".join(_summary(result, options, found, final)))


def _is_affected(network: Network, violations: pd.DataFrame, found: FoundWorks) -> np.ndarray:
    """[load]. An overload that no work cures is left out, or it would hide every cure behind it."""
    lasting = {where for limit, where in found.left - found.beyond_budget if limit == "overload"}
    is_lasting = (violations.limit == "overload") & violations["where"].isin(lasting)
    return customers_at(network, violations[~is_lasting]).sum(axis=0) > 0


def _summary(
    result: Reinforcement, options: ReinforcementOptions, found: FoundWorks, final: ConfirmedWorks
) -> list[str]:
    plan, sentences = result.plan, []
    if len(plan):
        sentences += [f"The plan costs {result.cost:,.0f}.", *on_prices(result.notes)]
    elif result.feasible:
        sentences.append("No work is needed.")
    else:
        sentences.append("The plan builds nothing.")
    if result.customers_affected:
        sentences.append(
            f"Of the customers with a violation, it cures {result.customers_cured:,} of "
            f"{result.customers_affected:,}."
        )
    sentences += _works(found.rows)
    if len(plan) and options.load_growth and not found.stopped:
        sentences.append(
            f"Works that cost {plan.cost[plan.year == 0].sum():,.0f} are needed today."
        )

    if result.feasible and options.years:
        sentences.append(
            f"Every limit holds through the profile, today and in year {options.years}."
        )
    elif result.feasible:
        sentences.append("Every limit holds through the profile.")
    for (limit, cause), rows in result.uncured.groupby(["limit", "cause"], sort=False):
        worst = rows.loc[rows.excess.idxmax()]
        sentences += [
            f"What is left: {limit} at {len(rows):,} places."
            if len(rows) > 1
            else f"What is left: {limit} at {worst['where']}.",
            f"The worst is {worst.value:.5g} {worst.unit} at {worst['where']}, and the limit is "
            f"{worst.bound:.4g} {worst.unit}.",
            cause,
        ]
    if len(plan):
        before, after = final.before_simulation, final.after_simulation
        sentences.append(
            f"In {before.hours:,.5g} hours, the loss goes from {before.loss_kwh:,.1f} to "
            f"{after.loss_kwh:,.1f} kWh."
        )
    if len(result.doubts):
        sentences.append("Some of the data look wrong: see the table of doubts.")
    return [*sentences, *cut_short(result.notes)]


def _works(rows: Sequence[dict[str, Any]]) -> list[str]:
    if len(rows) <= _MOST_LISTED:
        return plan_sentences(rows) if rows else []
    kinds = pd.DataFrame(rows).groupby("action", sort=False).cost.agg(["size", "sum"])
    return [
        f"Works of the kind {kind} number {count:,.0f}, and cost {cost:,.0f}."
        for kind, (count, cost) in kinds.iterrows()
    ]
