"""Capacitors and source voltages against unbalance, after Santos (2015)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of, whole, within
from workbench._kinds import saved_as
from workbench.decisions import (
    KVAR_COLUMNS,
    SIZES_KVAR,
    BankCosts,
    BankList,
    Capacitors,
    GivenBanks,
    SourceVoltage,
    bank_cost,
    checked_sizes,
    costs_or,
    listed_banks,
    listed_stock,
    money,
)
from workbench.feeder import CRITICAL_PU, Feeder, Flow, base_of
from workbench.planning import (
    GeneticOptions,
    Problem,
    Solution,
    State,
    caps_passed,
    explained,
    fields_of,
    first_confirmed,
    or_nothing,
    study,
    with_front,
)
from workbench.search import Exhaustive, FrontSearch, Hybrid, Progress, Watcher
from workbench.studies.santos2015.coding import Rules
from workbench.studies.santos2015.search import santos_search

SETPOINTS_PU = tuple(percent / 100 for percent in range(93, 106))
# Each cap's option, and the figure that it caps.
_CAPS = {
    "budget": "cost",
    "max_kvar": "total_kvar",
    "max_banks": "banks",
    "max_buses": "buses",
    "max_single_banks": "single_banks",
    "max_three_phase_banks": "three_phase_banks",
}
_USUAL_BANKS, _MOST_BANKS = 8, 30
_CANDIDATES = 199_000  # no more than one of Santos's runs
_COLUMNS = ["action", "bus", "phases", "connection", "kvar", "cost", "source", *KVAR_COLUMNS[1:]]


@saved_as("Balance")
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


@dataclass(frozen=True, kw_only=True)
class BalanceOptions(GeneticOptions):
    """budget: the most to spend, in the currency of `costs`.
    stock: banks already owned, as {"single": {kvar: count}, "three": {kvar a phase: count}}.
    target_pct: the summed unbalance to reach.
    method: "default"; "thesis" (Santos, 2015; ten runs unless told); "front" for the whole
        trade-off between cost and unbalance; "exhaustive" for small cases.
    banks: your own plan to check instead, as (bus, phases, kvar a phase).
    buses: where banks may go, as "675" or "675.A"; by default at medium voltage.
    sizes_kvar: the catalogue, in kvar a phase. costs: a `wb.BankCosts`. Both default to Santos's.
    setpoints_pu: the values that sources may take, a dict that fixes them, or None to leave them.
        The default is his 0.93 to 1.05 pu.
    bank_model: a bank holds its "impedance", as a real one does, or its "power".
    max_kvar, max_banks, max_single_banks, max_three_phase_banks, max_buses: caps on the whole plan.
    weights: of unbalance, of cost, and of voltage when all are adequate and when some are not.
        The defaults are those of his equation 2.39.
    critical_pu: below it, the thesis's method penalises a plan. 0.90 pu is PRODIST's.
    margin_pct, margin_cost, stages: its choice among runs, in points of unbalance and as a share
        of cost, and whether a second stage moves the banks. The defaults are his.
    """

    budget: float | None = None
    stock: Mapping[str, Mapping[float, int]] | None = None
    target_pct: float | None = None
    method: str = "default"
    banks: BankList | None = None
    buses: Sequence[str] | None = None
    sizes_kvar: Sequence[float] = SIZES_KVAR
    setpoints_pu: Sequence[float] | Mapping[str, float] | None = SETPOINTS_PU
    bank_model: str = "impedance"
    costs: BankCosts | None = None
    max_kvar: float | None = None
    max_banks: int | None = None
    max_single_banks: int | None = None
    max_three_phase_banks: int | None = None
    max_buses: int | None = None
    weights: Sequence[float] = (1500, 1000, 1500, 1000)
    critical_pu: float = CRITICAL_PU
    margin_pct: float = 0.5
    margin_cost: float = 0.10
    stages: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("default", "thesis", "front", "exhaustive"))
        one_of("stages", self.stages, (1, 2))
        one_of("bank_model", self.bank_model, ("impedance", "power"))
        if np.shape(self.weights) != (4,):
            raise InputError(
                "weights needs four numbers: unbalance, cost, all adequate, some precarious."
            )
        within("the weight of unbalance", self.weights[0], 1e-9)
        for weight in self.weights:
            within("weights", weight, 0)

    def caps(self) -> dict[str, float]:
        """By the figure that each caps."""
        caps = {}
        for option, figure in _CAPS.items():
            if getattr(self, option) is not None:
                check = within if option in ("budget", "max_kvar") else whole
                caps[figure] = float(check(option, getattr(self, option), 0))
        if self.target_pct is not None:
            caps["unbalance_pct"] = within("target_pct", self.target_pct, 0)
        return caps

    def bank_costs(self) -> BankCosts:
        return costs_or(BankCosts(), self.costs)

    def capacitors(self, may_buy: bool = False) -> Capacitors:
        """With a stock, nothing is bought unless it `may_buy`."""
        caps, sizes = self.caps(), checked_sizes(self.sizes_kvar)
        singles = caps.get("single_banks", math.inf)
        triples = caps.get("three_phase_banks", math.inf)
        cheapest = max(bank_cost(self.bank_costs(), sizes[1], False), 1e-9)
        most = min(caps.get("banks", math.inf), singles + triples)
        most = min(most, caps.get("cost", math.inf) / cheapest)
        count = _USUAL_BANKS if most == math.inf else int(min(most, _MOST_BANKS))
        phases = "either"
        if not (singles and triples):
            phases = "three" if triples else "single"
        return Capacitors(
            count if may_buy or self.stock is None else 0,
            model=self.bank_model,
            kvar_per_phase=list(sizes),
            phases=phases,
            buses=self.buses,
            costs=self.bank_costs(),
            stock=self.stock,
        )

    def setpoints(self) -> SourceVoltage:
        if isinstance(self.setpoints_pu, Mapping | None):
            return SourceVoltage(self.setpoints_pu or {})
        given = np.atleast_1d(self.setpoints_pu).tolist()
        if not given:
            raise InputError(
                "setpoints_pu is empty. List some, or give None to leave the sources alone."
            )
        return SourceVoltage([round(within("setpoints_pu", pu, 0.5, 1.5), 9) for pu in given])

    def problem(self, feeder: Feeder, decisions: list[Any], **more: Any) -> Problem:
        return Problem(
            feeder,
            decisions,
            limits=self.only_limits(),
            at_most=self.caps(),
            must_clear=self.must_clear(feeder, "undervoltage", "unbalance"),
            solver=self.solver,
            **more,
        )


@study(BalanceOptions)
def balance_voltages(feeder: Feeder, options: BalanceOptions) -> Balance:
    """Places single- and three-phase banks, and sets the sources, to lower the summed unbalance.

    With a `budget` it finds the least unbalance within it; with `target_pct`, the cheapest plan
    that reaches it; with neither, the best balance of the two by `weights`.
    """
    if not base_of(feeder).network.beyond_sources.any():
        raise InputError(
            f"{feeder.name} has no three-phase bus beyond its source, so no unbalance to lower."
        )
    if options.banks is not None:
        options = replace(options, banks=listed_banks("banks", options.banks))
        return replace(_given(feeder, options, options.banks), settings=options.settings())

    options, seed = options.seeded()
    if options.method == "thesis":
        result = _by_thesis(feeder, options, seed)
    elif options.method == "front":
        result = _front(feeder, options)
    elif options.method == "default" and options.target_pct is not None and options.stock is None:
        result = _cheapest(feeder, options, seed)
    else:
        result = _searched(feeder, options, options.progress)

    if not result.feasible or result.unbalance_pct > result.base_unbalance_pct:
        nothing = _given(feeder, options, [])
        result = or_nothing(result, nothing, lambda one: one.unbalance_pct, result.stopped)
    if options.stock is not None and not result.feasible and not result.stopped:
        result = _with_purchase(feeder, options, result)

    notes, count = list(result.notes), options.capacitors().count
    is_our_cap = count in (_USUAL_BANKS, _MOST_BANKS) and count != options.max_banks
    if options.method != "thesis" and is_our_cap and len(result.plan) == count:
        notes.append(
            f"The plan reached the search's cap of {count} banks. Raise max_banks for more."
        )
    return replace(result, settings=options.settings(), seed=seed, notes=tuple(notes))


def _points_per_cost(feeder: Feeder, options: BalanceOptions, may_buy: bool) -> float:
    """How many points of unbalance a unit of money weighs as much as."""
    banks, costs = options.capacitors(may_buy), options.bank_costs()
    dearest = banks.count * bank_cost(costs, banks.kvar_per_phase[-1], banks.phases == "three")
    for kvar, is_triple in listed_stock(options.stock):
        dearest += bank_cost(costs, kvar, is_triple, bought=False)

    weight = options.weights[1] / options.weights[0]
    if may_buy or options.target_pct is not None:
        weight = 1e3  # the cheapest that will do
    elif options.budget is not None:
        weight = 1e-7  # cost only breaks ties
    return float(weight * _summed_pct(base_of(feeder).flow) / max(dearest, 1e-9))


def _searched(
    feeder: Feeder,
    options: BalanceOptions,
    progress: Watcher,
    may_buy: bool = False,
    share: int = 1,
) -> Balance:
    """share: it takes one in so many of the candidates."""
    per_cost = _points_per_cost(feeder, options, may_buy)

    def weighed(state: State) -> np.ndarray:
        return state.unbalance_pct + per_cost * state.cost

    decisions = [options.capacitors(may_buy), options.setpoints()]
    problem = options.problem(
        feeder, decisions, figures={"objective": weighed}, minimise="objective"
    )
    kind = Exhaustive if options.method == "exhaustive" else Hybrid
    method = kind(
        toolbox=options.toolbox, follow="unbalance_pct", usual_evaluations=_CANDIDATES // share
    )
    solution = options.solve(problem, method, progress, share)
    return _with_runs(_balance(feeder, options, solution), solution, problem, per_cost)


def _cheapest(feeder: Feeder, options: BalanceOptions, seed: int) -> Balance:
    """A plan that meets the target hides those with a bank fewer, which only just do.

    So later searches ask for the least unbalance that a little less money buys.
    """
    one_bank = bank_cost(options.bank_costs(), checked_sizes(options.sizes_kvar)[1], False)
    target_pct = options.caps()["unbalance_pct"]

    def meets_target(result: Balance) -> bool:
        return result.feasible and result.unbalance_pct <= target_pct

    found, asked, stopped = list[Balance](), options, True
    with Progress(options.progress, "Balancing", 3) as bar, suppress(KeyboardInterrupt):
        for attempt in range(3):
            last = _searched(feeder, replace(asked, seed=seed + attempt), bar.part(1), share=3)
            found.append(last)
            if last.stopped:
                break
            if meets_target(last) and last.cost > one_bank:
                asked = replace(options, budget=last.cost - one_bank / 2, target_pct=None)
        else:
            stopped = False
    if not found:
        raise KeyboardInterrupt

    best = min(filter(meets_target, found), key=lambda one: one.cost, default=found[0])
    return replace(best, stopped=stopped, candidates=sum(one.candidates for one in found))


def _front(feeder: Feeder, options: BalanceOptions) -> Balance:
    """The plans that OpenDSS confirms, and among them the one that the weights favour."""
    decisions = [options.capacitors(), options.setpoints()]
    problem = options.problem(feeder, decisions, minimise=["unbalance_pct", "cost"])
    method = FrontSearch(toolbox=options.toolbox, usual_evaluations=_CANDIDATES)
    solution = options.solve(problem, method, options.progress)
    if solution.front.empty:
        return _with_runs(_balance(feeder, options, solution), solution, problem, 0)

    by_cost = solution.front.sort_values("cost").index
    choices = [_balance(feeder, options, solution.pick(row)) for row in by_cost]
    rows = [
        (one.cost, one.unbalance_pct, len(one.plan), _in_words(listed_banks("plan", one)))
        for one in choices
    ]
    table = pd.DataFrame(rows, columns=["cost", "unbalance_pct", "banks", "plan"])
    weighed = options.weights[0] * table.unbalance_pct / max(choices[0].base_unbalance_pct, 1e-9)
    weighed += options.weights[1] * table.cost / max(table.cost.max(), 1)
    chosen = _with_runs(choices[int(weighed.argmin())], solution, problem, 0)
    return with_front(chosen, choices, table)


def _by_thesis(feeder: Feeder, options: BalanceOptions, seed: int) -> Balance:
    rules = Rules(feeder, options, _points_per_cost(feeder, options, may_buy=False))
    found = santos_search(rules, seed)

    def judged(plan: Any) -> Balance:
        return _given(feeder, options, plan.banks, plan.setpoints_pu)

    result = first_confirmed(judged, found.plans, found.nothing)
    runs = found.runs.assign(plan=found.runs.plan.map(_in_words))
    report = rules.report(found.counts, *result.notes)
    return replace(result, stopped=found.stopped, runs=runs, history=found.history, **report)


def _given(
    feeder: Feeder, options: BalanceOptions, banks: Any, setpoints_pu: Any = None
) -> Balance:
    """By default each source is as the model has it, unless the user fixed it."""
    if setpoints_pu is None and isinstance(options.setpoints_pu, Mapping):
        setpoints_pu = options.setpoints_pu
    decisions = [GivenBanks(options.capacitors(), banks), SourceVoltage(setpoints_pu or {})]
    problem = options.problem(feeder, decisions)
    return _balance(feeder, options, problem.result(problem.low))


def _with_purchase(feeder: Feeder, options: BalanceOptions, result: Balance) -> Balance:
    """The stock is not enough, so it looks for the cheapest banks to buy on top of it."""
    richer = replace(options, budget=None, toolbox=None, method="default", runs=1)
    topped = None
    with suppress(KeyboardInterrupt):
        topped = _searched(feeder, richer, options.progress, may_buy=True)
    if topped is None or topped.stopped:
        return replace(result, stopped=True)

    result = replace(result, candidates=result.candidates + topped.candidates)
    if not topped.feasible:
        remedy = "No purchase that was tried meets the limits either."
        return replace(result, summary=f"{result.summary} {remedy}")
    cost = money(options.bank_costs(), topped.cost)
    remedy = f"The limits can be met by using the stock otherwise, for {cost} in all."
    if len(topped.to_buy):
        wanted = "; ".join(f"{b.kvar:g} kvar ({b.phases})" for b in topped.to_buy.itertuples())
        remedy = f"The limits can be met for {cost} in all, by buying, for each phase: {wanted}."
    summary = f"{result.summary} {remedy} That plan is in with_purchase."
    topped = replace(topped, settings=options.settings())
    return replace(result, summary=summary, with_purchase=topped)


def _balance(feeder: Feeder, options: BalanceOptions, solution: Solution) -> Balance:
    plan, sources = solution.plan, base_of(feeder).network.sources
    banks = plan[plan.action == "capacitor"].reindex(columns=_COLUMNS).reset_index(drop=True)
    setpoints_pu = dict(zip(sources.bus, sources.pu.tolist(), strict=True))
    setpoints_pu |= {row.bus: row.pu for row in plan[plan.action == "setpoint"].itertuples()}
    result = Balance(
        **fields_of(solution) | {"plan": banks},
        unbalance_pct=solution.figures["unbalance_pct"],
        base_unbalance_pct=_summed_pct(solution.before),
        cost=solution.figures["cost"],
        setpoints_pu=setpoints_pu,
    )

    was, now, cost = result.base_unbalance_pct, result.unbalance_pct, result.cost
    answer = [f"The summed unbalance goes from {was:.2f} to {now:.2f} %."]
    if len(banks) > 1:
        answer.append(f"That takes {len(banks)} banks, for {money(options.bank_costs(), cost)}.")
    elif len(banks):
        answer.append(f"That takes one bank, for {money(options.bank_costs(), cost)}.")
    else:
        answer.append("No bank is placed.")
    answer += [f"The source at bus {bus} is set to {pu:g} pu." for bus, pu in setpoints_pu.items()]
    return explained(result, answer, caps_passed(solution.figures, options.caps()))


def _with_runs(result: Balance, solution: Solution, problem: Problem, per_cost: float) -> Balance:
    (state,) = problem.states(solution.runs.x.tolist())
    fitness = -(state.unbalance_pct + per_cost * state.cost)
    runs = solution.runs[["run"]].assign(
        stage=1,
        unbalance_pct=state.unbalance_pct,
        cost=state.cost,
        fitness=fitness,
        feasible=solution.runs.feasible,
        adequate=state.excess("undervoltage").max(axis=1) <= 0,
    )
    best = runs.sort_values(["feasible", "fitness"], ascending=False, kind="stable").index[0]
    runs["chosen"] = runs.index == best
    banks = state.values.filter(like="capacitor").to_numpy().reshape(len(runs), -1, 3)
    runs["plan"] = [_in_words(sorted(map(tuple, plan))) for plan in banks]
    return replace(result, runs=runs, history=solution.history)


def _in_words(banks: Iterable[Any]) -> str:
    return " ".join(f"{bus}.{phases}:{kvar:g}" for bus, phases, kvar in banks if kvar)


def _summed_pct(flow: Flow) -> float:
    return float(flow.buses.unbalance_pct[~flow.buses.is_source].sum())
