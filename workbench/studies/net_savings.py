"""Capacitors that pay for themselves in saved losses, after the thesis of 2023."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, one_of, whole, within
from workbench._kinds import saved_as
from workbench.decisions import (
    KVAR_COLUMNS,
    BankCosts,
    BankList,
    Capacitors,
    GivenBanks,
    Sizes,
    checked_sizes,
    costs_or,
    listed_banks,
    money,
    sites_of,
)
from workbench.feeder import Feeder, base_of
from workbench.planning import (
    GeneticOptions,
    Horizon,
    LoadLevel,
    Problem,
    Solution,
    State,
    caps_passed,
    checked_levels,
    explained,
    fields_of,
    first_confirmed,
    level_feeders,
    options_from,
    or_nothing,
    study,
)
from workbench.search import Hybrid, Progress
from workbench.studies.economic2023 import RUNS, Stages

_THESIS_COSTS = BankCosts(install_single=0, install_three=0)
_DAYS_A_YEAR = 365
_USUAL_BANKS, _MOST_BANKS = 14, 60
_COLUMNS = ["action", "bus", "phases", "connection", "kvar", "cost", *KVAR_COLUMNS[1:]]


@saved_as("Allocation")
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


@dataclass(frozen=True, kw_only=True)
class AllocationOptions(GeneticOptions):
    """levels: the `wb.LoadLevel`s of a day; by default the model's load all day.
    price_per_kwh, years: what a loss costs, and for how long. The defaults are the 2023 thesis's.
    method: "default"; "thesis" for its three stages, ten runs unless told; or "genetic" for its
        last stage alone, on `buses` and within `kvar_range`.
    banks: your own plan to value instead. start: a plan for the search to start from. Each is a
        result, its plan, or a list of (bus, phases, kvar a phase).
    buses: the candidates, as "675" or "675.A"; by default the medium-voltage ones.
    sizes_kvar: the catalogue, in kvar a phase. costs: a `wb.BankCosts`. Both default to its own.
    connection: "wye" to ground, "delta" between phases, or "auto" by each bus's grounding.
    bank_model: a bank holds its "impedance", as a real one does, or its "power".
    budget, max_banks: caps on the whole plan.
    discount_rate, load_growth: a year, as fractions.
    three_phase: whether three-phase banks may be used beside single units. By default it searches
        with them and without, and keeps the better.
    switched: a bank may be off at some levels. switch_cost: what that adds to its cost.
    voltage_to: "ground" judges phase-to-ground voltages on an ungrounded feeder too.
    kvar_range: the thesis's (Qmin, Qmax), in total kvar; by default its first stage finds them.
    screen_share: its second stage keeps a node that gets a bank in this share of the runs.
    """

    levels: Sequence[LoadLevel] | None = None
    price_per_kwh: float = 0.20
    years: int = 20
    method: str = "default"
    banks: BankList | None = None
    start: BankList | None = None
    buses: Sequence[str] | None = None
    sizes_kvar: Sequence[float] = (50, 100, 150, 200, 250, 300, 350, 400, 500)
    costs: BankCosts | None = None
    connection: str = "auto"
    bank_model: str = "impedance"
    budget: float | None = None
    max_banks: int | None = None
    discount_rate: float = 0.0
    load_growth: float = 0.0
    three_phase: bool | None = None
    switched: bool = False
    switch_cost: float = 0.0
    voltage_to: str = "auto"
    kvar_range: tuple[float, float] | None = None
    screen_share: float = 0.3
    max_loading_pct: float | None = None  # off, unless it or `ampacity_a` is given

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("default", "thesis", "genetic"))
        one_of("bank_model", self.bank_model, ("impedance", "power"))
        one_of("voltage_to", self.voltage_to, ("auto", "ground"))
        within("screen_share", self.screen_share, 0, 1)
        if self.ampacity_a is not None and self.max_loading_pct is None:
            object.__setattr__(self, "max_loading_pct", 100.0)


class AllocationProblem:
    """The options, checked, with what a saved loss is worth in each year."""

    def __init__(self, feeder: Feeder, options: AllocationOptions) -> None:
        if options.voltage_to == "ground":
            feeder = Feeder(replace(base_of(feeder).model, judged_to_ground=True))
        self.feeder, self.options = feeder, options
        self.levels = checked_levels(options.levels)
        self.price = within("price_per_kwh", options.price_per_kwh, 0)
        self.years = np.arange(1, whole("years", within("years", options.years, 1, 200)) + 1)
        self.discount = (1 + within("discount_rate", options.discount_rate, 0, 1)) ** -self.years
        growth = within("load_growth", options.load_growth, -0.5, 0.5)
        self.growth = (1 + growth) ** (self.years - 1)
        self.caps = {} if options.budget is None else {"cost": within("budget", options.budget, 0)}
        self.start = [] if options.start is None else listed_banks("start", options.start)

        count = max(_USUAL_BANKS, len(self.start))
        if options.max_banks is not None:
            count = min(whole("max_banks", options.max_banks, 0), _MOST_BANKS)
        self.capacitors = Capacitors(
            count,
            model=options.bank_model,
            kvar_per_phase=list(checked_sizes(options.sizes_kvar)),
            phases="either" if options.three_phase else "single",
            buses=options.buses,
            connection=options.connection,
            costs=costs_or(_THESIS_COSTS, options.costs),
            switched=options.switched,
            switch_cost=options.switch_cost,
            one_a_site=True,
        )
        self.sites = sites_of(self.capacitors, base_of(feeder).network)
        self.must_clear = options.must_clear(feeder, "undervoltage", "unbalance")

    @cached_property
    def year_weights(self) -> dict[int, float]:
        """The years to solve, and how many each counts for: savings are near a parabola in time."""
        last = len(self.years)
        solved = [1] if self.growth[-1] == 1 else sorted({1, (last + 1) // 2, last})
        weights = {}
        for year in solved:
            factors = [(self.years - other) / (year - other) for other in solved if other != year]
            weights[year] = float((np.prod(factors, axis=0) * self.discount).sum())
        return weights

    def savings(self, state: State) -> np.ndarray:
        """What each plan would save, if all the horizon were like this state.

        Its mean over the levels and the years that are solved is what the plan does save.
        """
        years = self.year_weights[state.year] * len(self.year_weights)
        saved_kw = state.before.loss_kw - state.loss_kw
        return saved_kw * 24 * _DAYS_A_YEAR * years * self.price

    def net_value(self, state: State) -> np.ndarray:
        return self.savings(state) - state.cost

    def posed(
        self, decision: Any, levels: Sequence[LoadLevel] | None = None, **more: Any
    ) -> Problem:
        growth = {year: float(self.growth[year - 1]) for year in self.year_weights}
        return Problem(
            self.feeder,
            decision,
            limits=self.options.only_limits(),
            levels=Horizon(levels or self.levels, growth),
            must_clear=self.must_clear,
            solver=self.options.solver,
            **more,
        )

    def for_net_value(self, decision: Any) -> Problem:
        figures = {"net_value": (self.net_value, "mean")}
        return self.posed(decision, figures=figures, maximise="net_value", at_most=self.caps)

    def given(self, banks: Sequence[tuple[str, str, float]]) -> Allocation:
        problem = self.for_net_value(GivenBanks(self.capacitors, banks))
        return _allocation(self, problem.result(problem.low))


@study(AllocationOptions)
def allocate_capacitors(feeder: Feeder, options: AllocationOptions) -> Allocation:
    """Places the banks whose saved losses over `years`, less their cost, are worth the most.

    Loading is not limited unless `max_loading_pct` or `ampacity_a` is given.
    """
    if options.banks is not None:
        banks = listed_banks("banks", options.banks)
        result = AllocationProblem(feeder, options).given(banks)
        return replace(result, settings=replace(options, banks=banks).settings())

    is_default = options.method == "default"
    is_capped = options.budget is not None or options.max_banks is not None
    if not is_default and (options.three_phase or options.switched or is_capped):
        raise InputError(
            "three_phase, switched, budget and max_banks need the default method. Leave method out."
        )
    if is_default and options.kvar_range is not None:
        raise InputError(
            'kvar_range belongs to the thesis\'s search. Add method="genetic", or use budget.'
        )
    if options.start is not None:
        options = replace(options, start=listed_banks("start", options.start))
    options, seed = options.seeded()
    problem = AllocationProblem(feeder, options)
    result = _searched(problem) if is_default else _by_thesis(problem, seed)

    must_buy = options.kvar_range and options.kvar_range[0] and not result.stopped
    if (not result.feasible or result.net_value < 0) and not must_buy:
        # A plan that loses money has to clear the limits, and to be the search's last word.
        anyway = result.net_value < 0 and (result.stopped or not result.feasible)
        nothing = problem.given([])
        result = or_nothing(result, nothing, lambda one: -one.net_value, result.stopped, anyway)
    if is_default and options.max_banks is None and len(result.plan) == _USUAL_BANKS:
        note = (
            f"The plan reached the search's cap of {_USUAL_BANKS} banks. Raise max_banks for more."
        )
        result = replace(result, notes=(*result.notes, note))
    return replace(result, settings=options.settings(), seed=seed)


def reactive_range(feeder: Feeder, **options: Any) -> pd.DataFrame:
    """Stage 1 of the thesis alone: Qmin and Qmax.

    feeder: from `wb.load`. options: those of `allocate_capacitors`.
    """
    own, seed = options_from(AllocationOptions, options).seeded()
    with Progress(own.progress, "Reactive range", 2) as bar:
        return Stages(AllocationProblem(feeder, own), seed, bar).reactive_range()


def screen_nodes(feeder: Feeder, **options: Any) -> pd.DataFrame:
    """Stage 2 of the thesis alone: the share of runs at heavy load that give each node a bank.

    feeder: from `wb.load`.
    options: those of `allocate_capacitors`, whose `buses` can take the `node` of the rows `kept`.
    """
    own, seed = options_from(AllocationOptions, options).seeded()
    with Progress(own.progress, "Screening", own.runs_or(RUNS)) as bar:
        return Stages(AllocationProblem(feeder, own), seed, bar).screen()


def _searched(problem: AllocationProblem) -> Allocation:
    """Unless told, it searches with three-phase banks and without, and keeps the better."""
    options, sites = problem.options, problem.sites
    kinds = [problem.capacitors.phases]
    if options.three_phase is None and len(sites) > sites.singles + 1:
        kinds = ["single", "either"]
    # A small feeder gets more candidates: they are cheap, and its limits are tight.
    cheap = max(150_000, 1.3e9 / len(sites.network.nodes) ** 2)
    usual = int(min(cheap, 750 * sites.singles**2 + 5000))
    method = Hybrid(toolbox=options.toolbox, usual_evaluations=usual)
    start = (
        pd.DataFrame(problem.start, columns=["bus", "phases", "kvar"]) if problem.start else None
    )

    found, stopped = list[tuple[Solution, Problem]](), False
    with Progress(options.progress, "Allocating", len(kinds)) as bar:
        for phases in kinds:
            posed = problem.for_net_value(replace(problem.capacitors, phases=phases))
            try:
                solution = options.solve(posed, method, bar.part(1), len(kinds), start=start)
            except KeyboardInterrupt:
                if not found:
                    raise
                stopped = True
                break
            found.append((solution, posed))
            stopped = solution.stopped
            if stopped:
                break

    best, posed = max(found, key=lambda one: (one[0].feasible, one[0].figures["net_value"]))
    states = posed.states(best.runs.x.tolist())
    hours = [state.level.hours for state in states]
    savings = np.average([problem.savings(state) for state in states], axis=0, weights=hours)
    runs = best.runs[["run"]].assign(
        savings=savings,
        cost=states[0].cost,
        net_value=savings - states[0].cost,
        banks=states[0].figure("banks"),
        feasible=best.runs.feasible,
        generations=best.history.groupby("run").gen.max().to_numpy(),
    )
    candidates = sum(solution.candidates for solution, _ in found)
    return replace(_allocation(problem, best), runs=runs, stopped=stopped, candidates=candidates)


def _by_thesis(problem: AllocationProblem, seed: int) -> Allocation:
    options, runs = problem.options, problem.options.runs_or(RUNS)
    work = 2 + 2 * runs if options.method == "thesis" else runs
    with Progress(options.progress, "Allocating", work) as bar:
        stages = Stages(problem, seed, bar)
        plans = stages.search()
    result = first_confirmed(problem.given, plans, [])
    if problem.start and options.kvar_range is None:  # it may hold banks that no gene can
        start = problem.given(problem.start)
        result = max(result, start, key=lambda one: (one.feasible, one.feasible * one.net_value))

    kept = stages.fields["screening"].kept if "screening" in stages.fields else []
    if not (result.feasible or stages.stopped) and 0 < sum(kept) < len(kept):
        stages.notes.append(
            f"Screening kept {sum(kept)} of {len(kept)} nodes, and no feasible plan was found on "
            "them. Lower screen_share, or use the default method."
        )
    return replace(result, stopped=stages.stopped, **stages.fields, **stages.report(*result.notes))


def _allocation(problem: AllocationProblem, solution: Solution) -> Allocation:
    columns = [*_COLUMNS, "on_at"] if problem.options.switched else _COLUMNS
    plan, cost = solution.plan.reindex(columns=columns), solution.figures["cost"]
    cash = _cash_flow(problem, solution)
    net_value = float(cash.cumulative.iloc[-1])
    own = {"plan": plan, "x": (), "objectives": {}, "figures": {}}
    result = Allocation(
        **fields_of(solution, Solution) | own,
        net_value=net_value,
        savings=net_value + cost,
        cost=cost,
        payback_years=_payback_years(cash),
        base_loss_kwh=float(cash.base_loss_kwh.sum()),
        loss_kwh=float(cash.loss_kwh.sum()),
        cash_flow=cash,
    )
    answer = _answer(result, partial(money, problem.sites.costs))
    return explained(result, answer, caps_passed(solution.figures, problem.caps))


def _answer(result: Allocation, in_money: Any) -> list[str]:
    count = len(result.plan)
    if not count and result.feasible:
        return ["No bank pays for itself, and none is needed to keep the limits."]
    if not count:
        return ["No bank is placed."]
    cost, savings = in_money(result.cost), in_money(result.savings)
    answer = [f"The net value is {in_money(result.net_value)}."]
    if count == 1:
        answer.append(f"One bank costs {cost}, and saves losses worth {savings}.")
    else:
        answer.append(f"The {count} banks cost {cost}, and save losses worth {savings}.")
    if result.payback_years is None:
        return [*answer, "That never pays back."]
    return [*answer, f"That pays back in {result.payback_years:.1f} years."]


def _cash_flow(problem: AllocationProblem, solution: Solution) -> pd.DataFrame:
    """Every year is solved here, though the search made do with three."""
    levels = solution.levels
    if problem.growth[-1] == 1:
        daily_kwh = levels.hours @ levels[["base_loss_kw", "loss_kw"]].to_numpy()
        daily_kwh = np.outer(daily_kwh, problem.growth)
    else:
        daily_kwh = np.zeros((2, len(problem.years)))
        for hours, *feeders in level_feeders(problem.feeder, solution):
            for row, feeder in enumerate(feeders):
                grown = Problem(feeder, Sizes([base_of(feeder).load_scale]), solver="opendss")
                daily_kwh[row] += hours * grown.states(problem.growth[:, None])[0].loss_kw
    if not np.isfinite(daily_kwh).all():
        raise ConvergenceError(
            "The power flow has no solution in some year. Lower load_growth or years."
        )

    base_kwh, kwh = daily_kwh * _DAYS_A_YEAR
    saved, cost = (base_kwh - kwh) * problem.price, solution.figures["cost"]
    table = pd.DataFrame(
        {
            "year": [0, *problem.years],
            "base_loss_kwh": [0, *base_kwh],
            "loss_kwh": [0, *kwh],
            "cash": [-cost, *saved],
            "present_value": [-cost, *(saved * problem.discount)],
        }
    )
    return table.assign(cumulative=table.present_value.cumsum())


def _payback_years(cash: pd.DataFrame) -> float | None:
    if cash.cumulative.iloc[-1] < 0:
        return None
    owing = np.flatnonzero(cash.cumulative < 0)
    if not len(owing):
        return 0.0
    year = owing[-1]
    return float(year - cash.cumulative[year] / cash.present_value[year + 1])
